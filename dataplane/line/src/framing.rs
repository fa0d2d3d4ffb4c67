//! HDLC-like framing on a byte stream (RFC 1662).

use crc_fast::CrcAlgorithm;
use spanwire_model::DropReason;

const FLAG: u8 = 0x7e;
const ESCAPE: u8 = 0x7d;

/// The frame check sequence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fcs {
    Bits16,
    Bits32,
}

impl Fcs {
    fn length(self) -> usize {
        if self == Self::Bits16 { 2 } else { 4 }
    }

    fn of(self, content: &[u8]) -> impl Iterator<Item = u8> + use<> {
        let algorithm = if self == Self::Bits16 {
            CrcAlgorithm::Crc16IbmSdlc
        } else {
            CrcAlgorithm::Crc32IsoHdlc
        };
        crc_fast::checksum(algorithm, content).to_le_bytes().into_iter().take(self.length())
    }

    /// Adds a frame to a stream. Every control character is escaped, which any receiver accepts.
    pub fn frame(self, content: &[u8], stream: &mut Vec<u8>) {
        stream.push(FLAG);
        for byte in content.iter().copied().chain(self.of(content)) {
            match byte {
                ..0x20 | FLAG | ESCAPE => stream.extend([ESCAPE, byte ^ 0x20]),
                _ => stream.push(byte),
            }
        }
        stream.push(FLAG);
    }
}

/// Finds the frames in a byte stream, in bounded memory.
pub struct Deframer {
    fcs: Fcs,
    longest: usize,
    /// What has come since the last flag, still escaped.
    raw: Vec<u8>,
    /// The frame has been given up, and its end is awaited.
    endless: bool,
    content: Vec<u8>,
}

impl Deframer {
    pub fn new(fcs: Fcs, longest: usize) -> Self {
        Self { fcs, longest, raw: Vec::new(), endless: false, content: Vec::new() }
    }

    /// Takes a piece of the stream, and shows `found` each frame or why it was lost.
    pub fn feed(&mut self, bytes: &[u8], mut found: impl FnMut(Result<&[u8], DropReason>)) {
        for &byte in bytes {
            match byte {
                FLAG if self.raw.is_empty() => self.endless = false,
                FLAG => {
                    found(self.finish());
                    self.raw.clear();
                }
                _ if self.endless => {}
                _ if self.raw.len() > 2 * (self.longest + self.fcs.length()) => {
                    self.raw.clear();
                    self.endless = true;
                    found(Err(DropReason::Oversize));
                }
                _ => self.raw.push(byte),
            }
        }
    }

    /// The customers may have agreed between themselves to leave control characters unescaped, or
    /// the line may have inserted some. We are not told which, so the FCS decides.
    fn finish(&mut self) -> Result<&[u8], DropReason> {
        let length = self
            .unescape(|_| true)
            .or_else(|reason| self.unescape(|byte| byte >= 0x20).map_err(|_| reason))?;
        if length > self.longest { Err(DropReason::Oversize) } else { Ok(&self.content[..length]) }
    }

    fn unescape(&mut self, keep: fn(u8) -> bool) -> Result<usize, DropReason> {
        self.content.clear();
        let mut raw = self.raw.iter().copied().filter(|&byte| keep(byte));
        while let Some(byte) = raw.next() {
            self.content.push(if byte == ESCAPE {
                raw.next().ok_or(DropReason::AbortedFrame)? ^ 0x20
            } else {
                byte
            });
        }
        let length = self
            .content
            .len()
            .checked_sub(self.fcs.length())
            .filter(|&length| length >= 2)
            .ok_or(DropReason::Truncated)?;
        let (content, fcs) = self.content.split_at(length);
        if self.fcs.of(content).eq(fcs.iter().copied()) {
            Ok(length)
        } else {
            Err(DropReason::BadFcs)
        }
    }
}
