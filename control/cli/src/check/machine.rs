//! Cores and key files.

use std::os::unix::fs::PermissionsExt;

use nix::{
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::Pid,
};
use spanwire_model::config::{Config, Idle, Password};

use super::Findings;

pub(super) fn check(config: &Config, findings: &mut Findings) {
    let usable = usable_cores().unwrap_or_default();
    let workers = config.dataplane.worker_cores(&usable);
    for core in workers.iter().filter(|core| !usable.contains(core)) {
        findings.error(
            format!("`workers` names core {core}, which cannot be used here"),
            format!("choose from {usable:?}"),
        );
    }
    if config.dataplane.idle == Idle::Poll && usable.iter().all(|core| workers.contains(core)) {
        findings.warning(
            "polling workers take every core, and LDP needs some time too".into(),
            "take a core out of `workers`".into(),
        );
    }
    for file in config
        .peers
        .iter()
        .filter_map(|peer| peer.password_file.as_ref())
        .chain(&config.ldp.password_file)
    {
        let name = file.display();
        if let Err(error) = Password::read(file) {
            findings.error(error.message, format!("(umask 077; printf '%s\\n' KEY > {name})"));
        } else if file.metadata().is_ok_and(|found| found.permissions().mode() & 0o004 != 0) {
            findings
                .warning(format!("anyone can read the key in {name}"), format!("chmod o= {name}"));
        }
    }
}

/// Isolated cores are outside a process's first set, and are found by asking for all.
fn usable_cores() -> nix::Result<Vec<usize>> {
    let (this_process, mut all) = (Pid::from_raw(0), CpuSet::new());
    (0..CpuSet::count()).try_for_each(|core| all.set(core))?;
    sched_setaffinity(this_process, &all)?;
    let granted = sched_getaffinity(this_process)?;
    Ok((0..CpuSet::count()).filter(|&core| granted.is_set(core) == Ok(true)).collect())
}
