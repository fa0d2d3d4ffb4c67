//! The router. Data runs one way through it: intent, signalling, resolution, entries.
//!
//! An event only records a fact and marks what depends on it. [`Router::settle`] then works out
//! what should be signalled and installed, so a reconnect is an ordinary update.

mod advertising;
mod backlog;
mod baselines;
mod commands;
mod commit;
mod evaluation;
mod intent;
mod numbering;
mod programming;
mod reason;
mod resolution;
mod resting;
mod takeover;
mod views;
mod watchers;
mod wires;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use anyhow::Result;
use baselines::Baselines;
pub(crate) use intent::{Change, Origin, Outcome, Refusal, Subject};
use programming::Dataplane;
pub(crate) use reason::REASON_CODES;
use resolution::{Transit, Tunnel};
use spanwire_ldp::{ConnectionId, LinkId, PseudowireHandle, Settings, Speaker};
use spanwire_model::{
    Label, Name,
    config::{Claims, Config, Peer},
};
pub(crate) use watchers::Mail;
use watchers::Watchers;
use wires::Wires;

use crate::{
    dataplane,
    kernel::{InterfaceIndex, Neighbors, News, Prober, Topology},
    label_journal::LabelJournal,
    store::Store,
    transport::{self, Transport},
};

/// A remote PE that is described, or that pseudowires lead to.
struct Remote {
    /// With who described it, unless it has the defaults.
    settings: (Peer, Option<Origin>),
    wires: BTreeSet<PseudowireHandle>,
    tunnel: Tunnel,
}

pub(crate) struct Router {
    /// The file, without its peers and pseudowires.
    config: Config,
    store: Store,
    journal: LabelJournal,
    /// The static pseudowires that wait, because an earlier process signalled their labels.
    resting: BTreeSet<PseudowireHandle>,
    claims: Claims,
    /// The ports that an operator has taken down by command.
    shut_ports: BTreeSet<Name>,
    wires: Wires,
    /// The signalled pseudowires whose sequence numbers a dataplane has been counting.
    numbered: BTreeSet<PseudowireHandle>,
    remotes: BTreeMap<Ipv4Addr, Remote>,
    speaker: Speaker,
    transport: Transport,
    links: BTreeSet<LinkId>,
    topology: Topology,
    neighbors: Neighbors,
    prober: Prober,
    /// The next hops that tunnels and transit labels use.
    next_hops: BTreeSet<(InterfaceIndex, Ipv4Addr)>,
    transit: BTreeMap<Label, Transit>,
    dataplane: Dataplane,
    /// Keeps a stopping dataplane forwarding until the peers have heard.
    reprieve: Option<dataplane::Reprieve>,
    pub(crate) baselines: Baselines,
    watchers: Watchers,
    /// What has to be worked out again.
    advertising_outdated: bool,
    resolution_outdated: bool,
    outdated: BTreeSet<PseudowireHandle>,
    next_chores: Instant,
}

impl Router {
    pub(crate) fn new(
        config: Config,
        (topology, neighbors): (Topology, Neighbors),
        transport: Transport,
    ) -> Result<Self> {
        let (store, now) = (Store::open(&config.state_dir)?, Instant::now());
        let ldp = &config.ldp;
        let settings = Settings {
            router_id: config.router_id,
            label_range: config.mpls.label_range,
            run: store.run(),
            link_hold_time: ldp.link_hold_time,
            targeted_hold_time: ldp.targeted_hold_time,
            keepalive_time: ldp.keepalive_time,
            explicit_null: ldp.explicit_null,
            gtsm: ldp.gtsm,
            restart_time: ldp.graceful_restart.then_some(ldp.restart_time),
        };
        let mut router = Self {
            config: config.without_services(),
            store,
            journal: LabelJournal::new(&config.run_dir),
            resting: BTreeSet::new(),
            claims: Claims::default(),
            shut_ports: BTreeSet::new(),
            wires: Wires::default(),
            numbered: BTreeSet::new(),
            remotes: BTreeMap::new(),
            speaker: Speaker::new(settings, now),
            transport,
            links: BTreeSet::new(),
            topology,
            neighbors,
            prober: Prober::new()?,
            next_hops: BTreeSet::new(),
            transit: BTreeMap::new(),
            dataplane: Dataplane::default(),
            reprieve: None,
            baselines: Baselines::default(),
            watchers: Watchers::default(),
            advertising_outdated: true,
            resolution_outdated: true,
            outdated: BTreeSet::new(),
            next_chores: now,
        };
        router.load(config)?;
        router.doubt_numbering();
        router.recall_labels()?;
        Ok(router)
    }

    /// Brings the clock up to date before an event.
    pub(crate) fn at_present(&mut self) -> &mut Self {
        self.speaker.advance(Instant::now());
        self
    }

    pub(crate) fn on_tick(&mut self) {
        if self.reprieve.is_some() && !self.transport.is_sending() {
            self.reprieve = None;
        }
        let now = Instant::now();
        if now >= self.next_chores {
            self.next_chores = now + Duration::from_secs(1);
            self.transport.tend(&self.links);
            self.journal.retry(&mut self.store, now);
            self.wake_static_labels();
            self.next_hops.iter().for_each(|&next_hop| self.keep_resolved(next_hop));
        }
    }

    pub(crate) fn on_ldp(&mut self, events: impl Iterator<Item = transport::Event>) {
        events.for_each(|event| self.transport.deliver(event, &mut self.speaker));
    }

    pub(crate) fn on_kernel(&mut self, news: News) {
        match news {
            News::Topology(topology) => {
                let before = std::mem::replace(&mut self.topology, topology);
                let appeared = self
                    .topology
                    .routes
                    .iter()
                    .filter(|(prefix, route)| before.routes.get(prefix) != Some(route));
                appeared.for_each(|(&prefix, _)| self.speaker.on_route(prefix));
                self.advertising_outdated |= before != self.topology;
            }
            News::Neighbors(neighbors) => {
                let before = std::mem::replace(&mut self.neighbors, neighbors);
                let mac =
                    |table: &Neighbors, next_hop| table.get(next_hop).map(|neighbor| neighbor.mac);
                self.resolution_outdated |=
                    self.next_hops.iter().any(|hop| mac(&before, hop) != mac(&self.neighbors, hop));
            }
        }
    }

    pub(crate) fn on_dataplane(&mut self, event: dataplane::Event) {
        match event {
            dataplane::Event::Attached { client, batches, report, found, first } => {
                // Its counters may have started again.
                self.baselines = Baselines::default();
                self.attach(*client, batches, report);
                self.remove_unwanted(&found);
                if first {
                    self.take_over(found);
                } else {
                    self.check_numbering(&found);
                }
            }
            dataplane::Event::Report(report) => self.on_report(report),
            dataplane::Event::Programmed(response) => self.on_programmed(&response),
            dataplane::Event::Stopping(reprieve) => {
                self.reprieve = Some(reprieve);
                self.detach(dataplane::STOPPED.to_owned());
            }
            dataplane::Event::Detached(why) => self.detach(why),
        }
    }

    /// Works out everything that follows from the events so far, and sets it going.
    pub(crate) fn settle(&mut self) {
        if std::mem::take(&mut self.advertising_outdated) {
            self.advertise();
            self.resolution_outdated = true;
        }
        if std::mem::take(&mut self.resolution_outdated) | self.speaker.take_prefixes_changed() {
            self.resolve();
        }
        self.announce_surroundings();
        self.signal_statuses();
        // Messages leave first, so that the peers do their part while we do ours.
        let actions = self.speaker.take_actions();
        if let Some(record) = self.speaker.take_label_record() {
            self.journal.write(&record, &mut self.store);
        }
        self.transport.carry_out(actions, &mut self.speaker);
        self.evaluate();
        self.publish_events();
        self.send_batch();
    }

    /// Gives up the labels that will not outlast this process. No peer hears of it yet.
    pub(crate) fn prepare_to_stop(&mut self) {
        self.speaker.close_sessions_without_graceful_restart();
        self.drop_paths_that_end_with_sessions();
    }

    /// In place of [`settle`](Self::settle) from then on. False once the dataplane has everything.
    pub(crate) fn finish_programming(&mut self) -> bool {
        self.signal_statuses();
        self.evaluate();
        self.send_batch();
        self.dataplane.has_batch_in_flight()
    }

    /// Says goodbye to the peers, and returns the connections that are closing.
    pub(crate) fn shut_down(&mut self) -> BTreeSet<ConnectionId> {
        self.speaker.shut_down(self.dataplane.client().is_some());
        let actions = self.speaker.take_actions();
        self.journal.write(&self.speaker.label_record(), &mut self.store);
        self.transport.finish(actions, &mut self.speaker)
    }
}
