//! The whole of one router's LDP, and what it asks of its driver.

use std::{
    collections::{BTreeMap, HashMap},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use spanwire_model::{Label, Seconds};

use crate::{
    connections::Unclaimed,
    discovery::{HelloTimer, Target},
    labels::{LabelRecord, Labels},
    neighbor::Neighbor,
    prefixes::Prefixes,
    pseudowire::Pseudowires,
    wire::{Code, PduWriter},
};

/// The driver's name for an interface that runs link discovery.
pub type LinkId = usize;

/// One TCP connection. No number is used twice, so news of an old one cannot harm a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ConnectionId(pub(crate) u64);

/// What is fixed while a speaker lives.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The LSR ID and transport address.
    pub router_id: Ipv4Addr,
    pub label_range: [Label; 2],
    /// Counts the times that this router has started.
    pub run: u32,
    pub link_hold_time: Seconds,
    pub targeted_hold_time: Seconds,
    pub keepalive_time: Seconds,
    pub explicit_null: bool,
    pub gtsm: bool,
    /// How long labels are kept across a restart (RFC 3478), if at all.
    pub restart_time: Option<Seconds>,
}

/// Something for the driver to do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Send a datagram to all routers on a link.
    LinkHello(LinkId, Vec<u8>),
    TargetedHello(Ipv4Addr, Vec<u8>),
    /// Answer with [`Speaker::on_connected`] or [`Speaker::on_closed`].
    Connect(ConnectionId, Ipv4Addr),
    Send(ConnectionId, Vec<u8>),
    /// Whether to accept only segments with a time to live of 255.
    Gtsm(ConnectionId, bool),
    /// Close, after what was sent before.
    Close(ConnectionId),
}

/// One router's LDP.
pub struct Speaker {
    pub(crate) settings: Settings,
    pub(crate) now: Instant,
    next_tick: Instant,
    pub(crate) actions: Vec<Action>,
    pub(crate) hello_writer: PduWriter,
    pub(crate) configuration_sequence: u32,
    pub(crate) links: BTreeMap<LinkId, HelloTimer>,
    /// By configured address.
    pub(crate) targets: BTreeMap<Ipv4Addr, Target>,
    /// From LSR ID to configured address, where the two differ.
    pub(crate) aliases: HashMap<Ipv4Addr, Ipv4Addr>,
    /// By LSR ID.
    pub(crate) neighbors: BTreeMap<Ipv4Addr, Neighbor>,
    pub(crate) connections: HashMap<ConnectionId, Ipv4Addr>,
    pub(crate) unclaimed: BTreeMap<ConnectionId, Unclaimed>,
    pub(crate) last_connection: ConnectionId,
    pub(crate) labels: Labels,
    pub(crate) prefixes: Prefixes,
    pub(crate) pseudowires: Pseudowires,
    /// Until when forwarding state from before this router's own restart is kept.
    pub(crate) recovering_until: Option<Instant>,
}

impl Speaker {
    /// Timers are this coarse. Call [`advance`](Self::advance) at least as often.
    pub const TICK: Duration = Duration::from_millis(100);

    pub fn new(settings: Settings, now: Instant) -> Self {
        Self {
            now,
            next_tick: now,
            actions: Vec::new(),
            hello_writer: PduWriter::new(settings.router_id),
            configuration_sequence: settings.run.wrapping_shl(16) + 1,
            links: BTreeMap::new(),
            targets: BTreeMap::new(),
            aliases: HashMap::new(),
            neighbors: BTreeMap::new(),
            connections: HashMap::new(),
            unclaimed: BTreeMap::new(),
            last_connection: ConnectionId(0),
            labels: Labels::new(&settings),
            prefixes: Prefixes::default(),
            pseudowires: Pseudowires::default(),
            recovering_until: None,
            settings,
        }
    }

    /// Moves the clock on. Every other call happens at the time last given here.
    pub fn advance(&mut self, now: Instant) {
        self.now = now;
        if now < self.next_tick {
            return;
        }
        self.next_tick = now + Self::TICK / 2;
        self.run_discovery_timers();
        self.run_connection_timers();
        self.run_restart_timers();
        self.run_pseudowire_timers();
        self.label_waiting_prefixes();
        self.announce_free_labels();
    }

    /// Works out what the calls so far require, and returns it in the order to do it.
    pub fn take_actions(&mut self) -> Vec<Action> {
        self.reconcile_pseudowires();
        for session in self.neighbors.values_mut().filter_map(|neighbor| neighbor.session.as_mut())
        {
            if session.writer.len() != 0 {
                self.actions.push(Action::Send(session.connection, session.writer.take()));
            }
        }
        std::mem::take(&mut self.actions)
    }

    /// Whether a label is signalled, or was so lately that a peer may still be sending under it.
    /// Making such a label static could deliver one customer's packets to another.
    pub fn is_label_signalled(&self, label: Label) -> bool {
        self.labels.is_signalled(label, self.now)
    }

    /// The same for one that an earlier process signalled, even if it has been made static.
    pub fn was_label_signalled_earlier(&self, label: Label) -> bool {
        self.labels.was_signalled_earlier(label, self.now)
    }

    /// Lets the labels of earlier processes rest. Call it before any label is dealt or restored.
    pub fn recall_labels(&mut self, record: LabelRecord) {
        self.labels.recall(record, self.now);
    }

    /// Stands in for the record that earlier runs did not keep, going by the peers and pseudowires
    /// that are configured now.
    pub fn presume_labels(&self) -> LabelRecord {
        let users: usize = self.targets.values().map(|target| target.pseudowires.len()).sum();
        let users = u32::try_from(users).unwrap_or(Label::MAX.get());
        self.labels.presume(self.settings.run, users, self.targets.keys().copied().collect())
    }

    /// A new record for the next process, if one is needed. Ask after each
    /// [`take_actions`](Self::take_actions), and store it before carrying those out.
    pub fn take_label_record(&mut self) -> Option<LabelRecord> {
        self.labels.take_record(self.now)
    }

    /// The record as it stands, without labels that were only about to be dealt.
    pub fn label_record(&mut self) -> LabelRecord {
        self.labels.record(0, self.now)
    }

    /// RFC 5036 section 3.5.8.1: a peer that was refused a label asks for none until it hears this.
    fn announce_free_labels(&mut self) {
        for session in self.neighbors.values_mut().filter_map(Neighbor::operational) {
            if session.refused_labels
                && self.labels.has_free(self.now)
                && !session.ledger.is_rationing()
            {
                session.refused_labels = false;
                session.advise(Code::LABEL_RESOURCES_AVAILABLE.into());
            }
        }
    }

    /// Keeps signalled labels clear of a static one, or stops doing so.
    pub fn set_label_reserved(&mut self, label: Label, reserved: bool) {
        if reserved {
            self.labels.reserve(label, self.now);
        } else {
            self.labels.unreserve(label, self.now);
        }
    }
}
