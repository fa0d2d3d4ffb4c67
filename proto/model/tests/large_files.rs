//! A file is parsed a table at a time, and must read as if it had been parsed whole.

#![cfg(test)]

use std::path::Path;

use proptest::{prelude::*, test_runner::RngSeed};
use spanwire_model::config::Config;

const TABLES: &str = r#"router-id = "192.0.2.1"
run-dir = "/run"
[[pseudowire]]
name = "a"
type = "ethernet"
port = "ge1"
vlan = 1
peer = "192.0.2.2"
id = 1
[[peer]]
address = "192.0.2.2"

# [[pseudowire]]
  [[ "pseudo\u0077ire" ]] # the second
name = "b"
type = "ethernet"

  # Its circuit.
port = "ge1"
vlan = 2
peer = "192.0.2.2"
id = 2
description = """\
[[pseudowire]]"""
[[port]]
name = "ge1"
interface = "eth1"
[['peer']]
address = "192.0.2.3"
[mpls]
pop-labels = [
  # ]
  16,
]
[[pseudowire]]
name = "c"
type = "ethernet"
port = "ge1"
vlan = 3
peer = "192.0.2.2"
id = 3"#;

const INLINE: &str = r#"router-id = "192.0.2.1"
pseudowire = [
  { name = "a", type = "ethernet", port = "ge1", vlan = 1, peer = "192.0.2.2", id = 1 },
  # ],
  { name = "b", type = "ethernet", port = "ge1", vlan = 2, peer = "192.0.2.2", id = 2,
    description = "[[pseudowire]]" }, # the second
  { name = "c", type = "ethernet", port = "ge1", vlan = 3, peer = "192.0.2.2", id = 3 },
]
'peer' = [{ address = "192.0.2.2" }, { address = "192.0.2.3" }]
run-dir = "/run"
mpls.pop-labels = [16]
[[port]]
name = "ge1"
interface = "eth1"
"#;

fn parse(text: &str) -> Result<Config, String> {
    Config::parse(Path::new("/pe.toml"), text.as_bytes()).map_err(|error| error.to_string())
}

#[track_caller]
fn assert_refused(text: &str, line: usize, cause: &str) {
    let error = parse(text).map(drop).unwrap_err();
    assert!(error.starts_with(&format!("/pe.toml, line {line}: ")), "{error}");
    assert!(error.contains(cause), "{error}");
}

#[test]
fn lists_read_the_same_however_they_are_written() {
    let whole: Config = toml::from_str(TABLES).unwrap();
    assert_eq!((whole.peers.len(), whole.pseudowires.len()), (2, 3));
    assert_eq!(parse(TABLES), Ok(whole.clone()));
    assert_eq!(parse(INLINE), Ok(whole));
}

#[test]
fn a_mistake_in_any_table_is_shown_at_its_place() {
    let error = parse(&TABLES.replace("vlan = 2", "  vlan = 1")).unwrap_err();
    assert!(error.ends_with("\n    20 |   vlan = 1\n       |          ^"), "{error}");
    for (text, from, to, line, cause) in [
        (TABLES, "vlan = 3", "vlan = 4095", 39, "out of range"),
        (TABLES, "id = 2", "", 14, "needs exactly one of"),
        (TABLES, "name = \"c\"", "", 35, "missing key `name`"),
        (TABLES, "id = 3", "id = 3\n[pseudowire.x]", 42, "unknown key `x`"),
        (TABLES, "id = 3", "id =", 41, "quoted"),
        (TABLES, "192.0.2.3", "192.0.2.2", 29, "described twice"),
        (TABLES, "  16,", "  3,", 31, "reserved"),
        (TABLES, "# Its", "# \u{7}", 18, "comment"),
        (TABLES, "run-dir = \"/run\"", "peer = []", 10, "duplicate key"),
        (INLINE, "vlan = 3", "vlan = 2", 7, "already used"),
        (INLINE, "name = \"b\",", "", 5, "missing key `name`"),
        (INLINE, "# the second", ",", 6, "comma"),
        (INLINE, "[[port]]", "[[peer]]", 12, "duplicate key"),
    ] {
        assert_refused(&text.replace(from, to), line, cause);
    }
}

#[test]
fn a_table_that_would_cost_too_much_is_refused_at_its_line() {
    let keys = format!("x = [{}]", "{a.b=1},".repeat(20_000));
    let value = format!("description = '{}'", "x".repeat(70_000));
    for large in [keys, value] {
        assert_refused(&format!("{TABLES}\n{large}"), 42, "too large");
        assert_refused(&format!("\n{large}\n{INLINE}"), 2, "too large");
    }
}

#[test]
fn an_open_bracket_is_not_taken_for_a_large_table() {
    let peers = "\n[[peer]]\naddress = '192.0.2.9'".repeat(20_000);
    assert_refused(&(TABLES.replace("16,\n]", "16\n") + &peers), 35, "comma");
}

#[test]
fn comments_and_blank_lines_cost_nothing() {
    let filler = "#\n\n".repeat(1_200_000);
    assert_refused(&TABLES.replace("vlan = 3", &(filler + "vlan = 0")), 2_400_039, "out of range");
}

#[test]
fn reading_stops_at_the_peer_that_is_one_too_many() {
    let peers = "\n[[peer]]\naddress = '192.0.2.9'".repeat(5000);
    assert_refused(&format!("{TABLES}{peers}"), 42 + 2 * 4094, "at most 4096 peers");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_file_is_judged_as_the_whole_parser_judges_it(
        text in prop::sample::select(&[TABLES, INLINE][..]),
        place in any::<prop::sample::Index>(),
        cut in 0..3_usize,
        new in prop::sample::select(&["", "[", "]", "{", "}", ",", "\n", "#", "\"", "'''", ".", " "][..]),
    ) {
        let (mut text, start) = (text.to_owned(), place.index(text.len() - 2));
        text.replace_range(start..start + cut, new);
        match (toml::from_str::<Config>(&text), parse(&text)) {
            (Ok(whole), Ok(ours)) => {
                prop_assert_eq!((whole.peers, whole.pseudowires), (ours.peers, ours.pseudowires));
                prop_assert_eq!((whole.ports, whole.mpls), (ours.ports, ours.mpls));
            }
            // Only the checks that follow parsing may refuse it.
            (Ok(_), Err(error)) => {
                let checks = ["there is no", "needs", "reserved", "already", "control", "interface"];
                prop_assert!(checks.iter().any(|check| error.contains(check)), "{error}");
            }
            (Err(_), ours) => prop_assert!(ours.is_err(), "{text}"),
        }
    }
}
