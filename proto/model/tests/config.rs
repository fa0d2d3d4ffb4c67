//! The configuration file: what it accepts, and what it says about a mistake.

#![cfg(test)]

use std::path::Path;

use proptest::{prelude::*, test_runner::RngSeed};
use spanwire_model::{
    Circuit, PseudowireId, PseudowireType, VlanId,
    config::{Config, Idle, Signalling},
};

const GOOD: &str = r#"router-id = "198.51.100.1"

[[port]]
name = "core0"
role = "core"
device = "0000:3b:00.0"

[[port]]
name = "ge1"
interface = "eth2"

[[pseudowire]]
name = "zürich"
type = "ethernet"
port = "ge1"
vlan = 100
peer = "198.51.100.2"
id = 100
"#;

fn parse(bytes: impl AsRef<[u8]>) -> Result<Config, String> {
    Config::parse(Path::new("/etc/pe.toml"), bytes.as_ref()).map_err(|error| error.to_string())
}

#[track_caller]
fn assert_refused(text: &str, line: usize, cause: &str) {
    let error = parse(text).unwrap_err();
    let headline = error.lines().next().unwrap();
    assert!(headline.starts_with(&format!("/etc/pe.toml, line {line}: ")), "{error}");
    assert!(headline.contains(cause), "{error}");
}

#[test]
fn defaults_are_the_documented_ones() {
    let config = parse(GOOD).unwrap();
    assert_eq!(config.run_dir, Path::new("/run/spanwire"));
    assert_eq!(config.dataplane.idle, Idle::Sleep);
    let pseudowire = &config.pseudowires[0];
    assert_eq!(pseudowire.kind, PseudowireType::Ethernet);
    assert_eq!(pseudowire.circuit(), Circuit::Vlan(VlanId::constant::<100>()));
    assert_eq!(pseudowire.signalling(), Some(Signalling::Id(PseudowireId::constant::<100>())));
    assert_eq!(pseudowire.signalled_mtu(), Some(1500));
    assert!(pseudowire.prefers_control_word() && !pseudowire.sequencing);
}

#[test]
fn relative_paths_start_at_the_file() {
    let config = parse(format!("run-dir = \"run\"\n{GOOD}")).unwrap();
    assert_eq!(config.run_dir, Path::new("/etc/run"));
}

#[test]
fn a_mistake_gives_its_line_its_cause_and_what_is_allowed() {
    for (from, to, line, cause) in [
        ("vlan = 100", "vlan = 4095", 16, "VLAN ID 4095 is out of range; allowed: 1 to 4094"),
        ("vlan = 100", "vlan = \"100\"", 16, "without quotes (VLAN ID: 1 to 4094)"),
        ("vlan = 100", "vlna = 100", 16, "unknown key `vlna` (did you mean `vlan`?)"),
        ("\"ethernet\"", "\"ethernt\"", 14, "(did you mean \"ethernet\"?); allowed: ethernet, "),
        ("port = \"ge1\"", "port = \"core0\"", 15, "attachment ports: ge1"),
        ("id = 100", "", 12, "needs exactly one of: `id`;"),
        ("id = 100", "id = 0", 18, "allowed: 1 to 4294967295"),
        ("id = 100", "local-label = 3\nremote-label = 16", 18, "label 3 is reserved"),
        ("id = 100", "id = 1\npassive = true", 19, "`passive` needs `saii` and `taii`"),
        ("100.2", "100.1", 17, "this router's own `router-id`"),
        ("100.2", "100.256", 17, "not an IPv4 address"),
        ("interface = \"eth2\"", "", 9, "needs exactly one of `device`, `interface`"),
        ("\"eth2\"", "\"eth2\"\nmtu = 9000", 11, "`mtu` is for `device` ports"),
        ("\"eth2\"", "\"core0\"", 9, "gets a kernel twin named core0"),
        ("role = \"core\"", "role = core", 5, "must be quoted"),
    ] {
        assert_refused(&GOOD.replace(from, to), line, cause);
    }
}

#[test]
fn a_clash_names_the_other_party() {
    let second = |rest: &str| {
        let head = "[[pseudowire]]\nname = \"b\"\ntype = \"ethernet\"\nport = \"ge1\"";
        format!("{GOOD}{head}\npeer = \"198.51.100.2\"\n{rest}")
    };
    let used = "is already used by pseudowire \"zürich\"";
    assert_refused(&second("vlan = 100\nid = 2"), 24, &format!("VLAN 100 on port \"ge1\" {used}"));
    assert_refused(&second("id = 100"), 24, &format!("ID 100 with peer 198.51.100.2 {used}"));
    assert!(parse(second("id = 2")).is_ok());
}

#[test]
fn files_as_people_save_them_read_the_same() {
    let windows = format!("\u{feff}{}", GOOD.replace('\n', "\r\n"));
    let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = GOOD.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let capitals = GOOD.replace("\"ethernet\"", "\"Ethernet\"").replace("\"core\"", "\"CORE\"");
    for bytes in [windows.as_bytes(), &little, &big, capitals.as_bytes()] {
        assert_eq!(parse(bytes), Ok(parse(GOOD).unwrap()));
    }
    let latin1: Vec<u8> = GOOD.chars().map(|character| u8::try_from(character).unwrap()).collect();
    assert!(parse(latin1).unwrap_err().contains("line 13: the text is neither UTF-8 nor UTF-16"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_file_is_read_or_refused_in_plain_text(
        edits in prop::collection::vec((0..GOOD.len(), any::<u8>()), 1..4),
    ) {
        let mut bytes = GOOD.as_bytes().to_vec();
        for (place, byte) in edits {
            bytes[place] = byte;
        }
        if let Err(error) = parse(bytes) {
            prop_assert!(error.contains(", line "), "{error}");
            prop_assert!(!error.contains(|c: char| c.is_control() && c != '\n'), "{error:?}");
        }
    }
}
