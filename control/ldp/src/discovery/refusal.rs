//! Why a hello is ignored.

use std::fmt;

use crate::address::TransportAddress;

/// The most neighbours on one link. Targeted ones are bounded by the configuration.
pub(super) const MOST_ON_A_LINK: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    OwnId,
    NotUnicast,
    TwoTransportAddresses,
    Unsigned,
    LinkFull,
    OtherLsrId,
    /// Anyone can put a peer's LSR ID in a hello. Only a connection from an address that is known
    /// proves it (RFC 8077 section 9.2).
    UnknownTransport(TransportAddress),
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OwnId => formatter.write_str("it uses this router's own ID"),
            Self::NotUnicast => formatter.write_str("its transport address is not unicast"),
            Self::TwoTransportAddresses => {
                formatter.write_str("its transport address differs from that of its other hellos")
            }
            Self::Unsigned => formatter
                .write_str("a peer with a password must use its configured address for transport"),
            Self::LinkFull => write!(formatter, "the link already has {MOST_ON_A_LINK} neighbours"),
            Self::OtherLsrId => {
                formatter.write_str("that peer is already known under another LSR ID")
            }
            Self::UnknownTransport(transport) => write!(
                formatter,
                "its transport address {transport} is not configured; if that is the peer's, \
                 write it as `peer`, or add a [[peer]] with that `address`"
            ),
        }
    }
}
