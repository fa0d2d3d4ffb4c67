//! Frames that are alike, in loops that are compiled for one frame type and one framing.
//!
//! A router's pseudowires are mostly set up the same way, so a run is usually a whole burst. Only
//! the one at the start of a burst is looked for: among mixed frames, the processor would guess
//! the end of each wrongly.

use spanwire_buffer::{BURST, Buffer, Burst};

use super::run::{Match, Run, pass_one};
use crate::{
    encapsulation::{context::Context, frame_type::FrameType, with_frame_type},
    entry::pseudowire::Framing,
    output::Output,
    spec::PortIndex,
    tables::Lookup,
};

/// Empties `frames`, in order. `find` is the first stage, and `general_path` takes what the second
/// leaves.
#[inline(always)]
pub(crate) fn forward<'a, M: Match<'a>, O: Output>(
    frames: &mut Burst<O::Buffer>,
    mut context: Context<'a, O>,
    find: impl Fn(&[u8]) -> Option<M>,
    general_path: impl Fn(Option<M>, O::Buffer, &mut Context<'a, O>),
) {
    let lookup = context.lookup;
    let first = frames.first().and_then(|frame| find(frame.data()));
    let loops = first.and_then(Loops::of);
    let mut done = 0;
    let mut exits = [0; BURST];
    if let Some(first) = first
        && let Some(loops) = &loops
        && let Some((passed, exit)) = (loops.one_entry)(first, frames, lookup)
    {
        if passed == frames.len() {
            return context.output.transmit_all(exit, frames);
        }
        done = passed;
        exits.fill(exit);
    }
    let mut found = [None; BURST];
    find_all(&frames[done..], &mut found[done..], find);
    if let Some(loops) = loops {
        done +=
            (loops.many_entries)(&found[done..], &mut frames[done..], lookup, &mut exits[done..]);
        // With no early way out, this compiles to a few wide comparisons.
        if done == frames.len()
            && exits[..done].iter().fold(0, |bits, exit| bits | exit ^ exits[0]) == 0
        {
            return context.output.transmit_all(exits[0], frames);
        }
    }
    let mut frames = frames.drain(..);
    for (&exit, frame) in exits[..done].iter().zip(&mut frames) {
        context.output.transmit(exit, frame);
    }
    for (&found, mut frame) in found[done..].iter().zip(frames) {
        if let Some(found) = found
            && let Some(exit) = forward_one(found, &mut frame, lookup)
        {
            context.output.transmit(exit, frame);
        } else {
            unusual();
            general_path(found, frame, &mut context);
        }
    }
}

/// Tells the compiler which branch to lay out of the way.
#[cold]
fn unusual() {}

/// All lookups come first, so that their cache misses overlap.
#[inline(never)]
fn find_all<M>(frames: &[impl Buffer], found: &mut [Option<M>], find: impl Fn(&[u8]) -> Option<M>) {
    for (frame, found) in frames.iter().zip(found) {
        *found = find(frame.data());
    }
}

type OneEntry<'a, M, B> = fn(M, &mut [B], Lookup<'a>) -> Option<(usize, PortIndex)>;
type ManyEntries<'a, M, B> = fn(&[Option<M>], &mut [B], Lookup<'a>, &mut [PortIndex]) -> usize;

/// The loops for one frame type and one framing.
struct Loops<'a, M, B> {
    one_entry: OneEntry<'a, M, B>,
    many_entries: ManyEntries<'a, M, B>,
}

impl<'a, M: Match<'a>, B: Buffer> Loops<'a, M, B> {
    #[inline(always)]
    fn of(found: M) -> Option<Self> {
        let (common, encapsulation) = found.entry()?;
        with_frame_type!(*encapsulation, frame_type => Some(Self::of_type(frame_type, common.framing)), _ => None)
    }

    #[inline(always)]
    fn of_type<T: FrameType>(_: T, framing: Framing) -> Self {
        match framing {
            Framing::Bare => Self::compiled_for::<T, false, false>(),
            Framing::ControlWord => Self::compiled_for::<T, true, false>(),
            Framing::Sequenced => Self::compiled_for::<T, true, true>(),
        }
    }

    #[inline(always)]
    fn compiled_for<T: FrameType, const CONTROL_WORD: bool, const SEQUENCING: bool>() -> Self {
        Self {
            one_entry: |found, frames, lookup| {
                one_entry::<T>(Framing::new(CONTROL_WORD, SEQUENCING), found, frames, lookup)
            },
            many_entries: |found, frames, lookup, exits| {
                many_entries::<T>(
                    Framing::new(CONTROL_WORD, SEQUENCING),
                    found,
                    frames,
                    lookup,
                    exits,
                )
            },
        }
    }
}

/// Rewrites frames while they are for one entry, as all are on a port with one pseudowire. Returns
/// how many those were, and where they go.
#[inline(always)]
fn one_entry<'a, T: FrameType>(
    framing: Framing,
    found: impl Match<'a>,
    frames: &mut [impl Buffer],
    lookup: Lookup<'a>,
) -> Option<(usize, PortIndex)> {
    let (_, encapsulation) = found.entry()?;
    let key = found.key::<T>(frames.first()?.data())?;
    let mut run = found.start(T::of(encapsulation)?, framing, lookup)?;
    let all = frames.len();
    let mut rest = frames;
    while let Some(frame) = rest.first_mut()
        && found.key::<T>(frame.data()).is_some_and(|next| next == key)
        && run.pass(frame).is_some()
    {
        rest = &mut rest[1..];
    }
    let passed = all - rest.len();
    Some((passed, run.finish(passed)))
}

/// Rewrites frames while their entries are alike. Notes where they go, and returns how many.
#[inline(always)]
fn many_entries<'a, T: FrameType>(
    framing: Framing,
    found: &[Option<impl Match<'a>>],
    frames: &mut [impl Buffer],
    lookup: Lookup<'a>,
    exits: &mut [PortIndex],
) -> usize {
    let count = found.len().min(frames.len()).min(exits.len());
    for place in 0..count {
        if let Some(found) = found[place]
            && let Some((common, encapsulation)) = found.entry()
            && common.framing == framing
            && let Some(frame_type) = T::of(encapsulation)
            && let Some(exit) = pass_one(found, frame_type, framing, &mut frames[place], lookup)
        {
            exits[place] = exit;
        } else {
            return place;
        }
    }
    count
}

/// For a frame among others of any type.
#[inline(always)]
fn forward_one<'a>(
    found: impl Match<'a>,
    frame: &mut impl Buffer,
    lookup: Lookup<'a>,
) -> Option<PortIndex> {
    let (common, encapsulation) = found.entry()?;
    with_frame_type!(*encapsulation, frame_type => pass_one(found, frame_type, common.framing, frame, lookup), _ => None)
}
