//! From a configuration to running threads.

use std::{
    net::Ipv4Addr,
    sync::{Arc, atomic::Ordering::Relaxed, mpsc},
    thread::{self, JoinHandle},
};

use anyhow::{Result, anyhow, ensure};
use spanwire_dpdk::{Pool, WorkerThread};
use spanwire_forward::{PortIndex, PortLink, PortSetup, Tables};
use spanwire_model::config::{CellHeader, Config, Idle, Role};
use tracing::{info, warn};

use crate::{
    cores::Cores,
    host::{Host, HostPort},
    kernel::tap::Inlet,
    ports::{Opened, Port, Resources},
    queues::{PortQueues, Threads},
    worker::{Assignment, Route, Worker},
};

/// A port, and the threads that serve it.
pub(crate) struct RunningPort {
    pub(crate) port: Port,
    pub(crate) queues: Arc<PortQueues>,
    needs_workers: Vec<usize>,
    needs_host: bool,
}

/// The threads that have stopped going round.
#[derive(Default)]
pub(crate) struct Stuck {
    pub(crate) workers: Vec<u32>,
    pub(crate) host: bool,
}

/// A dataplane whose workers are running. Dropping it stops them, and then closes the ports.
pub(crate) struct Running {
    pub(crate) address: Ipv4Addr,
    pub(crate) tables: Tables,
    pub(crate) ports: Vec<RunningPort>,
    pub(crate) shared: Arc<Threads>,
    pub(crate) pool: Pool,
    pub(crate) resources: Resources,
    /// By worker.
    pub(crate) cores: Vec<usize>,
    threads: Vec<JoinHandle<()>>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.shared.stop();
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

pub(crate) fn start(config: &Config) -> Result<Running> {
    let cores = Cores::choose(&config.dataplane)?;
    cores.leave_to_workers()?;
    let mut resources = Resources::new(config, &cores)?;
    // DPDK has pinned this thread to one of them.
    cores.leave_to_workers()?;

    let shared = Arc::new(Threads::new(cores.workers.len())?);
    let mut plan = Plan::new(cores.workers.len());
    let mut ports = Vec::new();
    for settings in &config.ports {
        ports.push(plan.add(Port::open(settings, &mut resources)?, &shared)?);
    }
    let tables = Tables::new(config.router_id, &plan.setups, cores.workers.len());
    let host = Host {
        ports: plan.host_ports,
        inlet: open_inlet(config),
        pool: resources.pool(None)?,
        threads: shared.clone(),
    };
    let mut running = Running {
        address: config.router_id,
        tables,
        ports,
        shared,
        pool: host.pool,
        resources,
        cores: cores.workers.clone(),
        threads: Vec::new(),
    };
    running.refresh_ports(&Stuck::default());

    running.threads.push(thread::Builder::new().name("host".into()).spawn(|| host.run())?);
    for (index, (assignment, &core)) in plan.assignments.into_iter().zip(&cores.workers).enumerate()
    {
        running.start_worker(index, assignment, core, config.dataplane.idle)?;
    }
    let Resources { hugepages, eal, .. } = &running.resources;
    info!(workers = ?cores.workers, hugepages, "started on {}", eal.version());
    Ok(running)
}

fn open_inlet(config: &Config) -> Option<Inlet> {
    config.ports.iter().find(|port| port.role == Role::Core && !port.has_twin())?;
    let complain = |error: &_| {
        warn!("labelled packets for this router itself will be dropped: no TUN device: {error}")
    };
    Inlet::open().inspect_err(complain).ok()
}

impl Running {
    /// Looks at every port again, and follows any change into the tables.
    pub(crate) fn refresh_ports(&mut self, stuck: &Stuck) {
        let stuck_worker = |port: &RunningPort| {
            let mut workers = stuck.workers.iter().map(|&worker| worker as usize);
            workers.find(|worker| port.needs_workers.contains(worker))
        };
        // Any pseudowire's packets may arrive on any core port.
        let mut cores =
            self.ports.iter().filter(|running| running.port.settings.role == Role::Core);
        let for_all = cores.find_map(stuck_worker);
        for running in &mut self.ports {
            let shared_fate = for_all.filter(|_| running.port.settings.role == Role::Attachment);
            let thread = match stuck_worker(running).or(shared_fate) {
                Some(worker) => Some(format!("the worker on core {}", self.cores[worker])),
                None => (stuck.host && running.needs_host).then(|| "the host thread".to_owned()),
            };
            let RunningPort { port, queues, .. } = running;
            if port.refresh(thread.as_deref()) {
                let link = PortLink { mac: port.condition.mac, mtu: port.condition.mtu };
                self.tables.set_port_link(queues.index, link);
            }
            queues.disabled.store(!port.settings.enabled, Relaxed);
        }
    }

    fn start_worker(
        &mut self,
        index: usize,
        assignment: Vec<Assignment>,
        core: usize,
        idle: Idle,
    ) -> Result<()> {
        let (shared, tables) = (self.shared.clone(), self.tables.workers()[index].clone());
        let pool = self.pool;
        let (report, started) = mpsc::channel();
        let prepare = move || {
            ensure!(
                core_affinity::set_for_current(core_affinity::CoreId { id: core }),
                "cannot pin a worker to core {core}"
            );
            Ok(WorkerThread::register()?)
        };
        let work = move || match prepare() {
            Ok(_registered) => {
                let worker = Worker::new(index, assignment, pool, shared, tables);
                let _ = report.send(Ok(()));
                worker.run(idle);
            }
            Err(error) => drop(report.send(Err(error))),
        };
        self.threads.push(thread::Builder::new().name(format!("worker-{core}")).spawn(work)?);
        started.recv().map_err(|_| anyhow!("the worker on core {core} did not start"))?
    }
}

/// Deals the ports' queues out to the workers.
struct Plan {
    /// By worker.
    assignments: Vec<Vec<Assignment>>,
    setups: Vec<PortSetup>,
    host_ports: Vec<HostPort>,
    /// The worker whose turn it is to take a receive queue.
    turn: usize,
}

impl Plan {
    fn new(workers: usize) -> Self {
        let assignments = (0..workers).map(|_| Vec::new()).collect();
        Self { assignments, setups: Vec::new(), host_ports: Vec::new(), turn: 0 }
    }

    fn add(&mut self, opened: Opened<Port>, threads: &Threads) -> Result<RunningPort> {
        let (index, workers) = (PortIndex::try_from(self.setups.len())?, self.assignments.len());
        let first = self.turn;
        let mut receivers: Vec<_> = (0..workers).map(|_| Vec::new()).collect();
        let mut pollers = Vec::new();
        for receiver in opened.receivers {
            receivers[self.turn].push(receiver);
            pollers.push(self.turn);
            self.turn = (self.turn + 1) % workers;
        }
        if pollers.is_empty() {
            pollers.push(first);
            self.turn = (self.turn + 1) % workers;
        }
        // Transmit queues go first to the workers that do not receive from this port: they are
        // the ones with traffic for it.
        let worker_at = |place: usize| (self.turn + place) % workers;
        let senders: Vec<_> = (0..opened.transmitters.len().min(workers)).map(worker_at).collect();
        let home =
            if senders.contains(&first) { first } else { *senders.first().unwrap_or(&first) };
        let settings = &opened.control.settings;
        let queues = Arc::new(PortQueues::new(index, settings, home, workers, &threads.spare));
        let mut transmitters = opened.transmitters.into_iter();
        for place in 0..workers {
            let route = match (transmitters.next(), place.checked_rem(senders.len())) {
                (Some(transmitter), _) => Route::Own(transmitter),
                (None, Some(holder)) => Route::Worker(senders[holder]),
                (None, None) if opened.bearer.is_some() => Route::Host,
                (None, None) => Route::Closed,
            };
            let worker = worker_at(place);
            let receivers = std::mem::take(&mut receivers[worker]);
            self.assignments[worker].push(Assignment { port: queues.clone(), receivers, route });
        }
        self.setups.push(PortSetup {
            role: settings.role,
            media: settings.media,
            vlan: settings.vlan,
            vlan_ethertype: settings.vlan_ethertype.unwrap_or_default().get(),
            has_twin: settings.has_twin(),
            long_addresses: settings.address_length == Some(4),
            flow_control_field: settings.cell_header == Some(CellHeader::Uni),
            check_aal5_crc: settings.check_aal5_crc.unwrap_or(true),
            ilmi: settings.ilmi,
            pollers: pollers.iter().map(|&worker| worker.try_into()).collect::<Result<_, _>>()?,
        });
        let port = opened.control;
        let needs_host = opened.bearer.is_some() || port.twin.is_some() || port.line.is_some();
        let (twin, line) = (port.twin.clone(), port.line.clone());
        self.host_ports.push(HostPort::new(queues.clone(), twin, opened.bearer, line));
        // Where each worker has a transmit queue, none depends on another's.
        let mut needs_workers = pollers;
        needs_workers.extend(senders.iter().filter(|_| senders.len() < workers));
        Ok(RunningPort { port, queues, needs_workers, needs_host })
    }
}
