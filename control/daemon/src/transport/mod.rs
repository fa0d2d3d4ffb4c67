//! LDP's sockets: they carry out the speaker's actions, and bring it what arrives.

mod connection;
mod options;
mod sockets;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    io,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    time::Duration,
};

use connection::Connection;
use ipnet::Ipv4Net;
use socket2::Socket;
use spanwire_ldp::{Action, ConnectionId, LinkId, Speaker};
use spanwire_model::config::Password;
use tokio::{
    net::{TcpListener, UdpSocket},
    sync::mpsc,
    task::JoinSet,
};
use tracing::{debug, info, warn};

/// TCP MD5 keys, by the addresses that they are for.
pub(crate) type Passwords = BTreeMap<Ipv4Net, Password>;

pub(crate) enum Event {
    Datagram(Ipv4Addr, Option<LinkId>, Vec<u8>),
    Accepted(Socket, Ipv4Addr),
    Connected(ConnectionId),
    Bytes(ConnectionId, Vec<u8>),
    Closed(ConnectionId, String),
}

/// A socket, and the task that reads it. Dropping it ends both.
struct Served {
    socket: Socket,
    _task: JoinSet<()>,
}

impl Served {
    fn new<F: Future<Output = ()> + Send + 'static>(
        socket: Socket,
        serve: impl FnOnce(Socket) -> io::Result<F>,
    ) -> io::Result<Self> {
        let mut task = JoinSet::new();
        task.spawn(serve(socket.try_clone()?)?);
        Ok(Self { socket, _task: task })
    }

    fn send_to(&self, bytes: &[u8], address: Ipv4Addr) {
        if let Err(error) = self.socket.send_to(bytes, &sockets::ldp_port(address).into()) {
            debug!(%address, "cannot send a hello: {error}");
        }
    }
}

pub(crate) struct Transport {
    address: Ipv4Addr,
    patience: Duration,
    /// Senders queue here in turn, so a flood on one socket only slows that socket.
    events: mpsc::Sender<Event>,
    /// The listener and the socket for targeted hellos, or why they could not be opened.
    own: Result<(Served, Served), String>,
    links: BTreeMap<LinkId, Served>,
    connections: HashMap<ConnectionId, Connection>,
    passwords: Passwords,
}

impl Transport {
    /// Opens nothing until it is first tended.
    pub(crate) fn new(address: Ipv4Addr, patience: Duration, events: mpsc::Sender<Event>) -> Self {
        let (own, passwords) = (Err(String::new()), Passwords::new());
        Self {
            address,
            patience,
            events,
            own,
            links: BTreeMap::new(),
            connections: HashMap::new(),
            passwords,
        }
    }

    /// Why LDP cannot run, if it cannot.
    pub(crate) fn problem(&self) -> Option<&str> {
        self.own.as_ref().err().map(String::as_str).filter(|problem| !problem.is_empty())
    }

    /// Opens whatever is missing. A router with only static pseudowires works without any of it.
    pub(crate) fn tend(&mut self, links: &BTreeSet<LinkId>) {
        if let Err(known) = &self.own {
            let opened = self
                .open_own()
                .map_err(|error| format!("cannot open port 646 on {}: {error}", self.address));
            match &opened {
                Err(problem) if problem != known => warn!("LDP is not running: {problem}"),
                Ok(_) if !known.is_empty() => info!("LDP is running"),
                _ => {}
            }
            self.own = opened;
        }
        self.links.retain(|link, _| links.contains(link));
        for &link in links.iter().filter(|_| self.own.is_ok()) {
            if !self.links.contains_key(&link) {
                let socket = u32::try_from(link).map_err(io::Error::other).and_then(sockets::link);
                match socket.and_then(|socket| self.serve_hellos(socket, Some(link))) {
                    Ok(served) => drop(self.links.insert(link, served)),
                    Err(error) => warn!("cannot run link discovery on interface {link}: {error}"),
                }
            }
        }
    }

    fn open_own(&self) -> io::Result<(Served, Served)> {
        let (listener, events) = (sockets::listener(self.address)?, self.events.clone());
        self.passwords.iter().try_for_each(|(&prefix, password)| {
            options::set_md5(&listener, prefix, Some(password))
        })?;
        let targeted = self.serve_hellos(sockets::targeted(self.address)?, None)?;
        listener.listen(4096)?;
        Ok((
            Served::new(listener, |socket| {
                Ok(accept(TcpListener::from_std(socket.into())?, events))
            })?,
            targeted,
        ))
    }

    fn serve_hellos(&self, socket: Socket, link: Option<LinkId>) -> io::Result<Served> {
        Served::new(socket, |socket| {
            Ok(receive(UdpSocket::from_std(socket.into())?, link, self.events.clone()))
        })
    }

    /// Sessions that are open keep the keys that they have.
    pub(crate) fn set_passwords(&mut self, passwords: Passwords) {
        let before = std::mem::replace(&mut self.passwords, passwords);
        let Ok((listener, _)) = &self.own else { return };
        let removed = before.keys().filter(|prefix| !self.passwords.contains_key(prefix));
        let mut all = removed.chain(self.passwords.keys());
        if all
            .try_for_each(|&prefix| {
                options::set_md5(&listener.socket, prefix, self.passwords.get(&prefix))
            })
            .is_err()
        {
            // Better no listener than one that lacks a key. Opening it again reports the cause.
            self.own = Err(String::new());
        }
    }

    pub(crate) fn password_for(&self, address: Ipv4Addr) -> Option<&Password> {
        self.passwords.get(&address.into()).or(self.passwords.get(&Ipv4Net::default()))
    }

    pub(crate) fn deliver(&mut self, event: Event, speaker: &mut Speaker) {
        match event {
            Event::Datagram(source, link, bytes) => speaker.on_datagram(source, link, &bytes),
            Event::Accepted(socket, remote) => {
                let id = speaker.on_accepted(remote);
                if let Err(error) = self.start(id, socket, None) {
                    speaker.on_closed(id, &error.to_string());
                }
            }
            Event::Connected(id) => speaker.on_connected(id),
            Event::Bytes(id, bytes) => speaker.on_bytes(id, &bytes),
            Event::Closed(id, why) => speaker.on_closed(id, &why),
        }
    }

    pub(crate) fn is_sending(&self) -> bool {
        self.connections.values().any(Connection::is_sending)
    }

    /// Sends the speaker's last words, and closes everything. Returns the connections whose other
    /// ends have yet to close in turn.
    pub(crate) fn finish(
        &mut self,
        actions: Vec<Action>,
        speaker: &mut Speaker,
    ) -> BTreeSet<ConnectionId> {
        let open = self.connections.keys().copied().collect();
        self.carry_out(actions, speaker);
        self.connections.clear();
        self.links.clear();
        self.own = Err(String::new());
        open
    }

    pub(crate) fn carry_out(&mut self, actions: Vec<Action>, speaker: &mut Speaker) {
        for action in actions {
            if let Err((id, error)) = self.act(action) {
                speaker.on_closed(id, &format!("the connection failed: {error}"));
            }
        }
    }

    fn act(&mut self, action: Action) -> Result<(), (ConnectionId, io::Error)> {
        let (id, done) = match action {
            Action::LinkHello(link, bytes) => {
                self.links
                    .get(&link)
                    .into_iter()
                    .for_each(|served| served.send_to(&bytes, sockets::ALL_ROUTERS));
                return Ok(());
            }
            Action::TargetedHello(address, bytes) => {
                self.own.iter().for_each(|(_, served)| served.send_to(&bytes, address));
                return Ok(());
            }
            Action::Pause(id, paused) => {
                if let Some(connection) = self.connections.get(&id) {
                    connection.set_paused(paused);
                }
                return Ok(());
            }
            Action::Connect(id, remote) => (id, self.connect(id, remote)),
            Action::Send(id, bytes) => {
                (id, self.connections.get(&id).map_or(Ok(()), |connection| connection.send(bytes)))
            }
            Action::Gtsm(id, on) => (
                id,
                self.connections
                    .get(&id)
                    .map_or(Ok(()), |connection| options::set_gtsm(&connection.socket, on)),
            ),
            Action::Close(id) => {
                self.connections.remove(&id);
                return Ok(());
            }
        };
        done.map_err(|error| (id, error))
    }

    fn connect(&mut self, id: ConnectionId, remote: Ipv4Addr) -> io::Result<()> {
        let socket = sockets::connector(self.address)?;
        if let Some(password) = self.password_for(remote) {
            options::set_md5(&socket, remote.into(), Some(password))?;
        }
        self.start(id, socket, Some(sockets::ldp_port(remote)))
    }

    fn start(
        &mut self,
        id: ConnectionId,
        socket: Socket,
        remote: Option<SocketAddr>,
    ) -> io::Result<()> {
        self.connections
            .insert(id, Connection::start(id, socket, remote, self.patience, self.events.clone())?);
        Ok(())
    }
}

async fn accept(listener: TcpListener, events: mpsc::Sender<Event>) {
    loop {
        match listener
            .accept()
            .await
            .and_then(|(stream, remote)| Ok((stream.into_std()?, remote.ip())))
        {
            Ok((stream, IpAddr::V4(remote))) => {
                drop(events.send(Event::Accepted(stream.into(), remote)).await)
            }
            Ok(_) => {}
            Err(error) => {
                warn!("cannot accept an LDP connection: {error}");
                tokio::time::sleep(Speaker::TICK).await;
            }
        }
    }
}

async fn receive(socket: UdpSocket, link: Option<LinkId>, events: mpsc::Sender<Event>) {
    let mut buffer = [0; 4100];
    loop {
        if let Ok((length, SocketAddr::V4(source))) = socket.recv_from(&mut buffer).await {
            let _ =
                events.send(Event::Datagram(*source.ip(), link, buffer[..length].to_vec())).await;
        }
    }
}
