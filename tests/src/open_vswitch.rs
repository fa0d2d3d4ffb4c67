//! Open vSwitch in user space, as an LACP partner.

use std::process::Command;

use tempfile::TempDir;

use crate::{Namespace, Process, until};

pub struct OpenVswitch {
    daemons: Vec<Process>,
    namespace: Namespace,
    folder: TempDir,
}

impl OpenVswitch {
    /// With a learning bridge, "br0", that has no ports yet.
    pub fn start(namespace: &Namespace) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut switch = Self { daemons: Vec::new(), namespace: namespace.clone(), folder };
        switch.sh("ovsdb-tool create");
        switch.spawn("ovsdb-server", "--remote=punix:db.sock");
        until(|| switch.folder.path().join("db.sock").exists(), |&ready| ready);
        switch.sh("ovs-vsctl --retry --no-wait init");
        switch.spawn("ovs-vswitchd", "--disable-system --pidfile");
        switch.sh("ovs-vsctl add-br br0 -- set bridge br0 datapath_type=netdev");
        switch
    }

    /// Keeps every socket and file in its own folder.
    fn prelude(&self) -> String {
        let folder = self.folder.path().display();
        format!(
            "cd '{folder}'; export OVS_RUNDIR=$PWD OVS_DBDIR=$PWD OVS_LOGDIR=$PWD OVS_SYSCONFDIR=$PWD"
        )
    }

    fn spawn(&mut self, program: &str, arguments: &str) {
        let mut command = Command::new("sh");
        command.args(["-ec", &format!("{}; exec {program} {arguments}", self.prelude())]);
        let log = self.folder.path().join(format!("{program}.log"));
        self.daemons.insert(0, Process::start(&self.namespace, &mut command, &log));
    }

    /// Runs `ovs-vsctl` or `ovs-appctl` on this switch.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.namespace.sh(&format!("{}; {script}", self.prelude()))
    }
}
