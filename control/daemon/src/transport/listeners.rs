//! The sockets that listen on port 646, and their TCP MD5 keys.
//!
//! A socket's keys must fit in `net.core.optmem_max`, which may be room for only 150. So many keys
//! are spread over several listeners, and the kernel picks a connection's listener by its source.

use std::{
    collections::BTreeMap,
    io,
    net::{IpAddr, Ipv4Addr, Shutdown},
};

use ipnet::Ipv4Net;
use spanwire_ldp::Speaker;
use spanwire_model::config::Password;
use tokio::{net::TcpListener, sync::mpsc};
use tracing::warn;

use super::{
    Event, Passwords, options,
    options::SourceHash,
    sockets::{self, Served},
};

/// The most keys for a single listener.
const FEW: usize = 64;

/// 64 listeners, which hold 4,096 keys at about 64 each.
const SPREAD: SourceHash = SourceHash { bits: 6 };

pub(super) struct Listeners {
    hash: SourceHash,
    all: Vec<Served>,
    /// What the kernel holds.
    keys: Passwords,
    /// The peers whose keys it would not take, and why.
    refused: BTreeMap<Ipv4Addr, String>,
}

impl Listeners {
    pub(super) fn open(
        address: Ipv4Addr,
        passwords: &Passwords,
        events: &mpsc::Sender<Event>,
    ) -> io::Result<Self> {
        let hash = if passwords.len() > FEW { SPREAD } else { SourceHash { bits: 0 } };
        let mut listeners =
            Self { hash, all: Vec::new(), keys: Passwords::new(), refused: BTreeMap::new() };
        for _ in 0..hash.count() {
            listeners.all.push(Served::idle(sockets::listener(address, hash.count() > 1)?));
        }
        listeners.set_passwords(passwords)?;
        // The kernel numbers them in the order that they begin to listen.
        for (index, listener) in listeners.all.iter_mut().enumerate() {
            listener.socket().listen(4096)?;
            if index == 0 && hash.count() > 1 {
                options::choose_listener_by(listener.socket(), hash)?;
            }
            listener.serve(|socket| {
                let is_ours = move |remote| hash.of(remote) == index;
                Ok(accept(TcpListener::from_std(socket.into())?, is_ours, events.clone()))
            })?;
        }
        Ok(listeners)
    }

    /// If not, they have to be opened again.
    pub(super) fn have_room_for(&self, passwords: &Passwords) -> bool {
        self.all.len() > 1 || passwords.len() <= FEW
    }

    pub(super) fn refused(&self) -> &BTreeMap<Ipv4Addr, String> {
        &self.refused
    }

    /// One peer's key that cannot be set is noted as [`refused`](Self::refused). Any other failure
    /// is an error.
    pub(super) fn set_passwords(&mut self, passwords: &Passwords) -> io::Result<()> {
        let gone = self.keys.keys().copied().filter(|prefix| !passwords.contains_key(prefix));
        for prefix in gone.collect::<Vec<_>>() {
            self.set_key(prefix, None)?;
            self.keys.remove(&prefix);
        }
        let known = std::mem::take(&mut self.refused);
        for (&prefix, password) in passwords {
            if self.keys.get(&prefix) == Some(password) {
                continue;
            }
            match self.set_key(prefix, Some(password)) {
                Ok(()) => {
                    self.keys.insert(prefix, password.clone());
                }
                Err(error) if prefix.prefix_len() == 32 => {
                    let (peer, mut why) =
                        (prefix.addr(), format!("its key cannot be set: {error}"));
                    if error.kind() == io::ErrorKind::OutOfMemory {
                        why.push_str("; raise the sysctl net.core.optmem_max");
                    }
                    if !known.contains_key(&peer) {
                        warn!(%peer, "no session is accepted: {why}");
                    }
                    self.refused.insert(peer, why);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn set_key(&self, prefix: Ipv4Net, password: Option<&Password>) -> io::Result<()> {
        let holders = match prefix.prefix_len() {
            32 => std::slice::from_ref(&self.all[self.hash.of(prefix.addr())]),
            _ => &self.all,
        };
        for listener in holders {
            options::set_md5(listener.socket(), prefix, password)?;
        }
        Ok(())
    }
}

impl Drop for Listeners {
    /// Frees the port at once, though the tasks keep their descriptors a moment longer.
    fn drop(&mut self) {
        for listener in &self.all {
            let _ = listener.socket().shutdown(Shutdown::Read);
        }
    }
}

/// While the listeners are being opened, a connection may reach one that lacks its key.
async fn accept(
    listener: TcpListener,
    is_ours: impl Fn(Ipv4Addr) -> bool,
    events: mpsc::Sender<Event>,
) {
    loop {
        let accepted = listener.accept().await;
        match accepted.and_then(|(stream, remote)| Ok((stream.into_std()?, remote.ip()))) {
            Ok((stream, IpAddr::V4(remote))) if is_ours(remote) => {
                let _ = events.send(Event::Accepted(stream.into(), remote)).await;
            }
            Ok(_) => {}
            Err(error) => {
                warn!("cannot accept an LDP connection: {error}");
                tokio::time::sleep(Speaker::TICK).await;
            }
        }
    }
}
