//! One Spanwire router, driven by the operator's own commands.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::Value;
use tempfile::TempDir;

use crate::{Namespace, Process, until};

/// One of Spanwire's programs: from `SPANWIRE_PROGRAMS`, or else from this same build.
pub fn program(name: &str) -> PathBuf {
    let own = std::env::current_exe().unwrap();
    let folders = std::env::var_os("SPANWIRE_PROGRAMS")
        .map_or(own.ancestors().skip(1).take(2).map(Path::to_owned).collect(), |folder| {
            vec![folder.into()]
        });
    let found = folders.iter().map(|folder| folder.join(name)).find(|path| path.exists());
    found.unwrap_or_else(|| panic!("{name} is not built; run the tests with scripts/test"))
}

pub struct Router {
    pub dataplane: Option<Process>,
    pub control: Option<Process>,
    pub namespace: Namespace,
    pub id: String,
    folder: TempDir,
}

impl Router {
    /// In a namespace of its own, with `id` on its loopback. Nothing runs yet.
    pub fn new(id: &str) -> Self {
        let namespace = Namespace::default();
        namespace.sh(&format!("ip address add {id}/32 dev lo"));
        Self::inside(namespace, id)
    }

    pub fn inside(namespace: Namespace, id: &str) -> Self {
        let folder = tempfile::Builder::new().prefix(&format!("{id}-")).tempdir().unwrap();
        Self { dataplane: None, control: None, namespace, id: id.to_owned(), folder }
    }

    /// A file in the router's own folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes the configuration file: the top-level keys, and then `tables`.
    pub fn configure(&self, tables: &str) {
        let head = format!("router-id = '{}'\nrun-dir = 'run'\nstate-dir = 'state'\n", self.id);
        fs::write(self.path("spanwire.toml"), head + tables).unwrap();
    }

    /// Changes the file in place, and reloads it.
    #[track_caller]
    pub fn edit(&self, from: &str, to: &str) -> String {
        self.try_edit(from, to).unwrap()
    }

    #[track_caller]
    pub fn try_edit(&self, from: &str, to: &str) -> Result<String, String> {
        let text = fs::read_to_string(self.path("spanwire.toml")).unwrap();
        assert!(text.contains(from), "{from} is not in {text}");
        fs::write(self.path("spanwire.toml"), text.replace(from, to)).unwrap();
        self.try_cli("reload")
    }

    pub fn command(&self, name: &str) -> Command {
        let mut command = Command::new(program(name));
        command.arg("-c").arg(self.path("spanwire.toml")).current_dir(self.folder.path());
        command
    }

    /// Starts a program with this router's file and the given arguments.
    pub fn spawn(&self, name: &str, arguments: &[&str]) -> Process {
        let log = self.path(&format!("{name}{}.log", arguments.first().unwrap_or(&"")));
        Process::start(&self.namespace, self.command(name).args(arguments), &log)
    }

    pub fn start_dataplane(&mut self) {
        self.dataplane = None;
        self.dataplane = Some(self.spawn("spanwire-dataplane", &[]));
    }

    pub fn start_control(&mut self) {
        self.control = None;
        self.control = Some(self.spawn("spanwire-control", &[]));
    }

    /// Starts both daemons, and waits until they have found each other.
    #[track_caller]
    pub fn start(&mut self, tables: &str) {
        self.configure(tables);
        self.start_dataplane();
        self.start_control();
        self.wait_for_dataplane();
    }

    #[track_caller]
    pub fn wait_for_dataplane(&mut self) {
        let look = || {
            assert!(
                [&mut self.dataplane, &mut self.control]
                    .into_iter()
                    .flatten()
                    .all(Process::is_running),
                "a daemon has ended"
            );
            self.show("ports")
        };
        until(look, |ports| ports[0]["rx_packets"].is_number());
    }

    /// What `spanwire` prints, or its complaint. The arguments are split at spaces.
    pub fn try_cli(&self, arguments: &str) -> Result<String, String> {
        let output = self
            .namespace
            .enter(|| self.command("spanwire").args(arguments.split(' ')).output().unwrap());
        let text = |bytes| String::from_utf8(bytes).unwrap();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    #[track_caller]
    pub fn cli(&self, arguments: &str) -> String {
        self.try_cli(arguments).unwrap()
    }

    /// `show ... --json`, or the complaint as a string.
    pub fn show(&self, what: &str) -> Value {
        self.try_cli(&format!("show {what} --json"))
            .map_or_else(Value::String, |text| serde_json::from_str(&text).unwrap())
    }

    /// Waits until the first thing shown has that value for `key`, and returns the thing.
    #[track_caller]
    pub fn expect(&self, what: &str, key: &str, value: impl Into<Value>) -> Value {
        let (value, pointer) = (value.into(), format!("/0/{key}"));
        until(|| self.show(what), |shown| shown.pointer(&pointer) == Some(&value))[0].take()
    }

    /// How many frames a port has dropped for that reason.
    pub fn drops(&self, port: &str, reason: &str) -> u64 {
        self.show(&format!("ports {port}"))[0]["drops"][reason].as_u64().unwrap_or(0)
    }

    #[track_caller]
    pub fn up(&self, name: &str) -> Value {
        self.expect(&format!("pseudowires {name}"), "state", "up")
    }

    /// Waits until the pseudowire is down with a reason that says so.
    #[track_caller]
    pub fn down(&self, name: &str, reason: &str) -> Value {
        let says_so = |shown: &Value| {
            shown[0]["state"] == "down"
                && shown[0]["reason"].as_str().is_some_and(|said| said.contains(reason))
        };
        until(|| self.show(&format!("pseudowires {name}")), says_so)[0].take()
    }
}
