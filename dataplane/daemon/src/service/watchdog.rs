//! Notices a thread that has stopped going round, as one does when a driver blocks.

use std::time::Duration;

use tracing::{error, info};

use super::crew::Crew;

/// The threads that have stopped going round.
#[derive(Default)]
pub(super) struct Stuck {
    pub(super) workers: Vec<u32>,
    pub(super) host: bool,
}

/// A thread's last count of rounds, and how many looks have found that count.
#[derive(Clone, Default)]
struct Watch {
    rounds: u64,
    looks: u32,
}

impl Watch {
    /// Looks are counted instead of time, so that a process that was suspended blames no thread.
    const PATIENCE: u32 = 40;

    /// True if the thread is stuck. Only a worker has a `core`.
    fn look(&mut self, rounds: u64, core: Option<usize>, interval: Duration) -> bool {
        let name = if core.is_some() { "a worker" } else { "the host thread" };
        let moved = std::mem::replace(&mut self.rounds, rounds) != rounds;
        if moved && self.looks >= Self::PATIENCE {
            info!(core, "{name} is running again");
        }
        self.looks = if moved { 0 } else { self.looks.saturating_add(1) };
        if self.looks == Self::PATIENCE {
            let seconds = (interval * Self::PATIENCE).as_secs();
            error!(core, "{name} has been stuck for {seconds} s, so its ports are down");
        }
        self.looks >= Self::PATIENCE
    }
}

#[derive(Default)]
pub(super) struct Watchdog {
    workers: Vec<Watch>,
    host: Watch,
}

impl Watchdog {
    pub(super) fn look(&mut self, crew: &Crew, interval: Duration) -> Stuck {
        let threads = crew.threads();
        let host = self.host.look(threads.host_rounds.get(), None, interval);
        let mut stuck = Stuck { host, workers: Vec::new() };
        self.workers.resize(threads.workers.len(), Watch::default());
        let workers = self.workers.iter_mut().zip(&threads.workers).zip(crew.cores());
        for (index, ((watch, state), core)) in (0..).zip(workers) {
            if watch.look(state.rounds.get(), Some(*core), interval) {
                stuck.workers.push(index);
            }
        }
        stuck
    }
}
