//! The service thread: the one writer of the tables. It also watches the ports.

mod captures;
mod entries;
mod grpc;
mod installed;
mod readings;
mod session_labels;
mod watchdog;

use std::{
    collections::BTreeMap,
    hash::BuildHasher,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use captures::Captures;
use entries::Target;
use installed::Installed;
use spanwire_api::{
    Claim,
    daemon::{Request, Signals},
    dataplane::{ProgramRequest, ProgramResponse, Report},
};
use spanwire_forward::Carrier;
use tokio::sync::{mpsc, watch};
use tonic::Status;
use tracing::{info, warn};
use watchdog::Watchdog;

use crate::{
    kernel::tunnel_sink,
    startup::{Running, Stuck},
};

/// How often ports are looked at. Asking, unlike listening for events, cannot miss a lasting change.
const TICK: Duration = Duration::from_millis(50);

/// How long a stop waits for the control process to tell its peers, which may take a twin.
const LAST_WORDS: Duration = Duration::from_secs(2);

type Job = Box<dyn FnOnce(&mut Service) + Send>;

struct Service {
    running: Running,
    /// To the control process that attached last. Replacing it ends the stream to any other.
    reports: watch::Sender<Report>,
    tunnel_sinks: BTreeMap<Carrier, Option<socket2::Socket>>,
    installed: Installed,
    captures: Captures,
    watchdog: Watchdog,
    stuck: Stuck,
    /// When a control process was last attached, until its entries have expired.
    last_attached: Option<Instant>,
    restart_time: Duration,
    /// Some entry may have a label that ends with its LDP session.
    has_session_labels: bool,
    /// When a stop was asked for.
    stopping: Option<Instant>,
}

/// Serves until asked to stop.
pub(crate) async fn serve(running: Running, claim: &Claim, restart_time: Duration) -> Result<()> {
    let mut signals = Signals::listen()?;
    let (jobs, mut queue) = mpsc::channel::<Job>(16);
    let mut server = tokio::spawn(grpc::serve(jobs, claim.listen()?));
    let mut service = Service {
        running,
        reports: watch::Sender::default(),
        tunnel_sinks: BTreeMap::new(),
        installed: Installed::default(),
        captures: Captures::default(),
        watchdog: Watchdog::default(),
        stuck: Stuck::default(),
        last_attached: None,
        restart_time,
        has_session_labels: false,
        stopping: None,
    };
    let mut ticks = tokio::time::interval(TICK);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    while !service.may_stop() {
        tokio::select! {
            Some(job) = queue.recv() => job(&mut service),
            _ = ticks.tick() => {
                service.stuck = service.watchdog.look(&service.running, TICK);
                if service.reports.receiver_count() == 0 {
                    service.end_sessions();
                }
                service.tick();
            }
            ended = &mut server => return ended?.context("the gRPC server failed"),
            request = signals.next() => match request {
                Request::Stop => {
                    service.stopping.get_or_insert_with(Instant::now);
                    service.tick();
                }
                Request::Reload => info!("nothing to reload here: spanwire-control reloads the file"),
            },
        }
    }
    Ok(())
}

impl Service {
    fn may_stop(&self) -> bool {
        let attached = self.reports.receiver_count() > 0;
        self.stopping.is_some_and(|since| !attached || since.elapsed() >= LAST_WORDS)
    }

    /// The control process has gone, and its LDP sessions with it.
    fn end_sessions(&mut self) {
        if !self.has_session_labels {
            return;
        }
        let updates = session_labels::stop_using(self.installed.list(&self.running.tables));
        let session = self.reports.borrow().session;
        // If it went in the middle of a change, its successor ends that.
        let request = ProgramRequest {
            session,
            entries: Some(updates),
            more_follows: true,
            ..ProgramRequest::default()
        };
        if let Err(status) = self.program(request) {
            warn!("cannot stop using the labels of ended sessions: {}", status.message());
        }
        self.has_session_labels = false;
    }

    fn tick(&mut self) {
        self.running.refresh_ports(&self.stuck);
        self.running.tables.tidy();
        self.captures.forget_ended(&self.running);
        if self.reports.receiver_count() > 0 {
            self.last_attached = Some(Instant::now());
        } else if self.last_attached.take_if(|since| since.elapsed() >= self.restart_time).is_some()
        {
            warn!(
                "no control process has attached for {} s, so signalled labels are no longer used",
                self.restart_time.as_secs()
            );
            self.update(Installed::expire);
        }
        let ports = self.running.ports.iter().map(|running| running.port.describe()).collect();
        let session = self.reports.borrow().session;
        let latest = Report {
            session,
            ports,
            faults: readings::faults(&self.running),
            stuck_workers: self.stuck.workers.clone(),
            stopping: self.stopping.is_some(),
        };
        self.reports.send_if_modified(|report| std::mem::replace(report, latest) != *report);
    }

    fn attach(&mut self) -> watch::Receiver<Report> {
        self.end_sessions();
        // Random, so that no other run of this program has had the same.
        let session = std::hash::RandomState::new().hash_one(()) | 1;
        self.reports = watch::Sender::new(Report { session, ..Report::default() });
        self.installed.mark_stale();
        self.tick();
        info!("the control process has attached");
        self.reports.subscribe()
    }

    fn program(&mut self, request: ProgramRequest) -> Result<ProgramResponse, Status> {
        if request.session == 0 || request.session != self.reports.borrow().session {
            return Err(Status::failed_precondition(
                "this batch is not from the latest attachment",
            ));
        }
        for update in &request.ports {
            let port = self.running.ports.get_mut(update.port as usize);
            port.ok_or_else(|| Status::invalid_argument("no such port"))?
                .port
                .set_enabled(update.enabled);
        }
        let mut tunnels_change = request.remove_stale;
        if let Some(entries) = &request.entries {
            self.has_session_labels |= session_labels::are_in(entries);
            tunnels_change |= !entries.tunnels.is_empty();
        }
        let ports_change = !request.ports.is_empty();
        let response = self.update(|installed, target| installed.program(target, request));
        // The next batch can then use the room of what this one replaced.
        self.running.tables.tidy();
        self.captures.follow_tables(&self.running);
        if tunnels_change {
            self.open_tunnel_sinks();
        }
        if ports_change {
            self.tick();
        }
        Ok(response)
    }

    fn update<T>(&mut self, change: impl FnOnce(&mut Installed, &mut Target<'_>) -> T) -> T {
        let Running { tables, ports, shared, .. } = &mut self.running;
        let mut target = Target {
            tables,
            lines: ports.iter().map(|running| running.port.line.clone()).collect(),
            now: shared.started.elapsed(),
            wait_for_workers: &|| shared.wait_for_workers(),
        };
        change(&mut self.installed, &mut target)
    }

    fn open_tunnel_sinks(&mut self) {
        for carrier in [Carrier::Gre, Carrier::Udp] {
            if !self.running.tables.uses_carrier(carrier) {
                self.tunnel_sinks.remove(&carrier);
                continue;
            }
            self.tunnel_sinks.entry(carrier).or_insert_with(|| {
                let complain = |error: &_| {
                    warn!(
                        "the kernel may answer {carrier:?} tunnel packets with ICMP errors: {error}"
                    )
                };
                tunnel_sink::open(carrier, self.running.address).inspect_err(complain).ok()
            });
        }
    }
}
