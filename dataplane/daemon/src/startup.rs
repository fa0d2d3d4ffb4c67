//! From a configuration to running threads.

use std::{
    net::Ipv4Addr,
    sync::{Arc, atomic::Ordering::Relaxed, mpsc},
    thread::{self, JoinHandle},
};

use anyhow::{Result, anyhow, ensure};
use spanwire_dpdk::{Pool, WorkerThread};
use spanwire_forward::{PortIndex, PortSetup, Tables, WorkerIndex};
use spanwire_model::{
    Media,
    config::{CellHeader, Config, Idle, Role},
};
use tracing::{info, warn};

use crate::{
    cores::Cores,
    host::{Host, HostPort},
    kernel::tap::Inlet,
    ports::{Opened, Port, Resources},
    worker::{Assignment, Exit, Shared, Worker},
};

/// A dataplane whose workers are running. Dropping it stops them, and then closes the ports.
pub(crate) struct Running {
    pub(crate) address: Ipv4Addr,
    pub(crate) tables: Tables,
    pub(crate) ports: Vec<Port>,
    pub(crate) shared: Arc<Shared>,
    pub(crate) pool: Pool,
    pub(crate) resources: Resources,
    /// By worker.
    pub(crate) cores: Vec<usize>,
    threads: Vec<JoinHandle<()>>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.shared.stopping.store(true, Relaxed);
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

    let mut plan = Plan::new(cores.workers.len());
    let mut ports = Vec::new();
    for settings in &config.ports {
        ports.push(plan.add(Port::open(settings, &mut resources)?)?);
    }
    let cell_ports = config.ports.iter().enumerate().filter(|(_, port)| port.media == Media::Atm);
    let shared =
        Arc::new(Shared::new(cores.workers.len(), cell_ports.map(|(index, _)| 1 << index).sum())?);
    let tables = Tables::new(config.router_id, &plan.setups, cores.workers.len());
    let host = Host {
        ports: plan.host_ports,
        inlet: open_inlet(config),
        pool: resources.pool(None)?,
        shared: shared.clone(),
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
    running.refresh_ports();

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
    fn start_worker(
        &mut self,
        index: usize,
        assignment: Assignment,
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
    assignments: Vec<Assignment>,
    setups: Vec<PortSetup>,
    host_ports: Vec<HostPort>,
    /// The worker whose turn it is to take a receive queue.
    turn: usize,
}

impl Plan {
    fn new(workers: usize) -> Self {
        let assignments = (0..workers).map(|_| Assignment::default()).collect();
        Self { assignments, setups: Vec::new(), host_ports: Vec::new(), turn: 0 }
    }

    fn add(&mut self, opened: Opened<Port>) -> Result<Port> {
        let (port, workers) = (PortIndex::try_from(self.setups.len())?, self.assignments.len());
        let first = self.turn;
        let mut pollers = Vec::new();
        for receiver in opened.receivers {
            self.assignments[self.turn].receivers.push((port, receiver));
            pollers.push(WorkerIndex::try_from(self.turn)?);
            self.turn = (self.turn + 1) % workers;
        }
        if pollers.is_empty() {
            pollers.push(WorkerIndex::try_from(first)?);
            self.turn = (self.turn + 1) % workers;
        }
        // Transmit queues go first to the workers that do not receive from this port: they are
        // the ones with traffic for it.
        let queues = opened.transmitters.len();
        let mut transmitters = opened.transmitters.into_iter();
        for place in 0..workers {
            let exit = match (transmitters.next(), place.checked_rem(queues)) {
                (Some(transmitter), _) => Exit::Own(transmitter),
                (None, Some(holder)) => {
                    Exit::Through(WorkerIndex::try_from((self.turn + holder) % workers)?)
                }
                (None, None) => Exit::Closed,
            };
            self.assignments[(self.turn + place) % workers].exits.push(exit);
        }
        let settings = &opened.control.settings;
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
            pollers,
        });
        self.host_ports.push(HostPort {
            twin: opened.control.twin.clone(),
            served: opened.served,
            line: opened.control.line.clone(),
            worker: first,
        });
        Ok(opened.control)
    }
}
