//! What all payloads share: the control word, its sequence number, and the way into the core.

use std::sync::atomic::Ordering::Relaxed;

use spanwire_buffer::Buffer;
use spanwire_model::DropReason;

use crate::{
    entry::{
        mark::Mark,
        pseudowire::{Egress, Framing, Ingress},
    },
    output::Output,
    rcu::Epoch,
    spec::PortIndex,
    wire::{bytes::read_u32, control_word::ControlWord, mpls::Class},
};

/// Turns the payload in `frame` into a packet for the core. `word` has no sequence number yet.
#[inline(always)]
pub(super) fn send(
    entry: &Ingress,
    frame: &mut impl Buffer,
    word: ControlWord,
    class: Class,
    epoch: &Epoch,
) -> Result<PortIndex, DropReason> {
    send_numbered(entry, frame, |number| word.0 | u32::from(number), class, epoch)
}

/// For the types whose control word has flags and a length.
#[inline(always)]
pub(super) fn send_with_length(
    entry: &Ingress,
    frame: &mut impl Buffer,
    flags: u8,
    epoch: &Epoch,
) -> Result<PortIndex, DropReason> {
    send(entry, frame, ControlWord::with_length(flags, frame.data().len()), Class::default(), epoch)
}

/// `word` makes the control word from the sequence number, which is zero without sequencing.
#[inline(always)]
pub(super) fn send_numbered(
    entry: &Ingress,
    frame: &mut impl Buffer,
    word: impl FnOnce(u16) -> u32,
    class: Class,
    epoch: &Epoch,
) -> Result<PortIndex, DropReason> {
    let path = entry.path(epoch)?;
    let length = frame.data().len();
    let overhead = if entry.common.framing == Framing::Bare { 0 } else { ControlWord::SIZE };
    if length + overhead > path.room() {
        return Err(DropReason::ExceedsCoreMtu);
    }
    let port = match entry.common.framing {
        Framing::Bare => path.impose(frame, entry.label, None, class),
        Framing::ControlWord => path.impose(frame, entry.label, Some(word(0)), class),
        Framing::Sequenced => {
            path.impose(frame, entry.label, Some(word(entry.common.sequence.take())), class)
        }
    }?;
    entry.common.meter.count(length);
    frame.set_mark(Mark::new(entry.mark_source.load(Relaxed), length).0);
    Ok(port)
}

/// Leaves only the payload in `frame`, for the types whose control word has flags and a
/// length. Returns the flags.
#[inline(always)]
pub(super) fn open_with_length(
    entry: &Egress,
    frame: &mut impl Buffer,
    offset: usize,
    output: &impl Output,
) -> Result<u8, DropReason> {
    if entry.common.framing == Framing::Bare {
        frame.advance(offset);
        return Ok(0);
    }
    let word = ControlWord(read_u32(frame.data(), offset)?).check()?;
    let length = word.payload_length(frame.data().len() - offset - ControlWord::SIZE)?;
    check_order(entry, word.sequence(), output)?;
    frame.advance(offset + ControlWord::SIZE);
    frame.truncate(length);
    Ok(word.flags())
}

#[inline(always)]
pub(super) fn check_order(
    entry: &Egress,
    number: u16,
    output: &impl Output,
) -> Result<(), DropReason> {
    let sequence = &entry.common.sequence;
    if entry.common.framing == Framing::Sequenced {
        if !sequence.accept(number) && !entry.resynchroniser.follow(sequence, number, output.now())
        {
            return Err(DropReason::OutOfOrder);
        }
    } else if number != 0 {
        entry.unchecked_numbers.add(1);
    }
    Ok(())
}
