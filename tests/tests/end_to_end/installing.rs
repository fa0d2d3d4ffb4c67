//! The package, and what its units ask of the daemons.

use std::{fs, os::unix::net::UnixDatagram, process::Command};

use spanwire_tests::*;

/// Starts a daemon with only its unit's capabilities, and waits until it says that it is ready.
fn start_as_its_unit(router: &Router, programs: &std::path::Path, name: &str) -> Process {
    let unit = fs::read_to_string(repository(&format!("packaging/{name}.service"))).unwrap();
    let capabilities =
        unit.lines().find_map(|line| line.strip_prefix("CapabilityBoundingSet=")).unwrap();
    let capabilities = capabilities.replace("CAP_", "+").replace(' ', ",").to_lowercase();
    let notices = router.path(&format!("{name}.notify"));
    let systemd = UnixDatagram::bind(&notices).unwrap();
    let mut command = Command::new("setpriv");
    command.args([
        "--no-new-privs",
        "--inh-caps=-all",
        &format!("--bounding-set=-all,{capabilities}"),
    ]);
    command
        .arg(programs.join(name))
        .arg("-c")
        .arg(router.path("spanwire.toml"))
        .env("NOTIFY_SOCKET", notices);
    let process =
        Process::start(&router.namespace, &mut command, &router.path(&format!("{name}.log")));
    let mut notice = [0; 7];
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    systemd.recv(&mut notice).unwrap();
    assert_eq!(&notice, b"READY=1");
    process
}

#[test]
fn the_package_holds_a_router_that_works_with_its_units_privileges() {
    let duo = Duo::routed();
    let folder = duo.west.path("package");
    let (script, built) = (repository("scripts/package"), program("spanwire"));
    let depends = duo.west.namespace.sh(&format!(
        "package=$(SPANWIRE_PROGRAMS='{}' '{}' '{2}'); dpkg-deb -x \"$package\" '{2}'; dpkg-deb -f \"$package\" Depends",
        built.parent().unwrap().display(),
        script.display(),
        folder.display()
    ));
    for library in ["libsqlite3", "librte-eal", "librte-mempool-ring", "librte-net-tap"] {
        assert!(depends.contains(library), "{depends}");
    }
    for file in [
        "lib/systemd/system/spanwire-control.service",
        "lib/systemd/system/spanwire-dataplane.service",
        "usr/share/bash-completion/completions/spanwire",
        "usr/share/man/man8/spanwire-control.8.gz",
        "usr/share/spanwire/proto/spanwire/v1/router.proto",
    ] {
        assert!(folder.join(file).exists(), "{file}");
    }
    let page = duo
        .west
        .namespace
        .sh(&format!("zcat '{}'/usr/share/man/man1/spanwire-apply.1.gz", folder.display()));
    assert!(page.contains(".SH EXAMPLES") && page.contains("dry\\-run"), "{page}");

    // The example, as the operations page has an operator adapt it.
    let example =
        fs::read_to_string(folder.join("usr/share/doc/spanwire/examples/appliance.toml")).unwrap();
    let tables = example[example.find("[[port]]").unwrap()..].replace("eth2", "ac0") + Duo::ACME;
    let _daemons = duo.each().map(|side| {
        side.configure(&side.fill(&tables));
        let daemons = ["spanwire-dataplane", "spanwire-control"]
            .map(|name| start_as_its_unit(side, &folder.join("usr/bin"), name));
        side.cli("show ports");
        daemons
    });
    duo.carries_traffic();
}
