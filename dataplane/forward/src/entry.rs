//! Table entries.
//!
//! Each worker has its own copy of an entry, with its counters and sequence number in the same
//! cache line as what it reads. Forwarding a packet therefore touches one line of table that no
//! other core writes.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU16, AtomicU32, Ordering::Relaxed},
};

use spanwire_model::DropReason;

use crate::{
    Buffer, Output, PortIndex, WorkerIndex,
    buffer::read_u32,
    control_word::ControlWord,
    encapsulation::{Annex, Encapsulation, atm::AssemblyLink},
    meter::{Counter, EntryDrops, Mark, Meter, Tally},
    mpls::{Class, StackEntry},
    path::Path,
    sequence::{Resynchroniser, Sequence},
    slot::{Epoch, Slot},
    transit::Transit,
};

/// What follows the pseudowire label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Framing {
    Bare,
    ControlWord,
    Sequenced,
}

/// What both directions' entries have.
#[derive(Debug)]
pub(crate) struct Common {
    pub(crate) meter: Meter,
    pub(crate) sequence: Sequence,
    /// Whether this worker forwards with the entry. It changes in place, so that a fault and its
    /// end leave the sequence number alone.
    pub(crate) open: AtomicBool,
    /// The worker that holds the pseudowire's state, if that is another one.
    pub(crate) owner: Option<WorkerIndex>,
    pub(crate) framing: Framing,
}

impl Common {
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.open.load(Relaxed)
    }

    /// Only the owner's copy opens.
    pub(crate) fn set_open(&self, open: bool) {
        self.open.store(open && self.owner.is_none(), Relaxed);
    }

    /// Records several packets at once. `next` is the sequence number that follows them.
    #[inline(always)]
    pub(crate) fn account(&self, framing: Framing, next: u16, packets: usize, bytes: usize) {
        if framing == Framing::Sequenced {
            self.sequence.set_next(next);
        }
        self.meter.packets.add(packets);
        self.meter.bytes.add(bytes);
    }
}

/// From an attachment circuit into the core.
#[repr(C, align(64))]
pub(crate) struct Ingress {
    pub(crate) common: Common,
    pub(crate) tunnel: Arc<Slot<Path>>,
    pub(crate) label: StackEntry,
    /// For marks. It changes in place, since nothing that is sent depends on it.
    pub(crate) mark_source: AtomicU32,
    pub(crate) mtu: u16,
    pub(crate) encapsulation: Encapsulation,
    pub(crate) assembly: AssemblyLink,
    pub(crate) annex: Option<Arc<Annex>>,
    pub(crate) drops: EntryDrops,
}

const _: () = assert!(std::mem::offset_of!(Ingress, annex) <= 64);

impl Ingress {
    #[inline]
    pub(crate) fn path<'a>(&'a self, epoch: &'a Epoch) -> Result<&'a Path, DropReason> {
        self.tunnel.get(epoch).ok_or(DropReason::NoTunnel)
    }

    /// Turns the payload in `frame` into a packet for the core. `word` has no sequence number yet.
    #[inline(always)]
    pub(crate) fn send(
        &self,
        frame: &mut impl Buffer,
        word: ControlWord,
        class: Class,
        epoch: &Epoch,
    ) -> Result<PortIndex, DropReason> {
        self.send_numbered(frame, |number| word.0 | u32::from(number), class, epoch)
    }

    /// For the types whose control word has flags and a length.
    #[inline(always)]
    pub(crate) fn send_with_length(
        &self,
        frame: &mut impl Buffer,
        flags: u8,
        epoch: &Epoch,
    ) -> Result<PortIndex, DropReason> {
        self.send(
            frame,
            ControlWord::with_length(flags, frame.data().len()),
            Class::default(),
            epoch,
        )
    }

    /// `word` makes the control word from the sequence number, which is zero without sequencing.
    #[inline(always)]
    pub(crate) fn send_numbered(
        &self,
        frame: &mut impl Buffer,
        word: impl FnOnce(u16) -> u32,
        class: Class,
        epoch: &Epoch,
    ) -> Result<PortIndex, DropReason> {
        let path = self.path(epoch)?;
        let length = frame.data().len();
        let overhead = if self.common.framing == Framing::Bare { 0 } else { ControlWord::SIZE };
        if length + overhead > path.room() {
            return Err(DropReason::ExceedsCoreMtu);
        }
        let port = match self.common.framing {
            Framing::Bare => path.impose(frame, self.label, None, class),
            Framing::ControlWord => path.impose(frame, self.label, Some(word(0)), class),
            Framing::Sequenced => {
                path.impose(frame, self.label, Some(word(self.common.sequence.take())), class)
            }
        }?;
        self.common.meter.count(length);
        frame.set_mark(Mark::new(self.mark_source.load(Relaxed), length).0);
        Ok(port)
    }
}

/// From the core to an attachment circuit.
#[repr(C)]
pub(crate) struct Egress {
    pub(crate) common: Common,
    /// The lower of the pseudowire's MTU and the port's, which can change under us.
    pub(crate) mtu: AtomicU16,
    pub(crate) port: PortIndex,
    pub(crate) encapsulation: Encapsulation,
    pub(crate) resynchroniser: Resynchroniser,
    pub(crate) unchecked_numbers: Counter,
    pub(crate) annex: Option<Arc<Annex>>,
    pub(crate) drops: EntryDrops,
}

impl Egress {
    #[inline]
    pub(crate) fn mtu(&self) -> usize {
        self.mtu.load(Relaxed).into()
    }

    /// Leaves only the payload in `frame`, for the types whose control word has flags and a
    /// length. Returns the flags.
    #[inline(always)]
    pub(crate) fn open_with_length(
        &self,
        frame: &mut impl Buffer,
        offset: usize,
        output: &impl Output,
    ) -> Result<u8, DropReason> {
        if self.common.framing == Framing::Bare {
            frame.advance(offset);
            return Ok(0);
        }
        let word = ControlWord(read_u32(frame.data(), offset)?).check()?;
        let length = word.payload_length(frame.data().len() - offset - ControlWord::SIZE)?;
        self.check_order(word.sequence(), output)?;
        frame.advance(offset + ControlWord::SIZE);
        frame.truncate(length);
        Ok(word.flags())
    }

    #[inline(always)]
    pub(crate) fn check_order(&self, number: u16, output: &impl Output) -> Result<(), DropReason> {
        let sequence = &self.common.sequence;
        if self.common.framing == Framing::Sequenced {
            if !sequence.accept(number)
                && !self.resynchroniser.follow(sequence, number, output.now())
            {
                return Err(DropReason::OutOfOrder);
            }
        } else if number != 0 {
            self.unchecked_numbers.add(1);
        }
        Ok(())
    }
}

/// What an incoming label means.
#[repr(align(64))]
pub(crate) enum LabelEntry {
    Pseudowire(Egress),
    /// A tunnel ends here: look at what is beneath.
    Pop,
    Transit(Transit),
}

// Two cache lines leave no room for a tag, so an `Egress` starts where the entry does.
const _: () = assert!(size_of::<LabelEntry>() == 128 && size_of::<Egress>() == 128);
const _: () = assert!(std::mem::offset_of!(Egress, annex) <= 64);

/// One worker's entry for one direction of a pseudowire.
pub(crate) trait PseudowireEntry: Send + Sync + 'static {
    fn common(&self) -> Option<&Common>;

    fn add_to(&self, tally: &mut Tally);
}

impl PseudowireEntry for Ingress {
    fn common(&self) -> Option<&Common> {
        Some(&self.common)
    }

    fn add_to(&self, tally: &mut Tally) {
        let totals = &mut tally.counted;
        totals.tx_packets = totals.tx_packets.wrapping_add(self.common.meter.packets.get());
        totals.tx_bytes = totals.tx_bytes.wrapping_add(self.common.meter.bytes.get());
        self.drops.add_to(tally);
    }
}

impl LabelEntry {
    #[inline(always)]
    pub(crate) fn egress(&self) -> Option<&Egress> {
        match self {
            Self::Pseudowire(egress) => Some(egress),
            Self::Pop | Self::Transit(_) => None,
        }
    }
}

impl PseudowireEntry for LabelEntry {
    fn common(&self) -> Option<&Common> {
        self.egress().map(|egress| &egress.common)
    }

    fn add_to(&self, tally: &mut Tally) {
        let totals = &mut tally.counted;
        let Some(egress) = self.egress() else { return };
        totals.rx_packets = totals.rx_packets.wrapping_add(egress.common.meter.packets.get());
        totals.rx_bytes = totals.rx_bytes.wrapping_add(egress.common.meter.bytes.get());
        totals.unchecked_sequence_numbers =
            totals.unchecked_sequence_numbers.wrapping_add(egress.unchecked_numbers.get());
        egress.drops.add_to(tally);
    }
}
