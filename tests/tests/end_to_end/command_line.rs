//! Provisioning from the command line, and files as people save them.

use std::{fs, process::Command};

use nix::sys::signal::SIGHUP;
use spanwire_tests::*;

#[test]
fn apply_shows_what_changes_and_export_reads_back() {
    let router = Router::lone("");
    let first = many_pseudowires(1..=2);
    fs::write(router.path("first.toml"), &first).unwrap();
    let listed = "+ pseudowire v1\n+ pseudowire v2\n";
    assert_eq!(
        router.cli("apply first.toml --dry-run"),
        format!("{listed}dry run: 2 to create, 0 to update, 0 to delete\n")
    );
    assert_eq!(
        router.cli("apply first.toml"),
        format!("{listed}2 created, 0 updated, 0 deleted\n")
    );
    assert_eq!(
        router.apply(first + "mtu = 1400").unwrap(),
        "~ pseudowire v2\n0 created, 1 updated, 0 deleted\n"
    );
    router.cli("add peer 198.51.100.3 --tunnel static --labels 300,301");
    router.cli("add pseudowire zürich --type Ethernet-VLAN --port ge1 --vlan 9 --peer 198.51.100.3 --id 9 --sequencing");

    let exported = router.cli("export");
    let clash = many_pseudowires(3..=3)
        + "[[pseudowire]]\nname = 'b'\ntype = 'ethernet'\nport = 'ge1'\npeer = '198.51.100.3'\nid = 9";
    let complaint = router.apply(clash).unwrap_err();
    assert!(
        complaint.contains("apply.toml, line 14: ") && complaint.contains("\"zürich\""),
        "{complaint}"
    );
    assert!(router.try_cli("delete v1 v7").unwrap_err().contains("nothing was deleted"));
    assert_eq!(router.apply(&exported).unwrap(), "nothing to change\n");
    router.cli("delete v1 v2 zürich --peer 198.51.100.3");
    assert_eq!(router.cli("export"), "");
    assert!(router.apply(&exported).unwrap().ends_with("4 created, 0 updated, 0 deleted\n"));
    assert_eq!(router.cli("export"), exported);
}

#[test]
fn a_reload_leaves_unchanged_pseudowires_alone_and_a_bad_file_changes_nothing() {
    let mut duo = Duo::running(Duo::ACME);
    duo.carries_traffic();
    let history = |duo: &Duo| {
        duo.up("acme").map(|shown| {
            ["last_change_time", "local_label", "remote_label"].map(|key| shown[key].clone())
        })
    };
    let before = history(&duo);
    let added = format!("id = 100\n{}", many_pseudowires(1..=1));
    assert_eq!(
        duo.west.edit("id = 100\n", &added),
        "+ pseudowire v1\n1 created, 0 updated, 0 deleted\n"
    );

    let path = duo.west.path("spanwire.toml");
    let good = fs::read_to_string(&path).unwrap();
    for (from, to, cause) in [
        ("vlan = 1", "vlna = 2", "unknown key `vlna` (did you mean `vlan`?)"),
        ("state-dir = 'state'", "state-dir = 'other'", "needs a restart of both daemons"),
    ] {
        let complaint = duo.west.try_edit(from, to).unwrap_err();
        assert!(complaint.contains(cause), "{complaint}");
        let control = duo.west.control.as_mut().unwrap();
        control.signal(SIGHUP);
        until(|| control.log(), |log| log.contains(cause));
        fs::write(&path, &good).unwrap();
    }
    assert_eq!(duo.west.cli("reload"), "nothing to change\n");
    fs::write(&path, good.replace("vlan = 1", "vlan = 2")).unwrap();
    duo.west.control.as_mut().unwrap().signal(SIGHUP);
    duo.west.expect("pseudowires v1", "vlan", 2);
    assert_eq!(history(&duo), before);
    assert_ne!(duo.west.up("acme")["tx_packets"], 0);
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    let router = Router::lone("");
    let clean = fs::read_to_string(repository("docs/provisioning/customers.toml")).unwrap();
    assert!(router.apply(&clean).unwrap().contains("2 created"));
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    for saved in [
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        windows.clone().into_bytes(),
        clean.replace("\"ethernet\"", "\"Ethernet\"").into_bytes(),
    ] {
        assert_eq!(router.apply(saved).unwrap(), "nothing to change\n");
    }
    let latin1: Vec<u8> = clean.chars().map(|character| u8::try_from(character).unwrap()).collect();
    assert!(
        router.apply(latin1).unwrap_err().contains("line 9: the text is neither UTF-8 nor UTF-16")
    );
    for (from, to, cause) in [
        ("vlan = ", "vlan =\u{a0}", "line 6: this character is U+00A0; type an ordinary space"),
        ("vlan = ", "vlan\u{a0}= ", "line 6: this character is U+00A0; type an ordinary space"),
        ("\"acme\"", "“acme”", "line 3: this character is U+201C; type a straight quote"),
    ] {
        let complaint = router.apply(clean.replace(from, to)).unwrap_err();
        assert!(complaint.contains(cause), "{complaint}");
    }

    let path = router.path("spanwire.toml");
    let config = format!("\u{feff}{}", fs::read_to_string(&path).unwrap().replace('\n', "\r\n"));
    fs::write(path, utf16(&config, u16::to_le_bytes)).unwrap();
    assert_eq!(router.cli("reload"), "nothing to change\n");
}

#[test]
fn check_counts_the_pseudowires_that_were_added() {
    let duo = Duo::running("");
    duo.west.namespace.sh("ip link set eth1 mtu 1600");
    assert!(duo.west.cli("check").contains("warnings: 0"));
    duo.west.cli(&format!(
        "add pseudowire jumbo --type ethernet --port ge1 --peer {EAST} --id 1 --mtu 9000"
    ));
    assert!(duo.west.cli("check").contains("fix: ip link set eth1 mtu 9026"));
}

#[test]
fn colour_is_for_terminals() {
    let router = Router::lone("");
    let on_a_terminal = |environment: &str| {
        let (spanwire, config) = (program("spanwire"), router.path("spanwire.toml"));
        let command = format!("'{}' -c '{}' show ports", spanwire.display(), config.display());
        router.namespace.sh(&format!(
            "env -u NO_COLOR TERM=xterm {environment} script -qec \"{command}\" /dev/null"
        ))
    };
    assert!(on_a_terminal("").contains("\x1b[32mup"));
    assert!(!on_a_terminal("NO_COLOR=1").contains('\x1b'));
    assert!(!router.cli("show ports").contains('\x1b'));
}

#[test]
fn bash_completes_commands_and_options() {
    let script = "source <(\"$0\" completions bash)
        complete_line() { COMP_WORDS=(spanwire \"$@\"); COMP_CWORD=$#; _spanwire spanwire \"${!#}\" \"${COMP_WORDS[-2]}\"; echo \"${COMPREPLY[@]}\"; }
        complete_line wat; complete_line apply --dr; complete_line clear cou";
    let output =
        Command::new("bash").args(["-c", script]).arg(program("spanwire")).output().unwrap();
    assert_eq!(String::from_utf8(output.stdout).unwrap(), "watch\n--dry-run\ncounters\n");
}
