//! A Frame Relay pseudowire's address, ready to send (RFC 4619).

use spanwire_model::Dlci;

use crate::wire::q922::Address;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Format {
    pub(crate) dlci: u32,
    pub(crate) long: bool,
    /// The address without flags if it takes two bytes, and zero otherwise.
    short: u16,
    /// Type 0x0001, which has FECN and BECN the other way round (section 7.4).
    martini: bool,
}

impl Format {
    pub(crate) fn new(dlci: Dlci, long: bool, martini: bool) -> Self {
        let address = Address::new(dlci.get(), long);
        let [_, _, short @ ..] = if address.length == 2 { address.encode() } else { [0; 4] };
        Self { dlci: dlci.get(), long, short: u16::from_be_bytes(short), martini }
    }

    /// The address for a control word's `flags`, if it takes two bytes.
    #[inline(always)]
    pub(crate) fn short_address(self, flags: u8) -> Option<[u8; 2]> {
        let flags = if flags == 0 { 0 } else { u16::from(self.reorder(flags)) };
        (self.short != 0).then_some((self.short | (flags & 1) << 9 | flags & 0x0e).to_be_bytes())
    }

    /// Between the address's order and the control word's, either way.
    #[inline(always)]
    pub(crate) fn reorder(self, flags: u8) -> u8 {
        if self.martini { flags & 3 | flags >> 1 & 4 | flags << 1 & 8 } else { flags }
    }
}
