//! Counters, summed over the workers.

use spanwire_api::{dataplane::*, named_drops, v1};
use spanwire_forward::{Counter, Tables};
use spanwire_model::Label;

use crate::{startup::Running, worker::Traffic};

pub(super) fn ports(running: &Running) -> ListPortsResponse {
    let describe = |(index, port): (u8, &crate::ports::Port)| {
        let total = |counter: fn(&Traffic) -> &Counter| {
            running
                .shared
                .desks
                .iter()
                .map(|desk| counter(&desk.traffic[usize::from(index)]).get())
                .sum()
        };
        let mut drops = running.tables.port_drops(index);
        drops
            .iter_mut()
            .for_each(|(&reason, count)| *count += running.shared.host.drops(index, reason));
        port.add_losses(&mut drops);
        let counters = v1::PortCounters {
            rx_packets: total(|traffic| &traffic.rx_packets),
            rx_bytes: total(|traffic| &traffic.rx_bytes),
            tx_packets: total(|traffic| &traffic.tx_packets),
            tx_bytes: total(|traffic| &traffic.tx_bytes),
            drops: named_drops(drops),
        };
        v1::Port { counters: Some(counters), ..port.describe() }
    };
    ListPortsResponse { ports: (0..).zip(&running.ports).map(describe).collect() }
}

pub(super) fn counters(tables: &Tables, request: &ReadCountersRequest) -> ReadCountersResponse {
    let pseudowire = |name: &String| {
        let counters = tables.pseudowire_counters(name).unwrap_or_default();
        v1::PseudowireCounters {
            tx_packets: counters.tx_packets,
            tx_bytes: counters.tx_bytes,
            rx_packets: counters.rx_packets,
            rx_bytes: counters.rx_bytes,
            unchecked_sequence_numbers: counters.unchecked_sequence_numbers,
            drops: named_drops(counters.drops),
        }
    };
    let transit = |&label: &u32| {
        Label::new(label).ok().and_then(|label| tables.transit_packets(label)).unwrap_or(0)
    };
    ReadCountersResponse {
        pseudowires: request.pseudowires.iter().map(pseudowire).collect(),
        transit_packets: request.transit_labels.iter().map(transit).collect(),
    }
}
