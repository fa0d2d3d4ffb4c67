//! What the loops ask of either direction.

use spanwire_buffer::Buffer;

use crate::{
    encapsulation::frame_type::FrameType,
    entry::{
        encapsulation::Encapsulation,
        pseudowire::{Common, Framing},
    },
    spec::PortIndex,
    tables::Lookup,
};

/// What a frame's header has led to: an entry that is on its way into the cache, but not yet read.
pub(crate) trait Match<'a>: Copy {
    /// `None` unless it is a pseudowire's.
    fn entry(self) -> Option<(&'a Common, &'a Encapsulation)>;

    /// A frame whose key equals that of the matched one has the same match.
    fn key<T: FrameType>(self, frame: &[u8]) -> Option<impl PartialEq + use<'a, Self, T>>;

    /// The type and framing are the entry's. Where they are constants, no choice is left to make.
    fn start<T: FrameType>(
        self,
        frame_type: T,
        framing: Framing,
        lookup: Lookup<'a>,
    ) -> Option<impl Run>;
}

/// One entry, held in registers while frames pass.
pub(crate) trait Run {
    /// Does to the frame what the general path would, or returns `None` and leaves it as it was.
    fn pass(&mut self, frame: &mut impl Buffer) -> Option<()>;

    /// Writes the counts and the sequence number back, and says where the frames go.
    fn finish(self, packets: usize) -> PortIndex;
}

/// A run of one frame.
#[inline(always)]
pub(super) fn pass_one<'a>(
    found: impl Match<'a>,
    frame_type: impl FrameType,
    framing: Framing,
    frame: &mut impl Buffer,
    lookup: Lookup<'a>,
) -> Option<PortIndex> {
    let mut run = found.start(frame_type, framing, lookup)?;
    run.pass(frame)?;
    Some(run.finish(1))
}
