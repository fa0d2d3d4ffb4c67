//! The router, with the sockets, threads and clock that it does without.

use std::{
    collections::BTreeSet,
    sync::{Arc, mpsc::Sender},
    time::{Duration, Instant, SystemTime},
};

use spanwire_api::{dataplane::ProgramRequest, v1};
use spanwire_ldp::{ConnectionId, LabelRecord};
use spanwire_router::{
    Accepted, DataplaneEvent, Proposal, Refusal, Router, Verdict, View, kernel::KernelChange,
};
use tokio::sync::{mpsc, oneshot};

use crate::{
    baselines::Baselines,
    dataplane::{self, Client, Reprieve},
    kernel::Kernel,
    keys::Keys,
    ldp_sockets::LdpSockets,
    transport,
    watchers::{Subscription, Watchers},
};

pub(crate) struct Driver {
    router: Router,
    sockets: LdpSockets,
    kernel: Kernel,
    dataplane: Option<(Client, mpsc::Sender<ProgramRequest>)>,
    /// Keeps a stopping dataplane forwarding until the peers have heard.
    reprieve: Option<Reprieve>,
    label_journal: Sender<LabelRecord>,
    /// Whoever waits to hear how the change under way has gone.
    verdict: Option<oneshot::Sender<Verdict>>,
    baselines: Baselines,
    watchers: Watchers,
    next_chores: Instant,
}

impl Driver {
    pub(crate) fn new(
        mut router: Router,
        keys: &Keys,
        mut sockets: LdpSockets,
        kernel: Kernel,
        label_journal: Sender<LabelRecord>,
    ) -> Self {
        sockets.set_keys(keys, router.speaker());
        Self {
            router,
            sockets,
            kernel,
            dataplane: None,
            reprieve: None,
            label_journal,
            verdict: None,
            baselines: Baselines::default(),
            watchers: Watchers::default(),
            next_chores: Instant::now(),
        }
    }

    pub(crate) fn view(&self) -> View<'_> {
        self.router.view()
    }

    /// For an operator's commands.
    pub(crate) fn router(&mut self) -> &mut Router {
        &mut self.router
    }

    pub(crate) fn baselines(&mut self) -> &mut Baselines {
        &mut self.baselines
    }

    pub(crate) fn subscribe(&mut self) -> Option<(Vec<v1::Event>, Arc<Subscription>)> {
        self.watchers.subscribe(&mut self.router)
    }

    pub(crate) fn dataplane_client(&self) -> Option<Client> {
        self.dataplane.as_ref().map(|(client, _)| client.clone())
    }

    pub(crate) fn has_dataplane(&self) -> bool {
        self.dataplane.is_some()
    }

    pub(crate) fn neighbors(&self) -> Vec<v1::Neighbor> {
        self.view().neighbors(|address| self.sockets.has_key(address))
    }

    pub(crate) fn propose(
        &mut self,
        proposal: Proposal,
    ) -> Result<oneshot::Receiver<Verdict>, Refusal> {
        self.router.propose(proposal)?;
        Ok(self.next_verdict())
    }

    pub(crate) fn commit(&mut self, accepted: Accepted, keys: &Keys) -> oneshot::Receiver<Verdict> {
        self.watchers.note_peer_settings(accepted.change());
        if let Some(settings) = accepted.settings() {
            self.baselines.keep_ports(&settings.ports);
        }
        self.baselines.forget_deleted(accepted.change());
        self.sockets.set_keys(keys, self.router.speaker());
        self.router.set_socket_trouble(self.sockets.trouble());
        self.router.commit(accepted);
        self.next_verdict()
    }

    pub(crate) fn abandon(&mut self, accepted: Accepted) -> oneshot::Receiver<Verdict> {
        self.router.abandon(accepted);
        self.next_verdict()
    }

    fn next_verdict(&mut self) -> oneshot::Receiver<Verdict> {
        let (sender, verdict) = oneshot::channel();
        self.verdict = Some(sender);
        verdict
    }

    /// Brings the clock up to date before an event.
    pub(crate) fn at_present(&mut self) -> &mut Self {
        self.router.set_time(Instant::now(), SystemTime::now());
        self
    }

    pub(crate) fn on_ldp(&mut self, event: transport::Event) {
        self.sockets.deliver(event, self.router.speaker());
    }

    pub(crate) fn on_kernel(&mut self, changes: Vec<KernelChange>) {
        self.router.on_kernel(changes);
    }

    pub(crate) fn on_labels_stored(&mut self) {
        self.sockets.on_record_stored();
    }

    pub(crate) fn on_dataplane(&mut self, event: dataplane::Event) {
        let news = match event {
            dataplane::Event::Attached { client, batches, report, found, first } => {
                // Its counters may have started again.
                self.baselines = Baselines::default();
                self.dataplane = Some((*client, batches));
                DataplaneEvent::Attached { report, found, first }
            }
            dataplane::Event::Stopping(reprieve) => {
                self.reprieve = Some(reprieve);
                DataplaneEvent::Detached(dataplane::STOPPED.to_owned())
            }
            dataplane::Event::News(news) => news,
        };
        if let DataplaneEvent::Detached(_) = news {
            self.dataplane = None;
        }
        self.router.on_dataplane(news);
    }

    pub(crate) fn on_tick(&mut self) {
        if self.reprieve.is_some() && !self.router.has_work() && !self.sockets.is_sending() {
            self.reprieve = None;
        }
        let now = Instant::now();
        if now >= self.next_chores {
            self.next_chores = now + Duration::from_secs(1);
            self.sockets.tend(None);
            self.router.set_socket_trouble(self.sockets.trouble());
        }
    }

    /// Works out a slice of what follows from the events so far, and sets it going.
    pub(crate) fn turn(&mut self) {
        let verdict = self.router.advance_change();
        while let Some(needs) = self.router.take_kernel_needs() {
            self.router.on_kernel(self.kernel.follow(needs));
        }
        self.watchers.publish(&mut self.router);
        self.watchers.survey(self.router.view());
        let output = self.router.settle();
        if output.links.is_some() {
            self.sockets.tend(output.links);
            self.router.set_socket_trouble(self.sockets.trouble());
        }
        if let Some(record) = output.label_record {
            self.store_labels(record);
        }
        self.sockets.carry_out(output.actions, self.router.speaker());
        if let Some((batch, (_, batches))) = output.batch.zip(self.dataplane.as_ref()) {
            // The channel has room, or it is closed and we are about to hear that.
            let _ = batches.try_send(batch);
        }
        self.watchers.publish(&mut self.router);
        if let Some(verdict) = verdict
            && let Some(waiting) = self.verdict.take()
        {
            // It is gone only if the process is stopping.
            let _ = waiting.send(verdict);
        }
    }

    fn store_labels(&mut self, record: LabelRecord) {
        if self.label_journal.send(record).is_ok() {
            self.sockets.on_record_due();
        }
    }

    pub(crate) fn is_storing_labels(&self) -> bool {
        self.sockets.awaits_record()
    }

    /// Ends the sessions. The peers hear of it once the last record of labels is stored.
    pub(crate) fn shut_down(&mut self) {
        let (actions, record) = self.router.shut_down();
        self.store_labels(record);
        self.sockets.carry_out(actions, self.router.speaker());
    }

    /// Returns the connections that are closing.
    pub(crate) fn close_sockets(&mut self) -> BTreeSet<ConnectionId> {
        self.sockets.finish(self.router.speaker())
    }
}
