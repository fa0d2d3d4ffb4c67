//! The three names of a router. They are often the same 32 bits, but need not be.

use std::{fmt, net::Ipv4Addr};

macro_rules! address {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub(crate) struct $name(Ipv4Addr);

        impl $name {
            pub(crate) const fn new(address: Ipv4Addr) -> Self {
                Self(address)
            }

            pub(crate) const fn get(self) -> Ipv4Addr {
                self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }
    };
}

address! {
    /// What a router calls itself. It need not be an address at all.
    LsrId
}

address! {
    /// Where a router's end of a session is (RFC 5036 section 2.5.2).
    TransportAddress
}

address! {
    /// What the configuration calls a remote PE. One router may have several.
    PeerAddress
}

impl PeerAddress {
    /// Stands until a hello says otherwise.
    pub(crate) fn presumed_lsr_id(self) -> LsrId {
        LsrId(self.0)
    }
}
