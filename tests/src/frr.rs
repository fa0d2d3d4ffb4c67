//! FRR's daemons, as a peer and as a routing suite.

use std::{fs, process::Command};

use serde_json::Value;
use tempfile::TempDir;

use crate::{Namespace, Process, until};

pub struct Frr {
    /// Last started first, so that zebra outlives the others.
    daemons: Vec<Process>,
    folder: TempDir,
}

impl Frr {
    /// Starts zebra, and then each of `daemons` with its configuration.
    pub fn start(namespace: &Namespace, daemons: &[(&str, &str)]) -> Self {
        let mut frr = Self { daemons: Vec::new(), folder: tempfile::tempdir().unwrap() };
        let folder = frr.folder.path().to_owned();
        // FRR insists that its user is in this group. A private copy of the file makes root so.
        fs::write(folder.join("group"), "root:x:0:\nfrrvty:x:0:root\n").unwrap();
        for (name, config) in [("zebra", "")].iter().chain(daemons) {
            fs::write(folder.join(format!("{name}.conf")), config).unwrap();
            let script = format!(
                "mount --bind group /etc/group; mount -t tmpfs none /run; mount -t tmpfs none /var/tmp; mkdir /run/frr
                 exec /usr/lib/frr/{name} -u root -g root -P 0 -f $PWD/{name}.conf -i $PWD/{name}.pid -z $PWD/zebra.api \
                 --vty_socket $PWD --log stdout"
            );
            // In a PID namespace of its own, ldpd's children end with it.
            let mut command = Command::new("unshare");
            command
                .args(["--mount", "--pid", "--kill-child", "sh", "-ec", &script])
                .current_dir(&folder);
            frr.daemons.insert(
                0,
                Process::start(namespace, &mut command, &folder.join(format!("{name}.log"))),
            );
            until(|| folder.join(format!("{name}.vty")).exists(), |&ready| ready);
        }
        frr
    }

    pub fn vtysh(&self, commands: &[&str]) -> String {
        let mut command = Command::new("vtysh");
        command
            .arg("--vty_socket")
            .arg(self.folder.path())
            .arg("--config_dir")
            .arg(self.folder.path());
        let output = command.args(commands.iter().flat_map(|line| ["-c", line])).output().unwrap();
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// The one pseudowire's labels and parameters, as FRR has them.
    pub fn binding(&self) -> Value {
        let all: Value = serde_json::from_str(&self.vtysh(&["show l2vpn atom binding json"]))
            .unwrap_or_default();
        all.as_object().and_then(|all| all.values().next().cloned()).unwrap_or_default()
    }
}
