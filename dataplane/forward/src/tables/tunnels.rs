//! Tunnels. Pseudowires point at their tunnel's buckets, so moving it touches none of them.

use std::{net::Ipv4Addr, sync::Arc};

use spanwire_model::{Label, PATH_BUCKETS, path_of_bucket};

use super::{Refusal, Tables};
use crate::{Carrier, NextHop, ip_tunnel::Sources, path::Path, slot::Slot};

/// How to reach one remote PE.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TunnelSpec {
    /// An IP carrier also lets that PE send to us that way.
    pub carrier: Carrier,
    /// The equal-cost paths, each with its labels, outermost first. There may be none.
    pub paths: Vec<(NextHop, Vec<Label>)>,
}

#[derive(Default)]
pub(super) struct Record {
    /// `None` while only pseudowires keep the record.
    pub(super) spec: Option<TunnelSpec>,
    pub(super) buckets: [Arc<Slot<Path>>; PATH_BUCKETS],
}

impl Record {
    pub(super) fn is_needed(&self) -> bool {
        self.spec.is_some() || self.buckets.iter().any(|bucket| Arc::strong_count(bucket) > 1)
    }

    fn ip_carrier(&self) -> Option<Carrier> {
        self.spec.as_ref().map(|spec| spec.carrier).filter(|&carrier| carrier != Carrier::Mpls)
    }
}

impl Tables {
    pub fn set_tunnel(&mut self, peer: Ipv4Addr, spec: TunnelSpec) -> Result<(), Refusal> {
        let paths = self.build_paths(peer, &spec)?;
        self.install_tunnel(peer, Some(spec), &paths);
        Ok(())
    }

    pub fn remove_tunnel(&mut self, peer: Ipv4Addr) {
        self.install_tunnel(peer, None, &[]);
    }

    /// Whether any tunnel uses `carrier`, if it is an IP one.
    pub fn uses_carrier(&self, carrier: Carrier) -> bool {
        self.tunnels.values().any(|record| record.ip_carrier() == Some(carrier))
    }

    fn build_paths(&self, peer: Ipv4Addr, spec: &TunnelSpec) -> Result<Vec<Arc<Path>>, Refusal> {
        let build = |(hop, labels): &(NextHop, Vec<Label>)| {
            if spec.carrier != Carrier::Mpls && !labels.is_empty() {
                return Err(Refusal("an IP tunnel has no labels"));
            }
            let path =
                Path::new(*hop, self.link_of(*hop)?, spec.carrier, labels, (self.address, peer));
            path.map(Arc::new).ok_or(Refusal("the tunnel has too many labels"))
        };
        spec.paths.iter().take(PATH_BUCKETS).map(build).collect()
    }

    fn install_tunnel(&mut self, peer: Ipv4Addr, spec: Option<TunnelSpec>, paths: &[Arc<Path>]) {
        let record = self.tunnels.entry(peer).or_default();
        for (index, bucket) in record.buckets.iter().enumerate() {
            bucket.set(path_of_bucket(paths, index).cloned(), &mut self.graveyard);
        }
        let carrier = record.ip_carrier();
        record.spec = spec;
        if record.ip_carrier() != carrier {
            self.publish_sources();
        }
    }

    fn publish_sources(&mut self) {
        let source = |(&peer, record): (&Ipv4Addr, &Record)| Some((peer, record.ip_carrier()?));
        let mut sources: Vec<_> = self.tunnels.iter().filter_map(source).collect();
        sources.sort_unstable();
        let sources = Arc::new(Sources(sources));
        for worker in &self.workers {
            worker.sources.set(Some(sources.clone()), &mut self.graveyard);
        }
    }

    pub(super) fn rebuild_tunnels(&mut self) {
        let spec = |(&peer, record): (&Ipv4Addr, &Record)| Some((peer, record.spec.clone()?));
        for (peer, spec) in self.tunnels.iter().filter_map(spec).collect::<Vec<_>>() {
            if let Ok(paths) = self.build_paths(peer, &spec) {
                self.install_tunnel(peer, Some(spec), &paths);
            }
        }
    }
}
