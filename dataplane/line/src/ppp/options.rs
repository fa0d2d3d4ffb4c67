//! What LCP (RFC 1661 section 6) and IPCP (RFC 1332 section 3) ask for and accept.

use std::{net::Ipv4Addr, time::Duration};

use spanwire_model::IpOptions;

use super::packet::{IPCP, LCP};

pub(super) enum Verdict {
    Ack,
    /// With the option as we would accept it.
    Nak(Vec<u8>),
    Reject,
    /// No answer can help.
    GiveUp,
}

pub(super) trait Options {
    const PROTOCOL: u16;

    /// Ours: one option, or none.
    fn request(&self) -> Vec<u8>;

    /// A negotiation begins.
    fn renew(&mut self, now: Duration);

    /// The customer will not have our option.
    fn withdraw(&mut self);

    fn on_nak(&mut self, suggestions: &[&[u8]], now: Duration);

    /// One of the customer's.
    fn judge(&mut self, option: &[u8]) -> Verdict;
}

const MAXIMUM_RECEIVE_UNIT: u8 = 1;
const CONTROL_CHARACTER_MAP: u8 = 2;
const AUTHENTICATION_PROTOCOL: u8 = 3;
const MAGIC_NUMBER: u8 = 5;
const PROTOCOL_COMPRESSION: u8 = 7;
const ADDRESS_COMPRESSION: u8 = 8;

const IP_ADDRESS: u8 = 3;

fn option(kind: u8, value: u32) -> Vec<u8> {
    [&[kind, 6][..], &value.to_be_bytes()].concat()
}

#[derive(Default)]
pub(super) struct Lcp {
    /// Zero while we have none.
    magic: u32,
    /// How many requests in a row have had our own magic number.
    reflections: u8,
    /// How many have asked us to authenticate, since the customer last did without.
    authentication_requests: u8,
}

impl Lcp {
    /// Fewer than Max-Failure, at which we would reject our own number and then agree with ourselves.
    const MOST_REFLECTIONS: u8 = 4;

    pub(super) fn magic(&self) -> u32 {
        self.magic
    }

    pub(super) fn is_looped_back(&self) -> bool {
        self.reflections >= Self::MOST_REFLECTIONS
    }

    pub(super) fn authentication_requests(&self) -> u8 {
        self.authentication_requests
    }

    /// The customer has gone on to the network phase, or gone away.
    pub(super) fn forget_customer(&mut self) {
        self.reflections = 0;
        self.authentication_requests = 0;
    }

    /// Neither zero nor the present one. The nanoseconds at which packets arrive are its source.
    fn another_magic(&self, now: Duration) -> u32 {
        let number = self.magic.rotate_left(8) ^ now.subsec_nanos() ^ 0x5350_414e;
        if number == 0 || number == self.magic { self.magic % 2 + 1 } else { number }
    }
}

impl Options for Lcp {
    const PROTOCOL: u16 = LCP;

    fn request(&self) -> Vec<u8> {
        if self.magic == 0 { Vec::new() } else { option(MAGIC_NUMBER, self.magic) }
    }

    fn renew(&mut self, now: Duration) {
        if self.magic == 0 {
            self.magic = self.another_magic(now);
        }
    }

    fn withdraw(&mut self) {
        self.magic = 0;
    }

    fn on_nak(&mut self, suggestions: &[&[u8]], now: Duration) {
        if self.magic != 0 && suggestions.iter().any(|option| option[0] == MAGIC_NUMBER) {
            self.magic = self.another_magic(now);
        }
    }

    fn judge(&mut self, theirs: &[u8]) -> Verdict {
        let other_magic = option(MAGIC_NUMBER, self.another_magic(Duration::ZERO));
        match *theirs {
            [MAGIC_NUMBER, 6, 0, 0, 0, 0] => Verdict::Nak(other_magic),
            [MAGIC_NUMBER, 6, ..] if theirs == self.request() => {
                self.reflections = self.reflections.saturating_add(1);
                if self.is_looped_back() { Verdict::GiveUp } else { Verdict::Nak(other_magic) }
            }
            [MAGIC_NUMBER, 6, ..] => {
                self.reflections = 0;
                Verdict::Ack
            }
            // These only say what the customer can take.
            [MAXIMUM_RECEIVE_UNIT, 4, ..]
            | [CONTROL_CHARACTER_MAP, 6, ..]
            | [PROTOCOL_COMPRESSION | ADDRESS_COMPRESSION, 2] => Verdict::Ack,
            [AUTHENTICATION_PROTOCOL, ..] => {
                self.authentication_requests = self.authentication_requests.saturating_add(1);
                Verdict::Reject
            }
            _ => Verdict::Reject,
        }
    }
}

pub(super) struct Ipcp {
    customers: IpOptions,
    /// The far customer's address, until this one refuses it.
    offered: Option<Ipv4Addr>,
    /// The customer asked for an address, and we had none to give.
    lacks_address: bool,
}

impl Ipcp {
    pub(super) fn new(customers: IpOptions) -> Self {
        Self { customers, offered: None, lacks_address: false }
    }

    pub(super) fn customers(&self) -> IpOptions {
        self.customers
    }

    pub(super) fn lacks_address(&self) -> bool {
        self.lacks_address
    }

    pub(super) fn forget_customer(&mut self) {
        self.lacks_address = false;
    }
}

impl Options for Ipcp {
    const PROTOCOL: u16 = IPCP;

    fn request(&self) -> Vec<u8> {
        self.offered.map(|address| option(IP_ADDRESS, address.to_bits())).unwrap_or_default()
    }

    fn renew(&mut self, _: Duration) {
        self.offered = self.customers.remote_customer;
    }

    fn withdraw(&mut self) {
        self.offered = None;
    }

    /// The address is the far customer's, so it is not ours to change.
    fn on_nak(&mut self, suggestions: &[&[u8]], _: Duration) {
        if suggestions.iter().any(|option| option[0] == IP_ADDRESS) {
            self.withdraw();
        }
    }

    fn judge(&mut self, theirs: &[u8]) -> Verdict {
        match (theirs, self.customers.local_customer) {
            ([IP_ADDRESS, 6, 0, 0, 0, 0], Some(address)) => {
                Verdict::Nak(option(IP_ADDRESS, address.to_bits()))
            }
            ([IP_ADDRESS, 6, 0, 0, 0, 0], None) => {
                self.lacks_address = true;
                Verdict::Reject
            }
            ([IP_ADDRESS, 6, ..], _) => {
                self.lacks_address = false;
                Verdict::Ack
            }
            _ => Verdict::Reject,
        }
    }
}
