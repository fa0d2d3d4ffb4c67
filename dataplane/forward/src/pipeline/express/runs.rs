//! Frames that are alike, in loops with no choice left in them.
//!
//! A router's pseudowires are mostly set up the same way, so a run is usually a whole burst. Only
//! the one at the start of a burst is looked for: among mixed frames, the processor would guess
//! the end of each wrongly.

use spanwire_buffer::{BURST, Buffer, Burst};

use super::{Lane, Shape, Work};
use crate::{
    entry::pseudowire::Framing,
    output::Output,
    spec::PortIndex,
    tables::{Lookup, PortTable},
};

/// A pointer to a copy of `$function` that was compiled for `$shape` alone.
macro_rules! specialised {
    ($function:expr, $shape:expr, $arguments:tt) => {
        specialised!($function, $shape, $arguments, KeepTags RemoveTag AddTag RewriteTag Hdlc Ppp FrameRelay)
    };
    ($function:expr, $shape:expr, $arguments:tt, $($work:ident)*) => {
        match ($shape.work, $shape.framing) {
            $(
                (Work::$work, Framing::Bare) => specialised!($function; $work Bare $arguments),
                (Work::$work, Framing::ControlWord) => specialised!($function; $work ControlWord $arguments),
                (Work::$work, Framing::Sequenced) => specialised!($function; $work Sequenced $arguments),
            )*
        }
    };
    ($function:expr; $work:ident $framing:ident ($($argument:ident),*)) => {
        |$($argument),*| $function(Shape { work: Work::$work, framing: Framing::$framing }, $($argument),*)
    };
}

/// Forwards frames from the start of a burst while their entries have the first one's shape.
#[inline(always)]
pub(crate) fn forward_alike<'a, L: Lane<'a>, O: Output>(
    port: &'a PortTable,
    frames: &mut Burst<O::Buffer>,
    lookup: Lookup<'a>,
    output: &mut O,
) {
    let find = |frame: &O::Buffer| L::find(port, frame.data(), lookup);
    // A lookup starts to fetch its entry, which serves the frames that are left over too.
    let prefetch = |frames: &[O::Buffer]| frames.iter().for_each(|frame| _ = find(frame));
    let Some(first) = frames.first().and_then(find) else { return prefetch(frames) };
    let (shape, mut exits, mut count) = (L::shape(first), [0; BURST], 0);
    if let Some(shape) = shape {
        let run: fn(_, &mut _, _) -> _ =
            specialised!(one_entry::<L>, shape, (found, frames, lookup));
        match run(first, frames.as_mut_slice(), lookup) {
            Some((passed, exit)) if passed == frames.len() => {
                return output.transmit_all(exit, frames);
            }
            Some((passed, exit)) => (count, exits) = (passed, [exit; BURST]),
            None => {}
        }
    }
    // All lookups come first, so that their cache misses overlap.
    let mut found = Burst::new();
    found.extend(frames[count..].iter().map_while(find));
    prefetch(&frames[count + found.len()..]);
    let Some(shape) = shape else { return };
    let run: fn(&_, &mut _, _, &mut _) -> _ =
        specialised!(one_shape::<L>, shape, (found, frames, lookup, exits));
    count += run(found.as_slice(), &mut frames[count..], lookup, &mut exits[count..]);
    let (first, exits) = (exits[0], &exits[..count]);
    if count == frames.len() && exits.iter().fold(0, |differ, exit| differ | exit ^ first) == 0 {
        output.transmit_all(first, frames);
    } else {
        frames.drain(..count).zip(exits).for_each(|(frame, &exit)| output.transmit(exit, frame));
    }
}

/// Rewrites frames while they are for one entry, as all are on a port with one pseudowire. Returns
/// how many those were, and where they go.
#[inline(always)]
fn one_entry<'a, L: Lane<'a>>(
    shape: Shape,
    found: L::Found,
    frames: &mut [impl Buffer],
    lookup: Lookup<'a>,
) -> Option<(usize, PortIndex)> {
    let (key, mut lane) = (L::key(frames.first()?.data())?, L::open(found, shape, lookup)?);
    let (all, mut rest) = (frames.len(), frames);
    while let Some(frame) = rest.first_mut()
        && L::key(frame.data()).is_some_and(|next| next == key)
        && lane.pass(frame).is_some()
    {
        rest = &mut rest[1..];
    }
    Some((all - rest.len(), lane.close(all - rest.len())))
}

/// Rewrites frames while their entries have one shape. Notes where they go, and returns how many.
#[inline(always)]
fn one_shape<'a, L: Lane<'a>>(
    shape: Shape,
    found: &[L::Found],
    frames: &mut [impl Buffer],
    lookup: Lookup<'a>,
    exits: &mut [PortIndex],
) -> usize {
    let count = found.len().min(frames.len()).min(exits.len());
    for place in 0..count {
        if L::shape(found[place]) != Some(shape) {
            return place;
        }
        match L::forward(found[place], shape, &mut frames[place], lookup) {
            Some(exit) => exits[place] = exit,
            None => return place,
        }
    }
    count
}
