//! The Hello message (RFC 5036 section 3.5.2, RFC 6720 section 2.1).

use std::net::Ipv4Addr;

use super::{
    Code,
    bytes::{Put, Reader},
    tlv,
};

const TARGETED: u16 = 0x8000;
const REQUEST: u16 = 0x4000;
const GTSM: u16 = 0x2000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Hello {
    /// In seconds. Zero is the default for its kind, and 65535 is for ever.
    pub(crate) hold_time: u16,
    pub(crate) targeted: bool,
    /// Asks for targeted hellos in return.
    pub(crate) request: bool,
    pub(crate) gtsm: bool,
    pub(crate) transport: Option<Ipv4Addr>,
    pub(crate) configuration_sequence: Option<u32>,
}

impl Hello {
    pub(super) fn decode(body: Reader<'_>) -> Result<Self, Code> {
        let (mut common, mut transport, mut configuration_sequence) = (None, None, None);
        tlv::each(body, |mut tlv| {
            match tlv.kind {
                tlv::HELLO_PARAMETERS => common = Some((tlv.value.u16()?, tlv.value.only_u16()?)),
                tlv::TRANSPORT_ADDRESS => transport = Some(tlv.value.only_u32()?.into()),
                tlv::CONFIGURATION_SEQUENCE => configuration_sequence = Some(tlv.value.only_u32()?),
                _ => tlv.skip()?,
            }
            Ok(())
        })?;
        let (hold_time, flags) = common.ok_or(Code::MISSING_PARAMETERS)?;
        let [targeted, request, gtsm] = [TARGETED, REQUEST, GTSM].map(|flag| flags & flag != 0);
        Ok(Self { hold_time, targeted, request, gtsm, transport, configuration_sequence })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.item(tlv::HELLO_PARAMETERS, |out| {
            out.u16(self.hold_time);
            let flags = [(self.targeted, TARGETED), (self.request, REQUEST), (self.gtsm, GTSM)];
            out.u16(flags.iter().filter(|(set, _)| *set).map(|(_, flag)| flag).sum());
        });
        out.word_item(tlv::TRANSPORT_ADDRESS, self.transport.map(Ipv4Addr::to_bits));
        out.word_item(tlv::CONFIGURATION_SEQUENCE, self.configuration_sequence);
    }
}
