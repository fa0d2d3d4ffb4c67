//! Messages (RFC 5036 section 3.5).
//!
//! ```text
//! | U | type (15) | length (16) | message ID (32) | TLVs ...
//! ```

use std::net::{IpAddr, Ipv4Addr};

use super::{
    Code, Hello, Initialization, LabelMessage, Status, Verb,
    bytes::{Put, Reader},
    fec::{IPV4, IPV6},
    initialization::Capabilities,
    tlv::{self, UNKNOWN_BIT},
};

const NOTIFICATION: u16 = 0x0001;
const HELLO: u16 = 0x0100;
const INITIALIZATION: u16 = 0x0200;
const KEEPALIVE: u16 = 0x0201;
const CAPABILITY: u16 = 0x0202;
const ADDRESS: u16 = 0x0300;
const ADDRESS_WITHDRAW: u16 = 0x0301;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Notification {
    pub(crate) status: Status,
    /// The FEC and PW status that it concerns, if any.
    pub(crate) subject: LabelMessage,
    /// Only sent.
    pub(crate) returned_tlv: Option<Vec<u8>>,
}

impl Notification {
    pub(crate) fn new(status: impl Into<Status>) -> Self {
        Self { status: status.into(), subject: LabelMessage::default(), returned_tlv: None }
    }

    fn decode(body: Reader<'_>) -> Result<Self, Code> {
        // The status stands first, so that a fatal one is heard even if the rest makes no sense.
        let mut status = None;
        tlv::each(body, |tlv| {
            if tlv.kind == tlv::STATUS && status.is_none() {
                status = Some(Status::decode(tlv.value)?);
            }
            Ok(())
        })?;
        let status = status.ok_or(Code::MISSING_PARAMETERS)?;
        let subject =
            if status.fatal { LabelMessage::default() } else { LabelMessage::decode(body)? };
        Ok(Self { status, subject: LabelMessage { status: None, ..subject }, returned_tlv: None })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.item(tlv::STATUS, |out| self.status.encode(out));
        self.subject.encode_pseudowire_status(out);
        self.subject.encode_fecs(out, None);
        if let Some(returned) = &self.returned_tlv {
            out.item(UNKNOWN_BIT | tlv::RETURNED_TLVS, |out| out.extend(returned));
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Body {
    Notification(Notification),
    Hello(Hello),
    Initialization(Initialization),
    KeepAlive,
    Capability(Capabilities),
    Addresses {
        withdraw: bool,
        list: Vec<IpAddr>,
    },
    Label(Verb, LabelMessage),
    /// A type that we do not know and were told to skip.
    Skipped(u16),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Message {
    pub(crate) id: u32,
    pub(crate) body: Body,
}

impl Message {
    /// Reads the next message. The error is what to tell the peer; unless it is fatal, `rest` has
    /// moved past the message.
    pub(super) fn decode(rest: &mut Reader<'_>) -> Result<Self, Status> {
        let mut frame = || {
            let kind = rest.u16()?;
            let mut body = rest.u16().and_then(|length| rest.take(length))?;
            Ok((kind, body.u32()?, body))
        };
        let (kind, id, body) = frame().map_err(|_: Code| Code::BAD_MESSAGE_LENGTH)?;
        let body = Body::decode(kind, body)
            .map_err(|code| Status::about(code, id, kind & !UNKNOWN_BIT))?;
        Ok(Self { id, body })
    }

    pub(super) fn encode(id: u32, body: &Body, out: &mut Vec<u8>) {
        out.item(body.kind(), |out| {
            out.u32(id);
            body.encode(out);
        });
    }

    /// A status that refers to this message.
    pub(crate) fn status(&self, code: Code) -> Status {
        Status::about(code, self.id, self.body.kind())
    }
}

impl Status {
    pub(crate) fn is_about_notification(self) -> bool {
        self.message_type == NOTIFICATION
    }
}

impl Body {
    pub(crate) fn addresses(withdraw: bool, list: &[Ipv4Addr]) -> Self {
        Self::Addresses { withdraw, list: list.iter().copied().map(IpAddr::V4).collect() }
    }

    pub(crate) fn kind(&self) -> u16 {
        match self {
            Self::Notification(_) => NOTIFICATION,
            Self::Hello(_) => HELLO,
            Self::Initialization(_) => INITIALIZATION,
            Self::KeepAlive => KEEPALIVE,
            Self::Capability(_) => CAPABILITY,
            Self::Addresses { withdraw: false, .. } => ADDRESS,
            Self::Addresses { withdraw: true, .. } => ADDRESS_WITHDRAW,
            Self::Label(verb, _) => *verb as u16,
            Self::Skipped(kind) => *kind,
        }
    }

    /// Whether a peer might refuse it. FRR then abandons the rest of the PDU, so it travels alone.
    pub(super) fn may_be_refused(&self) -> bool {
        match self {
            Self::Label(_, subject) | Self::Notification(Notification { subject, .. }) => {
                !subject.fecs.iter().all(super::Fec::is_universal)
            }
            _ => false,
        }
    }

    fn decode(word: u16, body: Reader<'_>) -> Result<Self, Code> {
        let kind = word & !UNKNOWN_BIT;
        let verbs = [Verb::Mapping, Verb::Request, Verb::Withdraw, Verb::Release, Verb::Abort];
        if let Some(verb) = verbs.into_iter().find(|&verb| verb as u16 == kind) {
            return Ok(Self::Label(verb, LabelMessage::decode(body)?.suiting(verb)?));
        }
        match kind {
            NOTIFICATION => Notification::decode(body).map(Self::Notification),
            HELLO => Hello::decode(body).map(Self::Hello),
            INITIALIZATION => Initialization::decode(body).map(Self::Initialization),
            KEEPALIVE => tlv::each(body, |tlv| tlv.skip()).map(|()| Self::KeepAlive),
            CAPABILITY => Capabilities::decode(body).map(Self::Capability),
            ADDRESS | ADDRESS_WITHDRAW => Ok(Self::Addresses {
                withdraw: kind == ADDRESS_WITHDRAW,
                list: decode_addresses(body)?,
            }),
            _ if word & UNKNOWN_BIT != 0 => Ok(Self::Skipped(kind)),
            _ => Err(Code::UNKNOWN_MESSAGE),
        }
    }

    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Notification(notification) => notification.encode(out),
            Self::Hello(hello) => hello.encode(out),
            Self::Initialization(initialization) => initialization.encode(out),
            Self::KeepAlive | Self::Skipped(_) => {}
            Self::Capability(capabilities) => capabilities.encode(out),
            Self::Addresses { list, .. } => out.item(tlv::ADDRESS_LIST, |out| {
                out.u16(if list.iter().all(IpAddr::is_ipv4) { IPV4 } else { IPV6 });
                list.iter().for_each(|address| match address {
                    IpAddr::V4(address) => out.extend(address.octets()),
                    IpAddr::V6(address) => out.extend(address.octets()),
                });
            }),
            Self::Label(_, message) => message.encode(out),
        }
    }
}

fn decode_addresses(body: Reader<'_>) -> Result<Vec<IpAddr>, Code> {
    let mut found = None;
    tlv::each(body, |mut tlv| {
        if tlv.kind != tlv::ADDRESS_LIST {
            return tlv.skip();
        }
        let (family, list) = (tlv.value.u16()?, found.insert(Vec::new()));
        if ![IPV4, IPV6].contains(&family) {
            return Err(Code::UNSUPPORTED_FAMILY);
        }
        while !tlv.value.is_empty() {
            list.push(if family == IPV4 {
                tlv.value.array::<4>()?.into()
            } else {
                tlv.value.array::<16>()?.into()
            });
        }
        Ok(())
    })?;
    found.ok_or(Code::MISSING_PARAMETERS)
}
