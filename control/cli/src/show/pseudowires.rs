//! Pseudowires.

use serde_json::{Value, json};
use spanwire_api::v1::{
    self, PlayOut, Pseudowire, PseudowireConfig, PseudowireEnd, PseudowireState,
};
use spanwire_model::{PseudowireStatus, config::Tunnel};

use super::{Shown, words::*};
use crate::output::row;

fn parts(pseudowire: &Pseudowire) -> (PseudowireConfig, PseudowireState) {
    (pseudowire.config.clone().unwrap_or_default(), pseudowire.state.clone().unwrap_or_default())
}

fn type_name(code: impl TryInto<i32> + std::fmt::LowerHex + Copy) -> String {
    code.try_into()
        .ok()
        .and_then(v1::PseudowireType::checked)
        .map_or(format!("{code:#06x}"), |kind| kind.to_string())
}

fn circuit(config: &PseudowireConfig) -> String {
    let parts =
        [("vlan", config.vlan), ("dlci", config.dlci), ("vpi", config.vpi), ("vci", config.vci)];
    parts
        .iter()
        .filter_map(|(key, value)| Some(format!(" {key} {}", (*value)?)))
        .fold(config.port.clone(), |all, part| all + &part)
}

fn identity(config: &PseudowireConfig) -> String {
    match (config.id, config.saii.as_ref().zip(config.taii.as_ref())) {
        (Some(id), _) => id.to_string(),
        (None, Some((source, target))) => format!("{source}>{target}"),
        (None, None) => "static".to_owned(),
    }
}

fn signalling(config: &PseudowireConfig) -> String {
    match (config.id, config.saii.as_ref().zip(config.taii.as_ref())) {
        (Some(id), _) => format!("FEC 128, ID {id}"),
        (None, Some((source, target))) => {
            format!("FEC 129, AGI {}, SAII {source}, TAII {target}", or_dash(config.agi.as_ref()))
        }
        (None, None) => "static labels".to_owned(),
    }
}

/// One thing that each end advertises: its heading, its JSON key and its value.
type Fact = (&'static str, &'static str, fn(&PseudowireEnd) -> Value);

const FACTS: &[Fact] = &[
    ("Label", "label", |end| json!(end.label)),
    ("Type", "type", |end| json!(type_name(end.type_code))),
    ("MTU", "mtu", |end| json!(end.mtu)),
    ("C bit", "c_bit", |end| json!(end.c_bit)),
    ("Group", "group_id", |end| json!(end.group_id)),
    ("Status", "status_bits", |end| json!(end.status_bits)),
    ("Description", "description", |end| json!(end.description)),
    ("Requested VLAN", "requested_vlan", |end| json!(end.requested_vlan)),
    ("Cells in a packet", "max_cells", |end| json!(end.max_cells)),
    ("Payload bytes", "payload_bytes", |end| json!(end.payload_bytes)),
    ("Rate, in kbit/s", "bit_rate_kbps", |end| json!(end.bit_rate_kbps)),
];

/// These rows are shown even when neither end has a value.
const USUAL_FACTS: usize = 7;

fn ends(state: &PseudowireState) -> Vec<Vec<String>> {
    let mut table = vec![row!["", "Local", "Remote"]];
    for (index, (heading, key, read)) in FACTS.iter().enumerate() {
        let values = [&state.local, &state.remote].map(|end| {
            match end.as_ref().map(read).unwrap_or_default() {
                Value::Null => None,
                Value::Bool(set) => Some(u8::from(set).to_string()),
                Value::String(text) => Some(text),
                _ if *key == "status_bits" => end
                    .as_ref()
                    .and_then(|end| end.status_bits)
                    .map(|word| PseudowireStatus(word).to_string()),
                number => Some(number.to_string()),
            }
        });
        if index < USUAL_FACTS || values != [None, None] {
            let [local, remote] = values.map(or_dash);
            table.push(row![heading, local, remote]);
        }
    }
    table
}

fn play_out_rows(now: &PlayOut) -> Vec<Vec<String>> {
    let [depth, capacity] = [now.depth_us, now.capacity_us].map(|time| f64::from(time) / 1000.0);
    vec![
        row!["Jitter buffer", format!("{depth:.1} of {capacity:.1} ms")],
        row!["Sender's clock", format!("{:+.1} ppm", now.clock_offset_ppm)],
        row![
            "Packets",
            format!(
                "{} lost, {} late, {} reordered",
                now.lost_packets, now.late_packets, now.reordered_packets
            )
        ],
        row!["Buffer", format!("{} underruns, {} overruns", now.underruns, now.overruns)],
        row!["Alarms", if now.alarms.is_empty() { "none".to_owned() } else { list(&now.alarms) }],
    ]
}

fn play_out_json(now: &PlayOut) -> Value {
    json!({
        "depth_us": now.depth_us,
        "capacity_us": now.capacity_us,
        "lost_packets": now.lost_packets,
        "late_packets": now.late_packets,
        "reordered_packets": now.reordered_packets,
        "underruns": now.underruns,
        "overruns": now.overruns,
        "clock_offset_ppm": now.clock_offset_ppm,
        "alarms": now.alarms,
    })
}

impl Shown for Pseudowire {
    const KIND: &str = "pseudowire";
    const HEADINGS: &[&str] = &[
        "NAME", "TYPE", "CIRCUIT", "PEER", "ID", "LOCAL", "REMOTE", "CW", "STATE", "FOR", "REASON",
    ];

    fn is_named(&self, name: &str) -> bool {
        self.name == name
    }

    fn row(&self) -> Vec<String> {
        let (config, now) = parts(self);
        let [local, remote] =
            [&now.local, &now.remote].map(|end| or_dash(end.as_ref().and_then(|end| end.label)));
        let (kind, since) = (type_name(config.r#type), or_dash(age(now.last_change_time)));
        row![
            self.name,
            kind,
            circuit(&config),
            config.peer,
            identity(&config),
            local,
            remote,
            yes_or_no(now.control_word),
            state(now.oper_status()),
            since,
            now.reason
        ]
    }

    fn page(&self) -> Vec<Vec<Vec<String>>> {
        let (config, now) = parts(self);
        let mut summary =
            vec![row!["Pseudowire", self.name], row!["State", state(now.oper_status())]];
        summary.extend(
            rows("Cause", given(&now.reason))
                .chain(rows("Remedy", given(&now.remedy)))
                .chain(rows("Warning", &now.warnings)),
        );
        summary.extend([
            row!["Last change", time_and_age(now.last_change_time)],
            row!["Circuit", circuit(&config)],
            row!["Peer", format!("{}, {}", config.peer, signalling(&config))],
            row!["Origin", origin(self.origin())],
            row!["Control word", yes_or_no(now.control_word)],
            row!["Sequencing", yes_or_no(now.sequencing)],
            row!["Tunnel", Tunnel::from(now.tunnel())],
            row!["Label stack", list(now.path.iter().flat_map(|path| &path.labels))],
            row!["Next hop", or_dash(now.path.as_ref().map(next_hop))],
        ]);
        let counters = now.counters.iter().flat_map(|counters| {
            let unchecked = Some(counters.unchecked_sequence_numbers).filter(|&count| count > 0);
            [
                row!["To the core", traffic(counters.tx_packets, counters.tx_bytes)],
                row!["From the core", traffic(counters.rx_packets, counters.rx_bytes)],
                row!["Drops", drops(&counters.drops)],
            ]
            .into_iter()
            .chain(rows("Cleared", time(now.counters_clear_time)))
            .chain(rows(
                "Unchecked",
                unchecked
                    .map(|count| format!("{count} sequence numbers, since sequencing is off here")),
            ))
        });
        let play_out = now.counters.as_ref().and_then(|counters| counters.play_out.as_ref());
        vec![
            summary,
            ends(&now),
            counters.collect(),
            play_out.map(play_out_rows).unwrap_or_default(),
        ]
    }

    fn json(&self) -> Value {
        let (config, now) = parts(self);
        let (counters, path) = (now.counters.as_ref(), now.path.as_ref());
        let mut object = json!({
            "name": self.name,
            "type": type_name(config.r#type),
            "state": state(now.oper_status()),
            "enabled": now.enabled,
            "reason": given(&now.reason),
            "reason_code": given(&now.reason_code),
            "remedy": given(&now.remedy),
            "warnings": now.warnings,
            "last_change_time": time(now.last_change_time),
            "origin": origin(self.origin()),
            "port": config.port,
            "vlan": config.vlan,
            "dlci": config.dlci,
            "frame_relay_encapsulation": config.frame_relay_encapsulation,
            "vpi": config.vpi,
            "vci": config.vci,
            "peer": config.peer,
            "id": config.id,
            "agi": config.agi,
            "saii": config.saii,
            "taii": config.taii,
            "control_word": now.control_word,
            "sequencing": now.sequencing,
            "tunnel": Tunnel::from(now.tunnel()),
            "label_stack": path.map(|path| &path.labels),
            "core_port": path.map(|path| &path.port),
            "core_vlan": path.and_then(|path| path.vlan),
            "next_hop": path.and_then(|path| given(&path.next_hop)),
            "next_hop_mac": path.map(|path| &path.next_hop_mac),
            "tx_packets": counters.map(|counters| counters.tx_packets),
            "tx_bytes": counters.map(|counters| counters.tx_bytes),
            "rx_packets": counters.map(|counters| counters.rx_packets),
            "rx_bytes": counters.map(|counters| counters.rx_bytes),
            "unchecked_sequence_numbers": counters.map(|counters| counters.unchecked_sequence_numbers),
            "drops": counters.map(|counters| &counters.drops),
        });
        object["play_out"] =
            counters.and_then(|counters| counters.play_out.as_ref()).map(play_out_json).into();
        for (_, key, read) in FACTS {
            for (side, end) in [("local", &now.local), ("remote", &now.remote)] {
                object[format!("{side}_{key}")] = end.as_ref().map(read).unwrap_or_default();
            }
        }
        object
    }
}
