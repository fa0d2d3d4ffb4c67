//! The few cases that make up nearly all traffic, at the least cost.
//!
//! A [`Lane`] makes all its checks before its first write. It either forwards the frame exactly as
//! the general path would, or returns `None` and leaves it for that path to judge.

mod inward;
mod outward;
mod runs;

use spanwire_buffer::Buffer;

use crate::{
    entry::{
        encapsulation::{Encapsulation, HdlcKind},
        pseudowire::Framing,
    },
    spec::PortIndex,
    tables::{Lookup, PortTable},
    wire::ethernet::TagAction,
};

pub(crate) use inward::{Ethernet, FrameRelay, Inward, Serial};
pub(crate) use outward::Outward;
pub(crate) use runs::forward_alike;

/// What is done to the customer's frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Work {
    KeepTags,
    RemoveTag,
    AddTag,
    RewriteTag,
    Hdlc,
    Ppp,
    FrameRelay,
}

/// All that a frame's way through this module depends on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Shape {
    work: Work,
    framing: Framing,
}

impl Shape {
    #[inline(always)]
    fn of(encapsulation: &Encapsulation, framing: Framing) -> Option<Self> {
        let work = match encapsulation {
            Encapsulation::Ethernet(TagAction::Keep) => Work::KeepTags,
            Encapsulation::Ethernet(TagAction::Remove) => Work::RemoveTag,
            Encapsulation::Ethernet(TagAction::Add(_)) => Work::AddTag,
            Encapsulation::Ethernet(TagAction::Rewrite(_)) => Work::RewriteTag,
            Encapsulation::Hdlc(HdlcKind::Plain) => Work::Hdlc,
            Encapsulation::Hdlc(HdlcKind::Ppp) => Work::Ppp,
            Encapsulation::FrameRelay(_) => Work::FrameRelay,
            _ => return None,
        };
        Some(Self { work, framing })
    }
}

/// One entry, held in registers while frames pass.
pub(crate) trait Lane<'a>: Sized {
    /// Frames with equal keys find the same.
    type Key: PartialEq;
    /// An entry that has been looked up, but not yet read.
    type Found: Copy;

    fn key(frame: &[u8]) -> Option<Self::Key>;

    /// It starts to fetch the entry into the cache.
    fn find(port: &'a PortTable, frame: &[u8], lookup: Lookup<'a>) -> Option<Self::Found>;

    fn shape(found: Self::Found) -> Option<Shape>;

    /// `shape` is the entry's. Where it is a constant, the code for all others is left out.
    fn open(found: Self::Found, shape: Shape, lookup: Lookup<'a>) -> Option<Self>;

    fn pass(&mut self, frame: &mut impl Buffer) -> Option<()>;

    /// Writes the counts and the sequence number back, and says where the frames go.
    fn close(self, packets: usize) -> PortIndex;

    #[inline(always)]
    fn forward(
        found: Self::Found,
        shape: Shape,
        frame: &mut impl Buffer,
        lookup: Lookup<'a>,
    ) -> Option<PortIndex> {
        let mut lane = Self::open(found, shape, lookup)?;
        lane.pass(frame)?;
        Some(lane.close(1))
    }
}

/// For a frame among others of any shape.
#[inline(always)]
pub(crate) fn forward_one<'a, L: Lane<'a>>(
    port: &'a PortTable,
    frame: &mut impl Buffer,
    lookup: Lookup<'a>,
) -> Option<PortIndex> {
    let found = L::find(port, frame.data(), lookup)?;
    L::forward(found, L::shape(found)?, frame, lookup)
}
