//! The jitter buffer: packets go in by their numbers, and come out one for every tick of the line.

use spanwire_model::DropReason;

use super::header::Header;
use crate::entry::tdm::Shared;

/// So many packets missing in a row lose packet synchronisation, and so many played regain it
/// (RFC 4842 section 6.2).
const MISSING_TO_LOSE: u32 = 10;
const PLAYED_TO_REGAIN: u32 = 3;

/// What to play for one packet.
pub(super) enum Content<'a> {
    Ones,
    Zeros,
    Payload(&'a [u8], Option<u16>),
}

/// A place holds, or last held, the packet with this extended number.
#[derive(Clone, Copy, Default)]
struct Place(Option<(u64, Header)>);

pub(super) struct JitterBuffer {
    payload: usize,
    modulus: u32,
    places: Box<[Place]>,
    bytes: Box<[u8]>,
    /// The extended number to play next. It runs on whether or not packets come.
    next: u64,
    /// While packets are being followed: what turns their numbers into extended ones, the first
    /// that was expected, and one past the highest seen.
    stream: Option<Stream>,
    missing: u32,
    played: u32,
    pub(super) sync_lost: bool,
}

#[derive(Clone, Copy)]
struct Stream {
    shift: u64,
    first: u64,
    end: u64,
}

impl JitterBuffer {
    /// All of its memory is taken here.
    pub(super) fn new(packets: usize, payload: usize, modulus: u32) -> Self {
        let places = vec![Place::default(); packets].into();
        let bytes = vec![0; packets * payload].into();
        Self {
            payload,
            modulus,
            places,
            bytes,
            next: 1 << 32,
            stream: None,
            missing: 0,
            played: 0,
            sync_lost: true,
        }
    }

    pub(super) fn capacity(&self) -> usize {
        self.places.len()
    }

    /// How many packets' time lies before the newest has been played. `None` with no stream.
    pub(super) fn depth(&self) -> Option<u64> {
        self.stream.map(|stream| stream.end.saturating_sub(self.next))
    }

    fn index(&self, number: u64) -> usize {
        usize::try_from(number % self.places.len() as u64).unwrap_or(0)
    }

    /// `owed` is how many packets are due to be played already.
    pub(super) fn insert(
        &mut self,
        header: Header,
        payload: &[u8],
        owed: u64,
        shared: &Shared,
    ) -> Result<(), DropReason> {
        let modulus = u64::from(self.modulus);
        let capacity = self.places.len() as u64;
        let sequence = u64::from(header.sequence);
        // The first packet is given the middle of the buffer, and so sets the delay.
        let first = self.next + (capacity / 2 + owed).min(capacity - 1);
        let stream =
            self.stream.get_or_insert(Stream { shift: first - sequence, first, end: first });
        let ahead = (sequence + stream.shift).wrapping_sub(self.next) % modulus;
        let number = self.next + ahead - if ahead >= modulus / 2 { modulus } else { 0 };
        let early = number >= self.next + capacity;
        let reordered = number < stream.end;
        if !early {
            stream.end = stream.end.max(number + 1);
        }
        let index = self.index(number);
        if self.places[index].0.is_some_and(|(held, _)| held == number) {
            return Err(DropReason::Duplicate);
        } else if number < self.next {
            shared.late.add(1);
            return Err(DropReason::Late);
        } else if early {
            shared.overruns.add(1);
            return Err(DropReason::BufferOverrun);
        }
        shared.reordered.add(reordered.into());
        self.places[index] = Place(Some((number, header)));
        if !header.line_failed && !header.suppressed {
            self.bytes[index * self.payload..][..self.payload].copy_from_slice(payload);
        }
        Ok(())
    }

    pub(super) fn play(&mut self, shared: &Shared) -> Content<'_> {
        let number = self.next;
        let index = self.index(self.next);
        self.next += 1;
        if let Some((_, header)) = self.places[index].0.filter(|&(held, _)| held == number) {
            self.missing = 0;
            self.played = self.played.saturating_add(1);
            self.sync_lost &= self.played < PLAYED_TO_REGAIN;
            return match header {
                Header { line_failed: true, .. } => Content::Ones,
                Header { suppressed: true, .. } => Content::Zeros,
                Header { pointer, .. } => {
                    Content::Payload(&self.bytes[index * self.payload..][..self.payload], pointer)
                }
            };
        }
        if let Some(stream) = self.stream.filter(|stream| number >= stream.first) {
            self.missing += 1;
            self.played = 0;
            shared.lost.add(1);
            shared.underruns.add((number == stream.end).into());
            self.sync_lost |= self.missing >= MISSING_TO_LOSE;
            // With nothing in hand the numbering is given up, and the next packet sets it anew.
            if self.missing >= MISSING_TO_LOSE && number >= stream.end {
                self.stream = None;
                self.missing = 0;
            }
        }
        Content::Ones
    }
}
