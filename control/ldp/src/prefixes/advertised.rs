//! The addresses and prefix labels of one neighbour.

use std::{
    collections::{BTreeSet, HashMap},
    net::Ipv4Addr,
};

use ipnet::Ipv4Net;
use spanwire_model::Label;

pub(super) const MOST_ADDRESSES: usize = 16_384;
/// Beyond this, only labels that this router has a use for are kept.
pub(super) const MOST_MAPPINGS: usize = 250_000;

#[derive(Debug, Default)]
pub(crate) struct Advertised {
    addresses: BTreeSet<Ipv4Addr>,
    /// Where its link hellos come from. Some routers leave these out of their Address messages.
    link_sources: BTreeSet<Ipv4Addr>,
    labels: HashMap<Ipv4Net, Label>,
    /// It has said that this is all.
    complete: bool,
}

impl Advertised {
    pub(crate) fn addresses(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.addresses.iter().copied()
    }

    /// Every address by which it is known as a next hop, some of them twice.
    pub(crate) fn next_hops(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.addresses().chain(self.link_sources.iter().copied())
    }

    /// How good its claim to an address is. Zero is none.
    pub(crate) fn claim(&self, address: Ipv4Addr) -> u8 {
        2 * u8::from(self.link_sources.contains(&address))
            + u8::from(self.addresses.contains(&address))
    }

    /// False if it now has too many.
    pub(super) fn add_address(&mut self, address: Ipv4Addr) -> bool {
        self.addresses.insert(address);
        self.addresses.len() <= MOST_ADDRESSES
    }

    pub(super) fn remove_address(&mut self, address: Ipv4Addr) {
        self.addresses.remove(&address);
    }

    /// Returns whether they have changed.
    pub(super) fn set_link_sources(&mut self, sources: BTreeSet<Ipv4Addr>) -> bool {
        std::mem::replace(&mut self.link_sources, sources) != self.link_sources
    }

    pub(crate) fn mapping_count(&self) -> usize {
        self.labels.len()
    }

    pub(super) fn label(&self, prefix: Ipv4Net) -> Option<Label> {
        self.labels.get(&prefix).copied()
    }

    pub(super) fn has_room_for(&self, prefix: Ipv4Net) -> bool {
        self.labels.len() < MOST_MAPPINGS || self.labels.contains_key(&prefix)
    }

    /// Returns the label that this replaces, if that was another.
    pub(super) fn map(&mut self, prefix: Ipv4Net, label: Label) -> Option<Label> {
        self.labels.insert(prefix, label).filter(|&before| before != label)
    }

    /// `None` means any. Returns the steps that it took.
    pub(super) fn withdraw(&mut self, prefix: Option<Ipv4Net>, label: Option<Label>) -> usize {
        match (prefix, label) {
            (Some(prefix), _) if label.is_none() || label == self.label(prefix) => {
                self.labels.remove(&prefix);
            }
            (Some(_), _) => {}
            (None, None) => self.labels = HashMap::new(),
            (None, Some(label)) => {
                // Passing over an entry is far quicker than a step.
                let steps = self.labels.capacity() / 64;
                self.labels.retain(|_, other| *other != label);
                return steps;
            }
        }
        0
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.complete
    }

    /// Returns whether that is news.
    pub(super) fn set_complete(&mut self) -> bool {
        !std::mem::replace(&mut self.complete, true)
    }

    /// Adds what an earlier session taught, as far as the limits allow or it is `needed`.
    pub(super) fn inherit(&mut self, earlier: Self, needed: impl Fn(Ipv4Net) -> bool) {
        if self.addresses.union(&earlier.addresses).count() <= MOST_ADDRESSES {
            self.addresses.extend(earlier.addresses);
        }
        if self.link_sources.is_empty() {
            self.link_sources = earlier.link_sources;
        }
        for (prefix, label) in earlier.labels {
            if self.labels.len() < MOST_MAPPINGS || needed(prefix) {
                self.labels.entry(prefix).or_insert(label);
            }
        }
    }
}
