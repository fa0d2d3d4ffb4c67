//! What the API acknowledged stays, whatever happens to the process or the disk.

use std::{fs, process::Command};

use spanwire_api::v1::DisablePortRequest;
use spanwire_tests::*;

#[test]
fn what_was_acknowledged_survives_a_kill() {
    let mut router = Router::lone("");
    router.apply(many_pseudowires(1..=3).replace("'v3'", "\"o'hare\\\";--東京\"")).unwrap();
    router.cli("add peer 198.51.100.3 --tunnel gre");
    router.cli("delete v1");
    router.cli("disable pseudowire v2");
    let before = router.cli("export");
    router.start_dataplane();
    router.start_control();
    router.up("o'hare\";--東京");
    router.down("v2", "administratively down");
    assert_eq!(router.cli("export"), before);
    assert!(before.contains("gre") && !before.contains("\"v1\""), "{before}");
}

#[test]
fn a_batch_that_is_killed_while_being_written_lands_whole_or_not_at_all() {
    let mut router = Router::lone("");
    router.apply(many_pseudowires(1..=1)).unwrap();
    fs::write(router.path("large.toml"), many_pseudowires(2..=4000)).unwrap();
    let mut apply = router.spawn("spanwire", &["apply", "large.toml"]);
    while apply.is_running() && !router.path("state/spanwire.db-journal").exists() {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    router.start_control();
    let acknowledged = apply.wait().success();
    assert!(apply.log().starts_with("applying 3999 pseudowires"), "a long run shows progress");
    router.wait_for_control();
    let kept = router.cli("export").matches("[[pseudowire]]").count();
    assert!(kept == 4000 || (kept == 1 && !acknowledged), "{kept}");
}

#[test]
fn a_damaged_or_newer_store_stops_the_start_and_is_left_as_it_is() {
    let mut router = Router::lone("");
    router.apply(many_pseudowires(1..=50)).unwrap();
    router.control = None;
    let path = router.path("state/spanwire.db");
    let good = fs::read(&path).unwrap();
    let mut newer = good.clone();
    // The last byte of SQLite's `user_version`.
    newer[63] = 99;
    for (spoilt, cause) in
        [(&good[..good.len() / 2], "it is damaged"), (&newer, "a newer Spanwire wrote it")]
    {
        fs::write(&path, spoilt).unwrap();
        let mut control = router.spawn("spanwire-control", &[]);
        assert_eq!(control.wait().code(), Some(1));
        assert!(control.log().contains(cause));
        assert!(fs::read(&path).unwrap() == spoilt);
    }
    fs::write(&path, good).unwrap();
    router.start_control();
    router.up("v50");
}

#[tokio::test]
async fn a_full_disk_fails_the_request_and_nothing_else() {
    let mut router = Router::new(WEST);
    router.configure(NULL_PORTS);
    let mut command = Command::new("unshare");
    let script =
        "mkdir state; mount -t tmpfs -o size=256k small state; exec \"$0\" -c spanwire.toml";
    command
        .args(["--mount", "sh", "-ec", script])
        .arg(program("spanwire-control"))
        .current_dir(router.path(""));
    let control = Process::start(&router.namespace, &mut command, &router.path("control.log"));
    let filler = format!("/proc/{}/root{}", control.id(), router.path("state/filler").display());
    router.control = Some(control);
    router.start_dataplane();
    router.wait_for_dataplane();
    router.apply(many_pseudowires(1..=1)).unwrap();
    let before = router.up("v1");

    fs::write(&filler, vec![1; 256 << 10]).unwrap_err();
    assert!(router.apply(many_pseudowires(2..=100)).unwrap_err().contains("disk is full"));
    let refused = router.api().await.disable_port(DisablePortRequest { name: "ge1".into() }).await;
    assert_eq!(refused.unwrap_err().code(), tonic::Code::ResourceExhausted);
    assert_eq!(router.show("pseudowires"), serde_json::json!([before]));

    fs::remove_file(filler).unwrap();
    router.apply(many_pseudowires(2..=100)).unwrap();
    router.expect_count("up", 100);
}
