//! The packets that LCP and IPCP share (RFC 1661 sections 5 and 6).

use spanwire_model::DropReason;

use crate::Outbox;

pub(super) const IP: u16 = 0x0021;
pub(super) const IPCP: u16 = 0x8021;
pub(super) const LCP: u16 = 0xc021;

pub(super) const CONFIGURE_REQUEST: u8 = 1;
pub(super) const CONFIGURE_ACK: u8 = 2;
pub(super) const CONFIGURE_NAK: u8 = 3;
pub(super) const CONFIGURE_REJECT: u8 = 4;
pub(super) const TERMINATE_REQUEST: u8 = 5;
pub(super) const TERMINATE_ACK: u8 = 6;
pub(super) const CODE_REJECT: u8 = 7;
pub(super) const PROTOCOL_REJECT: u8 = 8;
pub(super) const ECHO_REQUEST: u8 = 9;
pub(super) const ECHO_REPLY: u8 = 10;
pub(super) const DISCARD_REQUEST: u8 = 11;

/// A frame's protocol and what follows it, with or without either compression.
pub(super) fn split_frame(frame: &[u8]) -> Result<(u16, &[u8]), DropReason> {
    match *frame.strip_prefix(&[0xff, 0x03]).unwrap_or(frame) {
        [short, ref body @ ..] if short & 1 != 0 => Ok((short.into(), body)),
        [high, low, ref body @ ..] => Ok((u16::from_be_bytes([high, low]), body)),
        _ => Err(DropReason::Truncated),
    }
}

pub(super) struct Packet<'a> {
    pub(super) code: u8,
    pub(super) identifier: u8,
    pub(super) data: &'a [u8],
    /// From the code on, without padding.
    pub(super) whole: &'a [u8],
}

impl<'a> Packet<'a> {
    pub(super) fn parse(body: &'a [u8]) -> Result<Self, DropReason> {
        let &[code, identifier, high, low] =
            body.first_chunk().ok_or(DropReason::BadLineMessage)?;
        match body.get(..u16::from_be_bytes([high, low]).into()) {
            Some(whole @ [_, _, _, _, data @ ..]) => Ok(Self { code, identifier, data, whole }),
            _ => Err(DropReason::BadLineMessage),
        }
    }

    /// Each with its type and length.
    pub(super) fn options(&self) -> Result<Vec<&'a [u8]>, DropReason> {
        let (mut options, mut rest) = (Vec::new(), self.data);
        while !rest.is_empty() {
            let &[_, length @ 2..=u8::MAX, ..] = rest else {
                return Err(DropReason::BadLineMessage);
            };
            options.push(rest.split_off(..length.into()).ok_or(DropReason::BadLineMessage)?);
        }
        Ok(options)
    }
}

/// `data` is cut to fit the default MRU and, if it only quotes what is rejected, the port.
pub(super) fn send(protocol: u16, code: u8, identifier: u8, data: &[u8], outbox: &mut Outbox) {
    const HEADERS: usize = 8;
    let is_quotation = matches!(code, CODE_REJECT | PROTOCOL_REJECT);
    let room = if is_quotation { (outbox.mtu - HEADERS).min(1496) } else { 1496 };
    let data = &data[..data.len().min(room)];
    let length = u16::try_from(4 + data.len()).unwrap_or(u16::MAX);
    outbox.push(
        [&[0xff, 0x03], &protocol.to_be_bytes(), &[code, identifier], &length.to_be_bytes(), data]
            .concat(),
    );
}
