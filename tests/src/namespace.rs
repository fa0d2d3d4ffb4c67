//! Network namespaces, and the links between them.

use std::{fs::File, os::fd::AsRawFd, process::Command, sync::Arc, thread};

use nix::sched::{CloneFlags, setns, unshare};

#[derive(Clone)]
pub struct Namespace(Arc<File>);

impl Default for Namespace {
    /// With its loopback up, and IPv6 off so that links are silent.
    fn default() -> Self {
        let made = thread::spawn(|| {
            unshare(CloneFlags::CLONE_NEWNET)
                .expect("cannot make a network namespace; run the tests with scripts/test");
            let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
            File::open("/proc/thread-self/ns/net").unwrap()
        });
        let namespace = Self(Arc::new(made.join().unwrap()));
        namespace.sh("ip link set lo up");
        namespace
    }
}

impl Namespace {
    /// Sockets and processes made by `work` stay in the namespace.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let inside = || {
            setns(&*self.0, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        thread::scope(|scope| scope.spawn(inside).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Runs shell commands, which must all succeed, and returns what they print.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.try_sh(script).unwrap_or_else(|error| panic!("`{script}` failed: {error}"))
    }

    pub fn try_sh(&self, script: &str) -> Result<String, String> {
        let output = self.enter(|| Command::new("sh").args(["-ec", script]).output().unwrap());
        let [printed, complaint] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        if output.status.success() { Ok(printed) } else { Err(printed + &complaint) }
    }

    /// Waits until `address` answers a full-size ping.
    #[track_caller]
    pub fn reaches(&self, address: &str) {
        let _ = crate::until(
            || self.try_sh(&format!("ping -c 1 -W 1 -s 1472 -M do {address}")),
            Result::is_ok,
        );
    }

    /// What `ip link ... netns` takes.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd())
    }
}

/// Joins two namespaces with a veth pair that is up and takes jumbo frames.
pub fn link((near, near_name): (&Namespace, &str), (far, far_name): (&Namespace, &str)) {
    near.sh(&format!(
        "ip link add {near_name} mtu 9300 up type veth peer name {far_name} mtu 9300 netns {}",
        far.path()
    ));
    far.sh(&format!("ip link set {far_name} up"));
}
