//! The key `prefix-labels`.

#![cfg(test)]

use std::path::Path;

use spanwire_model::config::{Config, PrefixLabels};

fn parse(value: &str) -> Result<Config, String> {
    let text = format!(
        "router-id = '198.51.100.1'\n[ldp]\nprefix-labels = {value}
         [[port]]\nname = 'core0'\nrole = 'core'\ninterface = 'eth1'"
    );
    Config::parse(Path::new("pe.toml"), text.as_bytes()).map_err(|error| error.to_string())
}

#[test]
fn each_form_includes_its_prefixes() {
    let prefixes = ["10.0.0.0/7", "10.0.0.0/8", "10.1.2.3/32", "11.0.0.1/32"];
    for (value, expected) in [
        ("'all'", [true, true, true, true]),
        ("'Host-Routes'", [false, false, true, true]),
        ("['192.0.2.0/24', '10.0.0.0/8']", [false, true, true, false]),
        ("[]", [false; 4]),
    ] {
        let chosen: PrefixLabels = parse(value).unwrap().ldp.prefix_labels.unwrap();
        assert_eq!(prefixes.map(|prefix| chosen.includes(prefix.parse().unwrap())), expected);
    }
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (value, cause) in [
        ("'some'", r#""all", "host-routes" or a list"#),
        ("true", r#""all", "host-routes" or a list"#),
        ("['10.0.0.1']", r#""10.0.0.1" is not an IPv4 prefix"#),
        ("['2001:db8::/32']", "is not an IPv4 prefix"),
        ("['10.0.0.1/8']", "write 10.0.0.0/8"),
    ] {
        let error = parse(value).unwrap_err();
        assert!(error.starts_with("pe.toml, line 3: ") && error.contains(cause), "{error}");
    }
}

#[test]
fn a_change_needs_no_restart() {
    assert_eq!(parse("'all'").unwrap().needs_restart_for(&parse("[]").unwrap()), None);
}
