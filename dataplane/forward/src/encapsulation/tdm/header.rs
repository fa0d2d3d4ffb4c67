//! What a TDM packet's header says, whichever of the three formats says it.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Header {
    /// Zero is an ordinary number here.
    pub(super) sequence: u16,
    /// The sender's line has failed, so all ones are played.
    pub(super) line_failed: bool,
    /// The sender is not getting our packets.
    pub(super) sync_lost: bool,
    /// The payload was left out. Unless the line has failed, it was all zeros.
    pub(super) suppressed: bool,
    /// Where J1 or V5 is in the payload.
    pub(super) pointer: Option<u16>,
}
