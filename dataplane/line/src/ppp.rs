//! LCP (RFC 1661) and IPCP (RFC 1332), as far as a customer needs to bring its interface up.
//!
//! This end is passive: it starts when the customer does, or shows that it thinks the link is open.

use std::time::Duration;

use spanwire_model::{DropReason, IpOptions};

use crate::{Asker, Outbox};

const LCP: u16 = 0xc021;
const IPCP: u16 = 0x8021;

const CONFIGURE_REQUEST: u8 = 1;
const CONFIGURE_ACK: u8 = 2;
const CONFIGURE_NAK: u8 = 3;
const CONFIGURE_REJECT: u8 = 4;
const TERMINATE_REQUEST: u8 = 5;
const TERMINATE_ACK: u8 = 6;
const CODE_REJECT: u8 = 7;
const PROTOCOL_REJECT: u8 = 8;
const ECHO_REQUEST: u8 = 9;
const ECHO_REPLY: u8 = 10;
const DISCARD_REQUEST: u8 = 11;

const MAGIC_NUMBER: u8 = 5;
const IP_ADDRESS: u8 = 3;

fn packet(protocol: u16, code: u8, identifier: u8, data: &[u8]) -> Vec<u8> {
    // What is sent back must fit the default MRU.
    let data = &data[..data.len().min(1496)];
    let length = u16::try_from(4 + data.len()).unwrap_or(u16::MAX);
    [&[0xff, 0x03], &protocol.to_be_bytes(), &[code, identifier], &length.to_be_bytes(), data]
        .concat()
}

/// As much of what is rejected as the port can send back.
fn quote<'a>(rejected: &'a [u8], outbox: &Outbox) -> &'a [u8] {
    const HEADERS: usize = 8;
    &rejected[..rejected.len().min(outbox.mtu - HEADERS)]
}

fn split_options(mut data: &[u8]) -> Result<Vec<&[u8]>, DropReason> {
    let mut options = Vec::new();
    while !data.is_empty() {
        let length = data.get(1).map(|&length| usize::from(length)).filter(|&length| length >= 2);
        options.push(
            length.and_then(|length| data.split_off(..length)).ok_or(DropReason::BadLineMessage)?,
        );
    }
    Ok(options)
}

enum Answer {
    Ack,
    Nak(Vec<u8>),
    Reject,
}

/// One protocol's exchange of options.
#[derive(Default)]
struct Negotiation {
    /// Our options, once we have asked.
    request: Option<Vec<u8>>,
    identifier: u8,
    /// When to ask again, and how many more times.
    retry: Option<(Duration, u8)>,
    ours_accepted: bool,
    theirs_accepted: bool,
}

impl Negotiation {
    const RESTART_TIME: Duration = Duration::from_secs(3);
    const MOST_REQUESTS: u8 = 10;

    fn is_open(&self) -> bool {
        self.ours_accepted && self.theirs_accepted
    }

    fn ask(&mut self, protocol: u16, options: Vec<u8>, now: Duration, outbox: &mut Outbox) {
        self.identifier = self.identifier.wrapping_add(1);
        outbox.push(packet(protocol, CONFIGURE_REQUEST, self.identifier, &options));
        (self.request, self.ours_accepted) = (Some(options), false);
        self.retry = Some((now + Self::RESTART_TIME, Self::MOST_REQUESTS - 1));
    }

    fn advance(&mut self, protocol: u16, now: Duration, outbox: &mut Outbox) {
        match (self.retry.filter(|&(time, _)| time <= now), &self.request) {
            (Some((_, left @ 1..)), Some(options)) => {
                outbox.push(packet(protocol, CONFIGURE_REQUEST, self.identifier, options));
                self.retry = Some((now + Self::RESTART_TIME, left - 1));
            }
            (Some(_), _) => self.close(),
            (None, _) => {}
        }
    }

    fn close(&mut self) {
        *self = Self { identifier: self.identifier, ..Self::default() };
    }

    /// The codes that LCP and IPCP share. `ours` are the options that we would like.
    fn receive(
        &mut self,
        message: &Message<'_>,
        ours: Vec<u8>,
        judge: impl Fn(&[u8]) -> Answer,
        now: Duration,
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        let &Message { protocol, code, identifier, data, whole } = message;
        let answers_us = identifier == self.identifier && self.request.is_some();
        match code {
            CONFIGURE_REQUEST => {
                let (mut rejected, mut corrected) = (Vec::new(), Vec::new());
                for option in split_options(data)? {
                    match judge(option) {
                        Answer::Ack => {}
                        Answer::Nak(better) => corrected.extend(better),
                        Answer::Reject => rejected.extend(option),
                    }
                }
                if self.is_open() || self.request.is_none() {
                    self.ask(protocol, ours, now, outbox);
                }
                let answers = [(CONFIGURE_REJECT, &rejected[..]), (CONFIGURE_NAK, &corrected)];
                let (code, options) = answers
                    .into_iter()
                    .find(|(_, options)| !options.is_empty())
                    .unwrap_or((CONFIGURE_ACK, data));
                outbox.push(packet(protocol, code, identifier, options));
                self.theirs_accepted = code == CONFIGURE_ACK;
            }
            CONFIGURE_ACK if answers_us && self.request.as_deref() == Some(data) => {
                (self.ours_accepted, self.retry) = (true, None)
            }
            // Neither of our options is worth an argument.
            CONFIGURE_NAK | CONFIGURE_REJECT
                if answers_us
                    && self.request.as_ref().is_some_and(|options| !options.is_empty()) =>
            {
                self.ask(protocol, Vec::new(), now, outbox);
            }
            TERMINATE_REQUEST => {
                outbox.push(packet(protocol, TERMINATE_ACK, identifier, &[]));
                self.close();
            }
            CONFIGURE_ACK..=CODE_REJECT => {}
            _ => outbox.push(packet(protocol, CODE_REJECT, identifier, quote(whole, outbox))),
        }
        Ok(())
    }
}

struct Message<'a> {
    protocol: u16,
    code: u8,
    identifier: u8,
    data: &'a [u8],
    whole: &'a [u8],
}

impl<'a> Message<'a> {
    fn parse(protocol: u16, body: &'a [u8]) -> Option<Self> {
        let &[code, identifier, high, low] = body.first_chunk()?;
        let whole = body.get(..u16::from_be_bytes([high, low]).into())?;
        Some(Self { protocol, code, identifier, data: whole.get(4..)?, whole })
    }
}

#[derive(Default)]
pub(crate) struct Ppp {
    link: Negotiation,
    ip: Negotiation,
    rejections: u8,
}

impl Ppp {
    pub(crate) fn advance(&mut self, now: Duration, outbox: &mut Outbox) {
        self.link.advance(LCP, now, outbox);
        self.ip.advance(IPCP, now, outbox);
    }

    pub(crate) fn receive(
        &mut self,
        now: Duration,
        frame: &[u8],
        options: IpOptions,
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        let (protocol, body) = match *frame.strip_prefix(&[0xff, 0x03]).unwrap_or(frame) {
            [short, ref body @ ..] if short & 1 != 0 => (short.into(), body),
            [high, low, ref body @ ..] => (u16::from_be_bytes([high, low]), body),
            _ => return Err(DropReason::Truncated),
        };
        let asker = if matches!(protocol, LCP | IPCP) { Asker::Link } else { Asker::Stranger };
        outbox.answer(asker, |outbox| self.on_packet(now, protocol, body, options, outbox))
    }

    fn on_packet(
        &mut self,
        now: Duration,
        protocol: u16,
        body: &[u8],
        options: IpOptions,
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        let message = Message::parse(protocol, body).ok_or(DropReason::BadLineMessage);
        // It only has to differ from the customer's.
        let magic =
            [&[MAGIC_NUMBER, 6][..], &(now.subsec_nanos() ^ 0x5350_414e).to_be_bytes()].concat();
        match (protocol, message) {
            (LCP, Ok(message)) if !(PROTOCOL_REJECT..=DISCARD_REQUEST).contains(&message.code) => {
                self.link.receive(&message, magic, judge_link_option, now, outbox)?;
                if !self.link.is_open() {
                    self.ip.close();
                }
            }
            (LCP | IPCP, Err(reason)) => return Err(reason),
            // The customer thinks that the link is open, so we must have restarted.
            _ if self.link.request.is_none() => self.link.ask(LCP, magic, now, outbox),
            _ if !self.link.is_open() => {}
            (
                LCP,
                Ok(Message {
                    code: ECHO_REQUEST, identifier, data: [_, _, _, _, rest @ ..], ..
                }),
            ) => {
                let ours = self
                    .link
                    .request
                    .as_ref()
                    .and_then(|option| option.get(2..))
                    .unwrap_or(&[0; 4]);
                outbox.push(packet(LCP, ECHO_REPLY, identifier, &[ours, rest].concat()));
            }
            (LCP, _) => {}
            (IPCP, Ok(message)) => {
                let ours = options
                    .remote_customer
                    .map(|address| address_option(address.octets()))
                    .unwrap_or_default();
                self.ip.receive(
                    &message,
                    ours,
                    |option| judge_ip_option(option, options),
                    now,
                    outbox,
                )?;
            }
            _ => {
                self.rejections = self.rejections.wrapping_add(1);
                outbox.push(packet(
                    LCP,
                    PROTOCOL_REJECT,
                    self.rejections,
                    quote(&[&protocol.to_be_bytes(), body].concat(), outbox),
                ));
                return Err(DropReason::NotIp);
            }
        }
        Ok(())
    }
}

/// The MRU, the control character map, the magic number and both compressions only say what the
/// customer can take. Authentication and the rest would need something of us.
fn judge_link_option(option: &[u8]) -> Answer {
    match option {
        [1, 4, ..] | [2 | MAGIC_NUMBER, 6, ..] | [7 | 8, 2] => Answer::Ack,
        _ => Answer::Reject,
    }
}

fn address_option(address: [u8; 4]) -> Vec<u8> {
    [&[IP_ADDRESS, 6][..], &address].concat()
}

fn judge_ip_option(option: &[u8], options: IpOptions) -> Answer {
    match option {
        [IP_ADDRESS, 6, 0, 0, 0, 0] => options
            .local_customer
            .map_or(Answer::Reject, |address| Answer::Nak(address_option(address.octets()))),
        [IP_ADDRESS, 6, ..] => Answer::Ack,
        _ => Answer::Reject,
    }
}
