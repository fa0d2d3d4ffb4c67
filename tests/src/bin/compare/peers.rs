//! Other forwarders on the bench's rig: a replayed file in, and `net_null` out, on the last core.

use std::{
    fs,
    io::{BufRead, BufReader, Read, Write},
    os::unix::net::UnixStream,
    path::Path,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use spanwire_tests::{Namespace, Process, until};

/// The first and the last.
fn cores() -> (usize, usize) {
    let usable = spanwire_api::cores::allowed().unwrap();
    (usable[0], usable[usable.len() - 1])
}

/// Millions of packets a second in io forwarding, over one second after it has warmed up.
///
/// Without hugepages, testpmd by default gives each buffer a page of its own, which slows it.
/// `dense` lays its pool out as ours is.
pub(crate) fn testpmd(input: &Path, dense: bool) -> f64 {
    // The replay holds a buffer for each frame of the file.
    let (buffers, (first, last)) = (fs::metadata(input).unwrap().len() / 76 + 8192, cores());
    let folder = tempfile::tempdir().unwrap();
    let mut testpmd = Command::new("stdbuf")
        .args(["-oL", "dpdk-testpmd", "--no-huge", "--no-pci", "--no-shconf", "--no-telemetry"])
        .args([
            format!("-m{}", buffers / if dense { 2000 } else { 200 } + 128),
            format!("--lcores=0@{first},1@{last}"),
        ])
        .args([
            format!("--vdev=net_pcap0,rx_pcap={},infinite_rx=1", input.display()),
            "--vdev=net_null0,no-rx=1".into(),
        ])
        .args([
            "--",
            "-i",
            "-a",
            "--no-flush-rx",
            "--no-mlockall",
            "--forward-mode=io",
            &format!("--total-num-mbufs={buffers}"),
        ])
        .args(["--mp-alloc=anon", "--no-iova-contig"].iter().filter(|_| dense))
        .env("RUNTIME_DIRECTORY", folder.path())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let (mut commands, mut lines) =
        (testpmd.stdin.take().unwrap(), BufReader::new(testpmd.stdout.take().unwrap()).lines());
    let mut rate_after = |pause| {
        std::thread::sleep(Duration::from_millis(pause));
        writeln!(commands, "show port stats 1").unwrap();
        let rate = lines.find_map(|line| {
            line.unwrap()
                .trim()
                .strip_prefix("Tx-pps:")?
                .split_whitespace()
                .next()?
                .parse::<f64>()
                .ok()
        });
        rate.expect("testpmd has ended") / 1e6
    };
    let [.., rate] = [0, 400, 1000].map(&mut rate_after);
    testpmd.kill().unwrap();
    testpmd.wait().unwrap();
    rate
}

/// Millions of packets a second through an `l2-only` MPLS tunnel that is cross-connected to a port.
pub(crate) fn vpp(program: &Path, input: &Path, encapsulate: bool) -> f64 {
    let (folder, (_, core)) = (tempfile::tempdir().unwrap(), cores());
    let (socket, place) = (folder.path().join("cli.sock"), folder.path().display());
    let startup = format!(
        "unix {{ nodaemon runtime-dir {place} cli-listen {place}/cli.sock cli-no-banner cli-no-pager }}
         cpu {{ main-core {core} }}
         buffers {{ page-size default }}
         plugins {{ plugin default {{ disable }} plugin dpdk_plugin.so {{ enable }} }}
         dpdk {{ no-pci no-hugetlb vdev net_pcap0,rx_pcap={},infinite_rx=1 vdev net_null0,no-rx=1 }}",
        input.display()
    );
    fs::write(folder.path().join("startup.conf"), startup).unwrap();
    let mut command = Command::new(program);
    let mut vpp = Process::start(
        &Namespace::default(),
        command.arg("-c").arg(folder.path().join("startup.conf")),
        &folder.path().join("log"),
    );
    until(|| socket.exists() || !vpp.is_running(), |&settled| settled);
    let ask = |line: &str| {
        let (mut stream, mut answer) =
            (UnixStream::connect(&socket).expect("VPP did not start"), Vec::new());
        writeln!(stream, "{line}\nquit").unwrap();
        let _ = stream.read_to_end(&mut answer);
        String::from_utf8_lossy(&answer).into_owned()
    };
    let name = |index: &str| {
        let named = |line: &str| {
            line.split_whitespace()
                .collect::<Vec<_>>()
                .windows(2)
                .next()
                .filter(|pair| pair[1] == index)
                .map(|pair| pair[0].to_owned())
        };
        ask("show interface").lines().find_map(named).expect("VPP did not open both devices")
    };
    let (replay, sink) = (name("1"), name("2"));
    let (customer, core) = if encapsulate { (&replay, &sink) } else { (&sink, &replay) };
    for line in [
        "mpls table add 0".into(),
        format!("set interface mpls {core} enable"),
        format!("set interface ip address {core} 10.0.0.1/24"),
        format!("set ip neighbor {core} 10.0.0.2 02:00:00:00:00:02 static"),
        format!("set interface state {sink} up"),
        format!("mpls tunnel add l2-only via 10.0.0.2 {core} out-labels 900000 16"),
        "set interface state mpls-tunnel0 up".into(),
        "mpls local-label add eos 16 via l2-input-on mpls-tunnel0".into(),
        format!("set interface l2 xconnect {customer} mpls-tunnel0"),
        format!("set interface l2 xconnect mpls-tunnel0 {customer}"),
        format!("set interface state {replay} up"),
    ] {
        ask(&line);
    }
    let sent_after = |pause| {
        std::thread::sleep(Duration::from_millis(pause));
        let shown = ask(&format!("show interface {sink}"));
        let count = shown
            .split_once("tx packets")
            .and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<f64>().ok());
        (count.unwrap_or_else(|| panic!("VPP forwards nothing:\n{shown}")), Instant::now())
    };
    let [(before, then), (after, now)] = [400, 1000].map(sent_after);
    (after - before) / (now - then).as_secs_f64() / 1e6
}
