//! Packets in the form that Wireshark expects for each kind of port.

use std::{
    borrow::Cow,
    io::Write,
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result};
use pcap_file::{
    DataLink, PcapError,
    pcapng::{
        PcapNgWriter,
        blocks::{
            enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption},
            interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption},
        },
    },
};
use spanwire_api::v1::{CapturedPacket, Port, captured_packet::Direction};
use spanwire_model::Media;

pub(super) struct Recording<W: Write> {
    writer: PcapNgWriter<W>,
    interfaces: Vec<(String, DataLink)>,
}

impl<W: Write> Recording<W> {
    pub(super) fn new(sink: W, ports: Vec<Port>) -> Result<Self> {
        let mut recording =
            Self { writer: PcapNgWriter::new(sink).map_err(cause)?, interfaces: Vec::new() };
        for port in ports {
            let linktype = match port.media.parse()? {
                Media::Ethernet => DataLink::ETHERNET,
                Media::Hdlc => DataLink::C_HDLC,
                Media::Ppp => DataLink::PPP,
                Media::FrameRelay => DataLink::FRELAY,
                Media::Atm => DataLink::ERF,
                // There is no link type for a bare bit stream.
                Media::Tdm => DataLink::USER0,
            };
            let options = vec![
                InterfaceDescriptionOption::IfName(port.name.as_str().into()),
                InterfaceDescriptionOption::IfTsResol(9),
            ];
            let block = InterfaceDescriptionBlock { linktype, snaplen: 0, options };
            recording.writer.write_pcapng_block(block).map_err(cause)?;
            recording.interfaces.push((port.name, linktype));
        }
        Ok(recording)
    }

    pub(super) fn add(&mut self, packet: &CapturedPacket) -> Result<()> {
        let (interface_id, (_, linktype)) = (0..)
            .zip(&self.interfaces)
            .find(|(_, (name, _))| *name == packet.port)
            .context("the pseudowire has moved to another port")?;
        let time = SystemTime::try_from(packet.capture_time.unwrap_or_default())?;
        let timestamp = time.duration_since(SystemTime::UNIX_EPOCH)?;
        let sent = packet.direction() == Direction::Tx;
        let (data, original_len) = match linktype {
            DataLink::ERF => (erf_cell(&packet.data, timestamp, sent).into(), ERF_RECORD.into()),
            _ => (Cow::from(&packet.data), packet.original_length),
        };
        let options = vec![EnhancedPacketOption::Flags(if sent { 2 } else { 1 })];
        let block = EnhancedPacketBlock { interface_id, timestamp, original_len, data, options };
        self.writer.write_pcapng_block(block).map(drop).map_err(cause)
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        Ok(self.writer.get_mut().flush()?)
    }
}

/// A header of 16 bytes, and a cell without its HEC.
const ERF_RECORD: u8 = 16 + ERF_CELL;
const ERF_CELL: u8 = 52;

/// An Extensible Record Format record of type 3. Its two interfaces stand for the directions.
fn erf_cell(cell: &[u8], time: Duration, sent: bool) -> Vec<u8> {
    let fraction = (u64::from(time.subsec_nanos()) << 32) / 1_000_000_000;
    let mut record = (time.as_secs() << 32 | fraction).to_le_bytes().to_vec();
    record.extend([3, sent.into(), 0, ERF_RECORD, 0, 0, 0, ERF_CELL]);
    record.extend(cell.iter().take(4).chain(cell.iter().skip(5)).take(ERF_CELL.into()));
    record
}

/// So that a closed pipe is recognised, and a full disk named.
fn cause(error: PcapError) -> anyhow::Error {
    match error {
        PcapError::IoError(error) => error.into(),
        error => error.into(),
    }
}
