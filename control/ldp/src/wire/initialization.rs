//! The Initialization message (RFC 5036 section 3.5.3) and capabilities (RFC 5561).

use std::{net::Ipv4Addr, time::Duration};

use super::{
    Code,
    bytes::{Put, Reader},
    tlv::{self, Tlv, UNKNOWN_BIT},
};

/// The capabilities that we have, by their TLV types.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Capability {
    Dynamic = 0x0506,
    TypedWildcard = 0x050b,
    UnrecognizedNotification = 0x0603,
}

impl Capability {
    pub(crate) const ALL: [Self; 3] =
        [Self::Dynamic, Self::TypedWildcard, Self::UnrecognizedNotification];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Dynamic => "dynamic_capability",
            Self::TypedWildcard => "typed_wildcard",
            Self::UnrecognizedNotification => "unrecognized_notification",
        }
    }
}

/// The capability TLVs of one message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Capabilities {
    /// Each with whether it is announced or withdrawn.
    pub(crate) known: Vec<(Capability, bool)>,
    /// The first TLV that the sender insists on and we do not have.
    pub(crate) unsupported: Option<Vec<u8>>,
}

impl Capabilities {
    pub(super) fn decode(body: Reader<'_>) -> Result<Self, Code> {
        let mut found = Self::default();
        tlv::each(body, |tlv| found.add(tlv)).map(|()| found)
    }

    fn add(&mut self, mut tlv: Tlv<'_>) -> Result<(), Code> {
        match Capability::ALL.into_iter().find(|&capability| capability as u16 == tlv.kind) {
            Some(capability) if self.known.iter().any(|(seen, _)| *seen == capability) => {
                return Err(Code::MALFORMED_TLV);
            }
            Some(capability) => self.known.push((capability, tlv.value.u8()? & 0x80 != 0)),
            None if tlv.skip().is_ok() => {}
            None => drop(self.unsupported.get_or_insert_with(|| tlv.bytes.to_vec())),
        }
        Ok(())
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        for &(capability, announced) in &self.known {
            out.item(UNKNOWN_BIT | capability as u16, |out| out.push(u8::from(announced) << 7));
        }
    }
}

/// Graceful restart's form of the FT Session TLV (RFC 3478 section 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Restart {
    /// How long the sender would like its labels kept after the session fails.
    pub(crate) reconnect: Duration,
    /// How long it still keeps forwarding state from before this session. Zero if it kept none.
    pub(crate) recovery: Duration,
}

impl Restart {
    /// "Learn from network", as opposed to the checkpointing of RFC 3479.
    const LEARN: u32 = 1 << 16;

    fn decode(mut value: Reader<'_>) -> Result<Option<Self>, Code> {
        let learn = value.u32()? & Self::LEARN != 0;
        let [reconnect, recovery] =
            [value.u32()?, value.u32()?].map(|time| Duration::from_millis(time.into()));
        value.finish(learn.then_some(Self { reconnect, recovery }))
    }

    fn encode(self, out: &mut Vec<u8>) {
        out.u32(Self::LEARN);
        for time in [self.reconnect, self.recovery] {
            out.u32(time.as_millis().try_into().unwrap_or(u32::MAX));
        }
    }
}

/// The advertisement mode and loop detection are not kept: on Ethernet the session is downstream
/// unsolicited whatever the peer proposes, and loop detection needs no agreement.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Initialization {
    pub(crate) version: u16,
    pub(crate) keepalive_time: u16,
    pub(crate) longest_pdu: u16,
    pub(crate) receiver: (Ipv4Addr, u16),
    pub(crate) capabilities: Capabilities,
    pub(crate) restart: Option<Restart>,
}

impl Initialization {
    /// What we propose to `peer`.
    pub(crate) fn ours(peer: Ipv4Addr, keepalive_time: u16, restart: Option<Restart>) -> Self {
        let known = Capability::ALL.map(|capability| (capability, true)).into();
        let capabilities = Capabilities { known, unsupported: None };
        Self {
            version: 1,
            keepalive_time,
            longest_pdu: 0,
            receiver: (peer, 0),
            capabilities,
            restart,
        }
    }

    pub(super) fn decode(body: Reader<'_>) -> Result<Self, Code> {
        let (mut common, mut restart, mut capabilities) = (None, None, Capabilities::default());
        tlv::each(body, |tlv| {
            match tlv.kind {
                tlv::SESSION_PARAMETERS => common = Some(tlv.value),
                tlv::FAULT_TOLERANCE => restart = Restart::decode(tlv.value)?,
                _ => capabilities.add(tlv)?,
            }
            Ok(())
        })?;
        let mut common = common.ok_or(Code::MISSING_PARAMETERS)?;
        let (version, keepalive_time, _modes, longest_pdu) =
            (common.u16()?, common.u16()?, common.u16()?, common.u16()?);
        let receiver = (common.address()?, common.only_u16()?);
        Ok(Self { version, keepalive_time, longest_pdu, receiver, capabilities, restart })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.item(tlv::SESSION_PARAMETERS, |out| {
            [self.version, self.keepalive_time, 0, self.longest_pdu]
                .into_iter()
                .for_each(|field| out.u16(field));
            out.u32(self.receiver.0.to_bits());
            out.u16(self.receiver.1);
        });
        self.capabilities.encode(out);
        if let Some(restart) = self.restart {
            out.item(UNKNOWN_BIT | tlv::FAULT_TOLERANCE, |out| restart.encode(out));
        }
    }
}
