//! Notices a worker that has stopped going round, as one does when a driver blocks.

use std::time::Duration;

use tracing::{error, info};

use crate::startup::Running;

/// For each worker, its last count of rounds and how many looks have found that count.
#[derive(Default)]
pub(super) struct Watchdog(Vec<(u64, u32)>);

impl Watchdog {
    /// Looks are counted instead of time, so that a process that was suspended blames no worker.
    const PATIENCE: u32 = 40;

    /// Returns the workers that are stuck.
    pub(super) fn look(&mut self, running: &Running, interval: Duration) -> Vec<u32> {
        self.0.resize(running.shared.desks.len(), (0, 0));
        for ((desk, core), (rounds, looks)) in
            running.shared.desks.iter().zip(&running.cores).zip(&mut self.0)
        {
            let moved = std::mem::replace(rounds, desk.rounds.get()) != *rounds;
            if moved && *looks >= Self::PATIENCE {
                info!(core, "the worker is running again");
            }
            *looks = if moved { 0 } else { looks.saturating_add(1) };
            if *looks == Self::PATIENCE {
                error!(
                    core,
                    "a worker has been stuck for {} s, so its ports forward nothing",
                    (interval * Self::PATIENCE).as_secs()
                );
            }
        }
        (0..)
            .zip(&self.0)
            .filter(|(_, (_, looks))| *looks >= Self::PATIENCE)
            .map(|(worker, _)| worker)
            .collect()
    }
}
