//! `spanwire run`: both daemons in the foreground.

use std::{
    path::{Path, PathBuf},
    process::{ExitStatus, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use spanwire_api::{
    Endpoint,
    daemon::{Request, SUPERVISOR, Signals},
};
use spanwire_model::config::Config;
use tokio::{
    process::{Child, Command},
    time::{sleep, timeout},
};

use crate::output::note;

pub(crate) async fn run(path: &Path) -> Result<()> {
    let mut signals = Signals::listen()?;
    let mut router = Supervisor::start(path, Stdio::inherit)?;
    let result = loop {
        tokio::select! {
            () = sleep(Duration::from_millis(50)) => if let Err(error) = router.tend() {
                break Err(error);
            },
            request = signals.next() => match request {
                Request::Stop => break Ok(()),
                Request::Reload => router.daemons[1].signal(Signal::SIGHUP),
            },
        }
    };
    router.stop().await;
    result
}

/// Keeps one router's daemons running.
pub(crate) struct Supervisor {
    /// The dataplane, and then the control process.
    daemons: [Daemon; 2],
}

impl Supervisor {
    pub(crate) fn start(path: &Path, log: fn() -> Stdio) -> Result<Self> {
        // A mistake is then shown once, and not by each daemon.
        let run_dir = Config::load(path)?.run_dir;
        let endpoints = [Endpoint::Dataplane, Endpoint::Control];
        endpoints.iter().try_for_each(|endpoint| endpoint.claim(&run_dir).map(drop))?;
        let daemons = endpoints.map(|endpoint| Daemon {
            endpoint,
            config: path.to_owned(),
            socket: endpoint.socket(&run_dir),
            log,
            child: None,
            was_ready: false,
            since: Instant::now(),
            pause: Duration::ZERO,
        });
        let mut supervisor = Self { daemons };
        supervisor.tend()?;
        Ok(supervisor)
    }

    /// Starts what is not running. Fails if a daemon could never start.
    pub(crate) fn tend(&mut self) -> Result<()> {
        self.daemons.iter_mut().try_for_each(Daemon::tend)
    }

    /// The dataplane goes first, so that the control process tells its peers that this is the end
    /// and not a restart.
    pub(crate) async fn stop(self) {
        for mut daemon in self.daemons {
            daemon.signal(Signal::SIGTERM);
            if let Some(child) = &mut daemon.child
                && timeout(Duration::from_secs(5), child.wait()).await.is_err()
            {
                note(format_args!("{} did not stop, so it is killed", daemon.endpoint.program()));
                let _ = child.kill().await;
            }
        }
    }
}

/// A daemon's program: the one beside this one, or else the one on the path.
pub(crate) fn locate(endpoint: Endpoint) -> PathBuf {
    let beside_us = std::env::current_exe().map(|own| own.with_file_name(endpoint.program()));
    beside_us.ok().filter(|program| program.exists()).unwrap_or_else(|| endpoint.program().into())
}

struct Daemon {
    endpoint: Endpoint,
    config: PathBuf,
    socket: PathBuf,
    log: fn() -> Stdio,
    child: Option<Child>,
    was_ready: bool,
    /// When it last started or ended.
    since: Instant,
    pause: Duration,
}

impl Daemon {
    const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
    const LONGEST_PAUSE: Duration = Duration::from_secs(10);

    fn tend(&mut self) -> Result<()> {
        self.was_ready |= self.socket.exists();
        match self.child.as_mut().map(Child::try_wait).transpose()? {
            Some(Some(status)) => self.on_exit(status),
            None if self.since.elapsed() >= self.pause => match self.spawn() {
                // The program may be in the middle of an upgrade.
                Err(error) if self.was_ready => {
                    self.back_off(format_args!("{error:#}"));
                    Ok(())
                }
                spawned => spawned,
            },
            _ => Ok(()),
        }
    }

    fn spawn(&mut self) -> Result<()> {
        let name = self.endpoint.program();
        let mut command = Command::new(locate(self.endpoint));
        command
            .arg("-c")
            .arg(&self.config)
            .env(SUPERVISOR, std::process::id().to_string())
            .stdin(Stdio::null())
            .stderr((self.log)());
        // In a group of its own, Ctrl-C reaches only us, and we stop the two in order.
        self.child =
            Some(command.process_group(0).spawn().with_context(|| format!("cannot start {name}"))?);
        self.since = Instant::now();
        Ok(())
    }

    fn on_exit(&mut self, status: ExitStatus) -> Result<()> {
        let name = self.endpoint.program();
        self.child = None;
        if !self.was_ready {
            bail!("{name} could not start ({status})");
        }
        if self.since.elapsed() > 3 * Self::LONGEST_PAUSE {
            self.pause = Duration::ZERO;
        }
        self.back_off(format_args!("{name} has ended ({status})"));
        Ok(())
    }

    fn back_off(&mut self, why: std::fmt::Arguments<'_>) {
        self.pause = (2 * self.pause).clamp(Self::SHORTEST_PAUSE, Self::LONGEST_PAUSE);
        self.since = Instant::now();
        note(format_args!("{why}; starting it again in {:.1} s", self.pause.as_secs_f32()));
    }

    fn signal(&self, signal: Signal) {
        // Until it is ready it has no handler, and a request to reload would end it.
        let ready = signal == Signal::SIGTERM || self.socket.exists();
        if let Some(id) =
            self.child.as_ref().and_then(|child| child.id()?.try_into().ok()).filter(|_| ready)
        {
            let _ = kill(Pid::from_raw(id), signal);
        }
    }
}
