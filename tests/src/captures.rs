//! Capture files: real routers' traffic to replay, and tshark to judge ours.

use std::{fs::File, io::Write, path::Path, process::Command, time::Duration};

use pcap_file::{
    DataLink,
    pcap::{PcapHeader, PcapPacket, PcapReader, PcapWriter},
    pcapng::PcapNgReader,
};

/// The frames of a file in the folder that `SPANWIRE_CAPTURES` names. Without that folder there
/// are none, and the test is told to say so.
pub fn capture(name: &str) -> Vec<Vec<u8>> {
    let Some(folder) = std::env::var_os("SPANWIRE_CAPTURES") else {
        // Not by `eprintln!`, which the test harness would hide.
        let _ =
            writeln!(std::io::stderr(), "SKIPPED: {name}, because SPANWIRE_CAPTURES is not set");
        return Vec::new();
    };
    let (file, mut frames) = (File::open(Path::new(&folder).join(name)).unwrap(), Vec::new());
    if name.ends_with("ng") {
        let mut reader = PcapNgReader::new(file).unwrap();
        while let Some(block) = reader.next_block() {
            frames.extend(block.unwrap().into_enhanced_packet().map(|packet| packet.data.to_vec()));
        }
    } else {
        let mut reader = PcapReader::new(file).unwrap();
        while let Some(packet) = reader.next_raw_packet() {
            frames.push(packet.unwrap().data.to_vec());
        }
    }
    assert!(!frames.is_empty(), "{name}");
    frames
}

/// What tshark makes of `frames`: for each that passes `filter`, its `fields` joined by spaces.
pub fn tshark(
    link_type: u32,
    frames: &[Vec<u8>],
    options: &str,
    filter: &str,
    fields: &str,
) -> Vec<String> {
    let file = saved(link_type, frames);
    let mut command = Command::new("tshark");
    command.arg("-r").arg(file.path()).args(options.split_whitespace()).args([
        "-Y",
        filter,
        "-T",
        "fields",
        "-E",
        "separator=/s",
    ]);
    let output =
        command.args(fields.split_whitespace().flat_map(|field| ["-e", field])).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .map(|line| line.trim_end().to_owned())
        .collect()
}

/// The same for Ethernet frames, as the tree that `tshark -V` prints.
pub fn tshark_tree(frames: &[Vec<u8>], options: &str) -> String {
    let (file, mut command) = (saved(1, frames), Command::new("tshark"));
    command.arg("-Vr").arg(file.path()).args(options.split_whitespace());
    String::from_utf8(command.output().unwrap().stdout).unwrap()
}

fn saved(link_type: u32, frames: &[Vec<u8>]) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    let header = PcapHeader { datalink: DataLink::from(link_type), ..PcapHeader::default() };
    let mut writer = PcapWriter::with_header(file.as_file(), header).unwrap();
    for (second, frame) in (0..).zip(frames) {
        writer
            .write_packet(&PcapPacket::new(
                Duration::from_millis(second),
                frame.len().try_into().unwrap(),
                frame,
            ))
            .unwrap();
    }
    file
}
