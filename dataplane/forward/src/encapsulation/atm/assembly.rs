//! The packets that a worker has begun to fill with cells.
//!
//! There is a fixed number of places, so circuits that never finish cannot drain the buffer pool.
//! When all are taken, those circuits make way before any that does finish.

use std::{
    sync::atomic::{AtomicBool, AtomicU16, Ordering::Relaxed},
    time::Duration,
};

use crate::{PortIndex, cell::Header};

/// An entry's side of its assembly. Only the owning worker touches it.
#[derive(Debug, Default)]
pub(crate) struct AssemblyLink {
    /// One more than the place, or zero.
    place: AtomicU16,
    /// The rest of an AAL5 PDU that was given up is being passed over.
    pub(super) skipping: AtomicBool,
    /// It has finished an SDU since it last left one unfinished.
    pub(super) finishes: AtomicBool,
}

/// A port and a header on it, by which an assembly finds its entry again.
pub(super) type Owner = (PortIndex, Header);

pub(super) struct Assembly<B> {
    pub(super) buffer: B,
    pub(super) owner: Owner,
    /// The last cell's header, with CLP set if any cell had it.
    pub(super) seen: Header,
    pub(super) deadline: Duration,
    /// As its link had it at the start.
    pub(super) finishes: bool,
}

pub(crate) struct Assemblies<B> {
    places: Vec<Option<Assembly<B>>>,
    free: Vec<u16>,
    cursor: usize,
    /// No deadline is earlier than this.
    next_deadline: Option<Duration>,
}

impl<B> Assemblies<B> {
    pub(crate) const MOST: usize = 2048;

    pub(crate) fn new() -> Self {
        Self {
            places: Vec::with_capacity(Self::MOST),
            free: Vec::with_capacity(Self::MOST),
            cursor: 0,
            next_deadline: None,
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Duration> {
        self.next_deadline
    }

    /// Takes an entry's assembly out, to be worked on.
    #[inline]
    pub(super) fn take(&mut self, link: &AssemblyLink, owner: Owner) -> Option<Assembly<B>> {
        let place = link.place.load(Relaxed).checked_sub(1)?;
        link.place.store(0, Relaxed);
        let assembly =
            self.places.get_mut(usize::from(place))?.take_if(|assembly| assembly.owner == owner)?;
        self.free.push(place);
        Some(assembly)
    }

    /// Puts an assembly by. There must be room.
    #[inline]
    pub(super) fn put(&mut self, link: &AssemblyLink, assembly: Assembly<B>) {
        let place = self.free.pop().unwrap_or_else(|| {
            self.places.push(None);
            u16::try_from(self.places.len() - 1).unwrap_or(0)
        });
        self.next_deadline =
            Some(self.next_deadline.map_or(assembly.deadline, |next| next.min(assembly.deadline)));
        self.places[usize::from(place)] = Some(assembly);
        link.place.store(place + 1, Relaxed);
    }

    /// If there is no room, the place among the next few whose loss matters least.
    #[inline]
    pub(super) fn victim(&mut self) -> Option<usize> {
        const SAMPLE: usize = 8;
        if !self.free.is_empty() || self.places.len() < Self::MOST {
            return None;
        }
        self.cursor = (self.cursor + SAMPLE) % Self::MOST;
        (self.cursor..self.cursor + SAMPLE).min_by_key(|&place| {
            self.places[place].as_ref().map(|assembly| (assembly.finishes, assembly.deadline))
        })
    }

    /// Empties a place, and says whether `link` led to it. If not, its entry has been replaced.
    pub(super) fn remove<'a>(
        &mut self,
        place: usize,
        link: impl FnOnce(Owner) -> Option<&'a AssemblyLink>,
    ) -> Option<(Assembly<B>, bool)> {
        let assembly = self.places.get_mut(place)?.take()?;
        self.free.extend(u16::try_from(place));
        let link =
            link(assembly.owner).filter(|link| usize::from(link.place.load(Relaxed)) == place + 1);
        link.iter().for_each(|link| link.place.store(0, Relaxed));
        Some((assembly, link.is_some()))
    }

    /// The first place from `start` on whose time is up. A pass that starts at 0 and goes on to
    /// the end also works out the next deadline.
    pub(super) fn next_expired(&mut self, start: usize, now: Duration) -> Option<usize> {
        if start == 0 {
            self.next_deadline.take_if(|next| *next <= now)?;
        }
        for (place, assembly) in self.places.iter().enumerate().skip(start) {
            match assembly.as_ref().map(|assembly| assembly.deadline) {
                Some(deadline) if deadline <= now => return Some(place),
                Some(deadline) => {
                    self.next_deadline =
                        Some(self.next_deadline.map_or(deadline, |next| next.min(deadline)))
                }
                None => {}
            }
        }
        None
    }
}
