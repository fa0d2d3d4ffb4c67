//! How many packet buffers the ports can hold at once. With that many, none ever runs short.

use spanwire_buffer::BURST;
use spanwire_dpdk::{Mbuf, Pool};
use spanwire_forward::Forwarder;
use spanwire_model::{Media, config};

use crate::queues::{PortQueues, Spare};

/// How many buffers each queue of a device holds.
pub(super) const DESCRIPTORS: u16 = 1024;

pub(super) fn buffers_needed(ports: &[config::Port], workers: u16) -> u32 {
    /// The bursts that a worker is forwarding, gathering and freeing.
    const IN_HAND: usize = 1024;
    let workers = usize::from(workers);
    let has_atm = ports.iter().any(|port| port.media == Media::Atm);
    let reassembling = if has_atm { Forwarder::<Mbuf>::MOST_HELD } else { 0 };
    let for_workers = workers * (Pool::CACHED_PER_WORKER as usize + IN_HAND + reassembling);
    let for_ports: usize = ports.iter().map(|port| held_by(port, workers)).sum();
    (for_workers + for_ports + Spare::FRAMES).try_into().unwrap_or(u32::MAX)
}

fn held_by(port: &config::Port, workers: usize) -> usize {
    let queues = port.queues.map_or(0, |queues| queues.get().into()).max(workers);
    let in_queues = 2 * queues * usize::from(DESCRIPTORS);
    let in_device: usize =
        port.devices().iter().map(|device| in_queues + held_for_replay(device)).sum();
    // Each worker gathers a burst for it, and one more may wait to be sent.
    in_device + PortQueues::buffers(port, workers) + (workers + 1) * BURST
}

/// `net_pcap` with `infinite_rx` keeps every packet of its files in a buffer.
fn held_for_replay(device: &str) -> usize {
    /// A record's header, and the shortest Ethernet frame.
    const SMALL_RECORD: u64 = 16 + 60;
    let arguments = || device.split(',');
    if !arguments().any(|argument| argument == "infinite_rx=1") {
        return 0;
    }
    let files = arguments().filter_map(|argument| argument.strip_prefix("rx_pcap="));
    let bytes: u64 =
        files.filter_map(|file| std::fs::metadata(file).ok()).map(|file| file.len()).sum();
    usize::try_from(bytes / SMALL_RECORD).unwrap_or(usize::MAX).min(1 << 20)
}
