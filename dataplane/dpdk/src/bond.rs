//! What the bonding driver's LACP knows.

use dpdk_sys as sys;

use crate::handle::Handle;

/// One member's state in IEEE 802.1AX.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lacp {
    /// Whether the partner's LACPDUs are arriving.
    pub hears_partner: bool,
    pub collecting: bool,
    pub distributing: bool,
    pub partner_system: [u8; 6],
    pub partner_key: u16,
}

impl Lacp {
    const COLLECTING: u8 = 0x10;
    const DISTRIBUTING: u8 = 0x20;
    const DEFAULTED: u8 = 0x40;
    const EXPIRED: u8 = 0x80;

    /// None while the member has no carrier.
    pub(crate) fn read(bond: &Handle, member: &Handle) -> Option<Self> {
        let mut raw = sys::spanwire_lacp::default();
        // SAFETY: both ports exist, and `raw` is writable.
        if unsafe { sys::spanwire_bond_lacp(bond.id, member.id, &raw mut raw) } < 0 {
            return None;
        }
        Some(Self {
            hears_partner: raw.actor_state & (Self::DEFAULTED | Self::EXPIRED) == 0,
            collecting: raw.actor_state & Self::COLLECTING != 0,
            distributing: raw.actor_state & Self::DISTRIBUTING != 0,
            partner_system: raw.partner_system,
            partner_key: raw.partner_key,
        })
    }
}
