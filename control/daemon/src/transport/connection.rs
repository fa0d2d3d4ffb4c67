//! One TCP connection, served by a task of its own so that a slow peer holds up nobody else.

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use socket2::Socket;
use spanwire_ldp::ConnectionId;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpSocket, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::{mpsc, oneshot, watch},
    time::timeout,
};

use super::{Event, options};

/// The most that may wait for a peer to read it: several times a full table.
const MOST_QUEUED: usize = 96 << 20;

/// How long the last words may take once we have closed.
const LINGER: Duration = Duration::from_secs(1);

/// Dropping it closes the connection, after what was sent.
pub(super) struct Connection {
    /// A second descriptor, for options.
    pub(super) socket: Socket,
    outgoing: mpsc::UnboundedSender<Vec<u8>>,
    queued: Arc<AtomicUsize>,
    paused: watch::Sender<bool>,
    _open: oneshot::Sender<()>,
}

impl Connection {
    /// Serves `socket`, after connecting it to `remote` if that is given. A peer that reads nothing
    /// for `patience` is given up.
    pub(super) fn start(
        id: ConnectionId,
        socket: Socket,
        remote: Option<SocketAddr>,
        patience: Duration,
        events: mpsc::Sender<Event>,
    ) -> io::Result<Self> {
        socket.set_tcp_nodelay(true)?;
        // Not every kernel lets an accepted socket inherit it.
        options::set_high_priority(&socket)?;
        let (paused, pause) = watch::channel(false);
        let (outgoing, queue) = mpsc::unbounded_channel();
        let (open, closed) = oneshot::channel();
        let connection = Self {
            socket: socket.try_clone()?,
            outgoing,
            queued: Arc::default(),
            paused,
            _open: open,
        };
        let task = Task { id, queue, queued: connection.queued.clone(), pause, patience, events };
        tokio::spawn(async move {
            tokio::select! {
                () = task.run(socket.into(), remote) => {}
                () = async { let _ = closed.await; tokio::time::sleep(LINGER).await } => {}
            }
        });
        Ok(connection)
    }

    pub(super) fn send(&self, bytes: Vec<u8>) -> io::Result<()> {
        if self.queued.fetch_add(bytes.len(), Relaxed) > MOST_QUEUED {
            return Err(stopped_reading());
        }
        // If the task has ended, its last event says why.
        let _ = self.outgoing.send(bytes);
        Ok(())
    }

    /// While it is paused, what arrives stays in the socket, and TCP holds the peer back.
    pub(super) fn set_paused(&self, paused: bool) {
        self.paused.send_replace(paused);
    }

    /// Whether something that was sent may yet reach the other end.
    pub(super) fn is_sending(&self) -> bool {
        self.queued.load(Relaxed) > 0
            || options::unacknowledged(&self.socket).is_ok_and(|count| count > 0)
    }
}

fn stopped_reading() -> io::Error {
    io::Error::other("the peer has stopped reading")
}

struct Task {
    id: ConnectionId,
    queue: mpsc::UnboundedReceiver<Vec<u8>>,
    queued: Arc<AtomicUsize>,
    pause: watch::Receiver<bool>,
    patience: Duration,
    events: mpsc::Sender<Event>,
}

impl Task {
    async fn run(mut self, socket: std::net::TcpStream, remote: Option<SocketAddr>) {
        let why = match self.serve(socket, remote).await {
            Ok(()) => "the peer closed the connection".to_owned(),
            Err(error) => format!("the connection failed: {error}"),
        };
        let _ = self.events.send(Event::Closed(self.id, why)).await;
    }

    async fn serve(
        &mut self,
        socket: std::net::TcpStream,
        remote: Option<SocketAddr>,
    ) -> io::Result<()> {
        let mut stream = match remote {
            Some(remote) => TcpSocket::from_std_stream(socket).connect(remote).await?,
            None => TcpStream::from_std(socket)?,
        };
        let (id, events, pause) = (self.id, self.events.clone(), self.pause.clone());
        if remote.is_some() {
            let _ = events.send(Event::Connected(id)).await;
        }
        let (reader, writer) = stream.split();
        // Reading goes on after our side has closed: unread bytes would turn the close into a
        // reset, which can overtake our last notification.
        let write = async {
            self.write(writer).await?;
            std::future::pending().await
        };
        tokio::select! {
            biased;
            ended = read(id, reader, pause, &events) => ended,
            failed = write => failed,
        }
    }

    async fn write(&mut self, mut writer: WriteHalf<'_>) -> io::Result<()> {
        while let Some(bytes) = self.queue.recv().await {
            for piece in bytes.chunks(64 << 10) {
                timeout(self.patience, writer.write_all(piece))
                    .await
                    .map_err(|_| stopped_reading())??;
                self.queued.fetch_sub(piece.len(), Relaxed);
            }
        }
        writer.shutdown().await
    }
}

async fn read(
    id: ConnectionId,
    mut reader: ReadHalf<'_>,
    mut pause: watch::Receiver<bool>,
    events: &mpsc::Sender<Event>,
) -> io::Result<()> {
    loop {
        // It fails once our side has closed, and reading then goes on.
        let _ = pause.wait_for(|paused| !paused).await;
        let mut bytes = Vec::with_capacity(64 << 10);
        if reader.read_buf(&mut bytes).await? == 0
            || events.send(Event::Bytes(id, bytes)).await.is_err()
        {
            return Ok(());
        }
    }
}
