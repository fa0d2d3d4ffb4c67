//! Entries by DLCI or by VPI and VCI: too many for one array, so in pages made when first needed.

use std::sync::OnceLock;

use crate::{
    entry::pseudowire::Ingress,
    rcu::{Epoch, Slot},
};

const PAGE: usize = 1024;

type Page = Box<[Slot<Ingress>; PAGE]>;

/// Reading a `OnceLock` takes no lock; only the writer ever fills one.
pub(crate) struct Sparse(Box<[OnceLock<Page>]>);

impl Sparse {
    pub(super) fn new(key_bits: u32) -> Self {
        Self((0..(1usize << key_bits) / PAGE).map(|_| OnceLock::new()).collect())
    }

    #[inline]
    pub(crate) fn get<'a>(&'a self, key: u32, epoch: &'a Epoch) -> Option<&'a Ingress> {
        self.0.get(key as usize / PAGE)?.get()?[key as usize % PAGE].get(epoch)
    }

    pub(super) fn slot(&self, key: u32) -> &Slot<Ingress> {
        &self.0[key as usize / PAGE].get_or_init(Slot::array)[key as usize % PAGE]
    }
}
