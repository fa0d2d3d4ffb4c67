//! Ports on their way to the dataplane.

#![cfg(test)]

use std::path::Path;

use spanwire_model::config::{Config, PortTables};

#[test]
fn every_example_port_arrives_as_it_left() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/examples");
    for name in ["appliance", "atm", "serial", "tdm"] {
        let ports = Config::load(&folder.join(name).with_extension("toml")).unwrap().ports;
        let tables = PortTables { ports };
        assert_eq!(PortTables::parse(&tables.to_toml().unwrap()).unwrap(), tables);
    }
}

#[test]
fn what_a_dataplane_would_have_to_ignore_is_refused_by_name() {
    let port = "[[port]]\nname = 'a'\ninterface = 'eth0'\n";
    for (text, cause) in [
        (format!("{port}colour = 'red'"), "unknown field `colour`"),
        (port.repeat(2), "there is already a port named"),
    ] {
        let error = PortTables::parse(&text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
