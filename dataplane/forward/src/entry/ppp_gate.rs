//! How PPP, which runs on another thread, stops an IP pseudowire's packets.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use super::encapsulation::PayloadState;

/// IP may cross a PPP link only while IPCP is open (RFC 1332 section 2.1). It starts open, and
/// lasts through changes to its pseudowire.
pub struct PppGate(pub(crate) Arc<PayloadState>);

impl PppGate {
    /// It writes only on a change, since workers read this.
    pub fn set_open(&self, is_open: bool) {
        if let PayloadState::Ip(customer) = &*self.0
            && customer.ppp_down.load(Relaxed) == is_open
        {
            customer.ppp_down.store(!is_open, Relaxed);
        }
    }
}
