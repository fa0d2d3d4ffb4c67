//! Cores, and the files that the daemons open.

use std::{
    fs::File,
    io::ErrorKind,
    os::unix::fs::{OpenOptionsExt, PermissionsExt},
    path::Path,
};

use spanwire_api::{cores, pci::Privileges};
use spanwire_model::config::{Bearer, Config, Idle, Password};

use super::{Findings, account::Account};

pub(super) fn check_cores(config: &Config, findings: &mut Findings) {
    let usable = cores::usable().unwrap_or_default();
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
}

/// `service` is the control process's unit, if that is what will run.
pub(super) fn check_files(
    config: &Config,
    path: &Path,
    service: Option<&Account>,
    findings: &mut Findings,
) {
    check_service_reads(path, service, findings);
    // What only the service may read is as it should be.
    let is_private = |file: &Path| {
        service.is_some()
            && File::options()
                .read(true)
                .custom_flags(nix::libc::O_NONBLOCK)
                .open(file)
                .is_err_and(|error| error.kind() == ErrorKind::PermissionDenied)
    };
    let peers_keys = config.peers.iter().filter_map(|peer| peer.password_file.as_ref());
    for file in peers_keys.chain(&config.ldp.password_file) {
        if !is_private(file)
            && let Err(error) = Password::read(file)
        {
            let remedy = format!("(umask 077; printf '%s\\n' KEY > {})", file.display());
            findings.error(error.message, remedy);
            continue;
        }
        check_service_reads(file, service, findings);
        check_secret(file, findings);
    }

    let Some(api) = &config.api else { return };
    for (key, file) in [
        ("certificate-file", &api.certificate_file),
        ("key-file", &api.key_file),
        ("client-ca-file", &api.client_ca_file),
    ] {
        if !is_private(file)
            && let Err(error) = std::fs::read(file)
        {
            findings.error(
                format!("cannot read [api] `{key}`, {}: {error}", file.display()),
                "put it there in PEM form, readable by the user that runs spanwire-control".into(),
            );
            continue;
        }
        check_service_reads(file, service, findings);
    }
    check_secret(&api.key_file, findings);
}

pub(super) fn check_folders(config: &Config, service: &Account, findings: &mut Findings) {
    for (key, folder) in [("run-dir", &config.run_dir), ("state-dir", &config.state_dir)] {
        if let Some(remedy) = service.remedy_for_writing(folder) {
            let (user, folder) = (service.user(), folder.display());
            findings.error(format!("the user {user} cannot write to `{key}`, {folder}"), remedy);
        }
    }
}

pub(super) fn check_ttys(config: &Config, service: &Account, findings: &mut Findings) {
    for port in &config.ports {
        if let Bearer::Tty(tty) = port.bearer()
            && tty.exists()
            && !service.can_open(tty)
        {
            let (user, tty) = (service.user(), tty.display());
            findings.warning(
                format!("port {}: the user {user} cannot open {tty}, so it stays down", port.name),
                format!("chgrp dialout {tty} && chmod g+rw {tty}"),
            );
        }
    }
}

fn check_service_reads(file: &Path, service: Option<&Account>, findings: &mut Findings) {
    if let Some(service) = service
        && let Some(remedy) = service.remedy_for_reading(file)
    {
        findings
            .error(format!("the user {} cannot read {}", service.user(), file.display()), remedy);
    }
}

fn check_secret(file: &Path, findings: &mut Findings) {
    if file.metadata().is_ok_and(|found| found.permissions().mode() & 0o004 != 0) {
        let name = file.display();
        findings.warning(format!("anyone can read the key in {name}"), format!("chmod o= {name}"));
    }
}
