//! A port's `members`.

#![cfg(test)]

use std::path::Path;

use spanwire_model::config::{Bearer, Config};

const PAIR: &str = "members = ['3B:00.0', '0000:3b:00.1,key=1']";

/// The port "lag" with these keys, and whatever follows them.
fn parse(keys: &str) -> Result<Config, String> {
    let file = format!("router-id = '192.0.2.1'\n[[port]]\nname = 'lag'\n{keys}");
    Config::parse(Path::new("pe.toml"), file.as_bytes()).map_err(|error| error.to_string())
}

#[test]
fn members_stand_in_for_a_device() {
    let config = parse(&format!("{PAIR}\nrole = 'core'\nmtu = 9000\nqueues = 2")).unwrap();
    let port = &config.ports[0];
    assert!(matches!(port.bearer(), Bearer::Members([_, _])));
    assert_eq!(port.bearer().to_string(), "members 3B:00.0 and 0000:3b:00.1,key=1");
    assert_eq!(port.pci_addresses(), ["0000:3b:00.0", "0000:3b:00.1"]);
    assert_eq!(port.host_interface(), Some("lag"));
}

#[test]
fn other_members_need_a_restart() {
    let old = parse(PAIR).unwrap();
    assert_eq!(old.needs_restart_for(&parse(&format!("{PAIR}\nenabled = false")).unwrap()), None);
    assert!(old.needs_restart_for(&parse("members = ['3B:00.0']").unwrap()).is_some());
}

#[test]
fn mistakes_are_named() {
    let then = |keys: &str| format!("{PAIR}\n[[port]]\nname = 'next'\n{keys}");
    for (keys, expected) in [
        ("members = []".to_owned(), "give 1 to 16 devices"),
        ("members = ['']".to_owned(), "give a PCI address"),
        ("members = ['3b:00.0', '0000:3B:00.0']".to_owned(), "0000:3b:00.0 is given twice"),
        ("members = ['net_pcap0,iface=eth0']".to_owned(), "net_pcap0 cannot be a member"),
        ("members = ['net_tap0,iface=lag']\nrole = 'core'".to_owned(), "gets a kernel twin named"),
        (format!("{PAIR}\ndevice = '3b:00.2'"), "needs exactly one of"),
        (format!("{PAIR}\nmedia = 'atm'"), "LACP needs ethernet"),
        (then("device = '3b:00.1'"), "port \"lag\" already uses device 0000:3b:00.1"),
        (then("members = ['3b:00.2', '0000:3b:00.0']"), "already uses device 0000:3b:00.0"),
    ] {
        let error = parse(&keys).unwrap_err();
        assert!(error.contains(expected), "{keys}: {error}");
    }
}
