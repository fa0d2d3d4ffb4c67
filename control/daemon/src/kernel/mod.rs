//! Follows the part of the kernel's tables that the router uses, on a thread of its own.

mod destinations;
mod follower;
mod interfaces;
mod neighbors;
mod netlink;
mod prefixes;
mod route;
mod table;
#[cfg(test)]
mod tests;

use std::{
    collections::BTreeSet,
    io,
    net::Ipv4Addr,
    os::fd::AsFd,
    sync::{
        Arc,
        mpsc::{Receiver, Sender, channel},
    },
    thread,
    time::{Duration, Instant},
};

use follower::Follower;
use netlink::Connection;
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::eventfd::{EfdFlags, EventFd},
};
use spanwire_router::kernel::{KernelChange, KernelNeeds};
use tokio::sync::mpsc;
use tracing::warn;

/// So that the event loop's other work need not wait long.
const MOST_CHANGES_AT_ONCE: usize = 4096;

/// The event loop's end of the thread.
pub(crate) struct Kernel {
    needs: Sender<KernelNeeds>,
    doorbell: Arc<EventFd>,
    connection: Connection,
    destinations: BTreeSet<Ipv4Addr>,
}

impl Kernel {
    /// Returns what is needed as it stands, and from then on sends what changes.
    pub(crate) fn start(
        needs: KernelNeeds,
        changes: mpsc::Sender<Vec<KernelChange>>,
    ) -> io::Result<(Self, Vec<KernelChange>)> {
        let destinations = needs.destinations.clone();
        let mut follower = Follower::new(needs)?;
        let mut first = Vec::new();
        while !follower.has_read_routes() {
            follower.advance(Instant::now(), &mut first)?;
        }
        let (sender, receiver) = channel();
        let doorbell =
            Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?);
        let kernel = Self {
            needs: sender,
            doorbell: doorbell.clone(),
            connection: Connection::open()?,
            destinations,
        };
        let work = move || run(follower, &receiver, &doorbell, &changes);
        thread::Builder::new().name("netlink".into()).spawn(work)?;
        Ok((kernel, first))
    }

    /// Returns the routes to new destinations at once, so that no tunnel is ever without an answer.
    /// The thread will give its own, and has the last word.
    pub(crate) fn follow(&mut self, needs: KernelNeeds) -> Vec<KernelChange> {
        let new = &needs.destinations - &self.destinations;
        let routes = destinations::look_up(&mut self.connection, needs.source, &new);
        self.destinations.clone_from(&needs.destinations);
        if self.needs.send(needs).is_ok() {
            let _ = self.doorbell.write(1);
        }
        routes
            .into_iter()
            .map(|(address, route)| KernelChange::Destination(address, route))
            .collect()
    }
}

fn run(
    mut follower: Follower,
    needs: &Receiver<KernelNeeds>,
    doorbell: &EventFd,
    sender: &mpsc::Sender<Vec<KernelChange>>,
) {
    while !sender.is_closed() {
        wait(&follower, doorbell);
        for needs in needs.try_iter() {
            follower.set_needs(needs);
        }
        let mut changes = Vec::new();
        let outcome = follower.advance(Instant::now(), &mut changes);
        for some in changes.chunks(MOST_CHANGES_AT_ONCE) {
            if sender.blocking_send(some.to_vec()).is_err() {
                return;
            }
        }
        if let Err(error) = outcome {
            warn!("cannot read the kernel's tables, and will try again: {error}");
            thread::sleep(Duration::from_secs(1));
        }
    }
}

fn wait(follower: &Follower, doorbell: &EventFd) {
    /// One change is often several events, such as a route's deletion and its successor.
    const GATHERING: Duration = Duration::from_millis(2);
    let now = Instant::now();
    let left = follower.deadline(now).saturating_duration_since(now);
    if left.is_zero() {
        return;
    }
    let mut sources =
        [follower.as_fd(), doorbell.as_fd()].map(|source| PollFd::new(source, PollFlags::POLLIN));
    let _ = poll(&mut sources, PollTimeout::try_from(left).unwrap_or(PollTimeout::MAX));
    let _ = doorbell.read();
    thread::sleep(GATHERING);
}
