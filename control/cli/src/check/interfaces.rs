//! Kernel interfaces, addresses and MTUs, as `ip` and `ethtool` show them.

use std::{collections::HashMap, path::Path, process::Command};

use serde_json::Value;
use spanwire_model::config::{Bearer, Config, Peer, Port, Role, Tunnel};

use super::Findings;

/// Both tools live in sbin, which an ordinary user's path lacks.
fn output_of(program: &str, arguments: &[&str]) -> Option<String> {
    let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default());
    let output = Command::new(program).args(arguments).env("PATH", path).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    let Some(interfaces) = output_of("ip", &["-json", "address"])
        .and_then(|text| serde_json::from_str::<Vec<Value>>(&text).ok())
    else {
        return findings.warning(
            "interfaces were not checked, because `ip` cannot be run".into(),
            "apt install iproute2".into(),
        );
    };
    let named = |name: &str| interfaces.iter().find(|interface| interface["ifname"] == name);
    for port in &config.ports {
        if let Some(name) = port.interface_beneath() {
            check_interface(config, port, name, named(name), findings);
        } else if let Some((mtu, (needed, why))) = port
            .mtu
            .zip(mtu_needed(config, port))
            .filter(|(mtu, (needed, _))| usize::from(mtu.get()) < *needed)
        {
            findings.warning(
                format!("port {} has `mtu` {mtu}, and {why} needs {needed}", port.name),
                format!("set `mtu = {needed}`"),
            );
        }
        if let Bearer::Tty(path) = port.bearer()
            && !path.exists()
        {
            findings.warning(
                format!(
                    "port {}: {} does not exist, so the port stays down until it does",
                    port.name,
                    path.display()
                ),
                "find the line with `ls /dev/tty*`".into(),
            );
        }
        if port.has_twin() && !Path::new("/dev/net/tun").exists() {
            findings.warning(
                format!("port {} needs a kernel twin, and there is no /dev/net/tun", port.name),
                "modprobe tun".into(),
            );
        }
        if port.has_twin()
            && named(port.name.as_str()).is_some()
            && output_of("ip", &["tuntap"]).is_some_and(|taps| {
                !taps.lines().any(|line| line.starts_with(&format!("{}: tap", port.name)))
            })
        {
            findings.warning(
                format!(
                    "port {0} needs a kernel twin named {0}, and another interface has that name",
                    port.name
                ),
                "rename the port".into(),
            );
        }
    }
    let router_id = config.router_id.to_string();
    let mut addresses =
        interfaces.iter().filter_map(|interface| interface["addr_info"].as_array()).flatten();
    let signals = config.pseudowires.iter().any(|pseudowire| pseudowire.local_label.is_none())
        || !config.ldp.interfaces.is_empty();
    if signals
        && !config.router_id.is_loopback()
        && !addresses.any(|address| address["local"] == *router_id)
    {
        findings.warning(
            format!("LDP needs `router-id` {router_id} to be an address of this host"),
            format!("ip address add {router_id}/32 dev lo"),
        );
    }
}

fn check_interface(
    config: &Config,
    port: &Port,
    name: &str,
    found: Option<&Value>,
    findings: &mut Findings,
) {
    let Some(interface) = found else {
        return findings.error(
            format!("port {}: there is no interface {name}", port.name),
            "find its name with `ip link`".into(),
        );
    };
    if interface["flags"].as_array().is_none_or(|flags| !flags.contains(&"UP".into())) {
        findings.warning(
            format!("port {}: interface {name} is down", port.name),
            format!("ip link set {name} up"),
        );
    }
    let mtu = interface["mtu"].as_u64().unwrap_or(0);
    if let Some((needed, why)) = mtu_needed(config, port).filter(|&(needed, _)| mtu < needed as u64)
    {
        let problem =
            format!("port {}: interface {name} has MTU {mtu}, and {why} needs {needed}", port.name);
        findings.warning(problem, format!("ip link set {name} mtu {needed}"));
    }
    let mut addresses = interface["addr_info"].as_array().into_iter().flatten();
    if port.role == Role::Attachment && addresses.any(|address| address["family"] == "inet") {
        let problem = format!(
            "port {}: interface {name} has an IP address, so customers can reach this router's own stack",
            port.name
        );
        findings.warning(problem, format!("ip -4 address flush dev {name}"));
    }
    // Our own driver finishes offloaded frames. This one cannot.
    if matches!(port.bearer(), Bearer::Device(device) if device.starts_with("net_pcap")) {
        let merges = |features: String| {
            features.contains("generic-receive-offload: on")
                || features.contains("large-receive-offload: on")
        };
        if output_of("ethtool", &["-k", name]).is_none_or(merges) {
            findings.warning(
                format!("port {}: receive offloads on {name} would break TCP", port.name),
                format!("ethtool -K {name} gro off lro off"),
            );
        }
        if interface.get("link_index").or(interface.get("link")).is_some() {
            let problem = format!(
                "port {}: checksum offload on the other end of {name} would break TCP",
                port.name
            );
            findings.warning(
                problem,
                "use `interface` instead of net_pcap, or run `ethtool -K PEER tx off` there".into(),
            );
        }
    }
}

/// The largest MTU that any pseudowire needs of a port, and which that is.
fn mtu_needed(config: &Config, port: &Port) -> Option<(usize, String)> {
    let peers: HashMap<_, &Peer> = config.peers.iter().map(|peer| (peer.address, peer)).collect();
    let needs = config.pseudowires.iter().filter_map(|pseudowire| {
        let peer = peers.get(&pseudowire.peer);
        let (tunnel, labels) = match peer {
            Some(peer) if peer.tunnel != Tunnel::Ldp => (peer.tunnel, peer.labels.len()),
            _ => (Tunnel::Ldp, 1),
        };
        let needed = match port.role {
            Role::Attachment if pseudowire.port == port.name && pseudowire.needs_port_mtu() => {
                pseudowire.payload_mtu().get().into()
            }
            Role::Core
                if peer
                    .and_then(|peer| peer.port.as_ref())
                    .is_none_or(|name| *name == port.name) =>
            {
                pseudowire.core_mtu_needed(tunnel, labels, pseudowire.prefers_control_word())
            }
            _ => return None,
        };
        Some((needed, &pseudowire.name))
    });
    needs
        .max_by_key(|&(needed, _)| needed)
        .map(|(needed, name)| (needed, format!("pseudowire {name}")))
}
