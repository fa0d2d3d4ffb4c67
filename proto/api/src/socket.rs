//! The daemons' Unix sockets in `run-dir`.

use std::{
    fs::{self, File, TryLockError},
    io::ErrorKind,
    os::unix::net::UnixListener,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail};
use nix::sys::stat::{Mode, umask};
use tokio_stream::wrappers::UnixListenerStream;
use tonic::transport::Channel;

/// One of the two daemons, as something to connect to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Control,
    Dataplane,
}

impl Endpoint {
    /// The daemon's program.
    pub fn program(self) -> &'static str {
        match self {
            Self::Control => "spanwire-control",
            Self::Dataplane => "spanwire-dataplane",
        }
    }

    pub fn socket(self, run_dir: &Path) -> PathBuf {
        run_dir.join(match self {
            Self::Control => "control.sock",
            Self::Dataplane => "dataplane.sock",
        })
    }

    /// Becomes this daemon for `run_dir`, unless another process already is.
    pub fn claim(self, run_dir: &Path) -> Result<Claim> {
        let socket = self.socket(run_dir);
        let lock = fs::create_dir_all(run_dir)
            .and_then(|()| File::create(socket.with_extension("lock")))
            .with_context(|| format!("cannot write to `run-dir`, {}", run_dir.display()))?;
        // One that was just killed may take a moment to let go.
        let mut locked = lock.try_lock();
        for _ in 0..20 {
            if matches!(locked, Err(TryLockError::WouldBlock)) {
                std::thread::sleep(std::time::Duration::from_millis(50));
                locked = lock.try_lock();
            }
        }
        match locked {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => bail!(
                "another {} is already running with `run-dir` {}",
                self.program(),
                run_dir.display()
            ),
            Err(TryLockError::Error(error)) => return Err(error).context("cannot lock `run-dir`"),
        }
        // The lock is ours, so any socket is left over from a process that was killed.
        let _ = fs::remove_file(&socket);
        Ok(Claim { socket, _lock: lock })
    }

    pub async fn connect(self, run_dir: &Path) -> Result<Channel> {
        let socket = self.socket(run_dir);
        let endpoint =
            tonic::transport::Endpoint::from_shared(format!("unix://{}", socket.display()))?;
        endpoint.connect().await.map_err(|error| {
            let error = anyhow::Error::from(error);
            let cause = error.root_cause();
            let (program, socket) = (self.program(), socket.display());
            match cause.downcast_ref::<std::io::Error>().map(std::io::Error::kind) {
                Some(ErrorKind::NotFound | ErrorKind::ConnectionRefused) => {
                    anyhow!("{program} is not running: nothing listens on {socket}")
                }
                Some(ErrorKind::PermissionDenied) => {
                    anyhow!("permission denied on {socket}: only its owner and group may use it")
                }
                _ => anyhow!("cannot reach {program} on {socket}: {cause}"),
            }
        })
    }
}

/// The right to be one daemon in one `run-dir`. The kernel frees it however the process ends.
#[derive(Debug)]
pub struct Claim {
    socket: PathBuf,
    _lock: File,
}

impl Claim {
    /// Opens the socket, for its owner and group only, and tells systemd that the daemon is
    /// ready. Needs a tokio runtime.
    pub fn listen(&self) -> Result<UnixListenerStream> {
        // By the mask, so that there is no moment when others could connect.
        let mask = umask(Mode::from_bits_truncate(0o117));
        let listener = UnixListener::bind(&self.socket);
        umask(mask);
        let listener =
            listener.with_context(|| format!("cannot listen on {}", self.socket.display()))?;
        listener.set_nonblocking(true)?;
        crate::daemon::announce_ready();
        Ok(UnixListenerStream::new(listener.try_into()?))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.socket);
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[tokio::test]
    async fn one_daemon_at_a_time_has_a_private_socket() {
        let folder = tempfile::tempdir().unwrap();
        let (run_dir, endpoint) = (folder.path().join("with space"), Endpoint::Control);
        let claim = endpoint.claim(&run_dir).unwrap();
        assert!(
            endpoint.connect(&run_dir).await.unwrap_err().to_string().contains("is not running")
        );
        let _listener = claim.listen().unwrap();
        assert!(endpoint.claim(&run_dir).unwrap_err().to_string().contains("already running"));
        let mode = fs::metadata(endpoint.socket(&run_dir)).unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o660);
        endpoint.connect(&run_dir).await.unwrap();
        drop(claim);
        endpoint.claim(&run_dir).unwrap();
    }
}
