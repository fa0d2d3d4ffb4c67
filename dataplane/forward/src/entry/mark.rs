//! How a buffer that a port refuses is traced to its pseudowire.

use spanwire_model::Label;

/// What a pseudowire counted for a buffer, kept with it until a port has taken it.
///
/// ```text
/// | bytes counted (32) | into the core (1) | not counted (1) | 0 (10) | local label (20) |
/// ```
#[derive(Clone, Copy)]
pub(crate) struct Mark(pub(crate) u64);

impl Mark {
    /// For buffers that are no pseudowire's. Label 0 is never one's.
    pub(crate) const NONE: Self = Self(0);
    const INTO_CORE: u32 = 1 << 31;
    const NOT_COUNTED: u32 = 1 << 30;

    /// The part of its marks that an ingress entry keeps ready.
    pub(crate) fn ingress_source(local_label: Option<Label>) -> u32 {
        local_label.map_or(0, Label::get) | Self::INTO_CORE
    }

    /// For a packet that was counted. On the way to a customer, `source` is just the local label.
    #[inline(always)]
    pub(crate) fn new(source: u32, bytes: usize) -> Self {
        Self((bytes as u64) << 32 | u64::from(source))
    }

    /// For a buffer to a customer that does not stand for a packet.
    #[inline]
    pub(crate) fn not_counted(self) -> Self {
        Self(u64::from(self.local_label().get() | Self::NOT_COUNTED))
    }

    #[inline]
    pub(crate) fn local_label(self) -> Label {
        Label::from_low_bits((self.0 & 0xffff_ffff) as u32)
    }

    pub(crate) fn is_into_core(self) -> bool {
        self.0 & u64::from(Self::INTO_CORE) != 0
    }

    /// The bytes that were counted with it, if it was counted as a packet.
    pub(crate) fn bytes(self) -> Option<usize> {
        (self.0 & u64::from(Self::NOT_COUNTED) == 0).then_some((self.0 >> 32) as usize)
    }
}
