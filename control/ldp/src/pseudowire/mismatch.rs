//! What makes a peer's mapping unusable (RFC 8077 section 7.1, RFC 5287, RFC 4842 section 12).

use spanwire_model::{PseudowireType, Signal, TdmLine, TdmOptions};

use super::{mapping::Mapping, spec::PseudowireSpec};
use crate::wire::{Code, Parameters};

/// In CEP's options: the sender leaves the payload out during AIS, or on an unequipped path. We
/// take both whatever we send.
const SUPPRESSES_AIS: u16 = 0x8000;
const SUPPRESSES_UNEQUIPPED: u16 = 0x4000;
const TRIBUTARY: u16 = 0x0004;
const CEP_RESERVED: u16 = 0x0fe0;
/// In the TDM options: an RTP header is expected.
const RTP: u16 = 0x8000;

/// Why we give a peer's label back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mismatch {
    NoControlWord,
    /// In units of 64 kbit/s.
    BitRate {
        local: u32,
        remote: u32,
    },
    PayloadBytes {
        local: u16,
        remote: u16,
    },
    Options {
        local: u16,
        remote: u16,
    },
}

impl Parameters {
    /// With what a TDM pseudowire signals.
    #[must_use]
    pub fn with_tdm(self, kind: PseudowireType, options: TdmOptions) -> Self {
        let cep_options = u16::from(options.suppress_payload) * SUPPRESSES_AIS
            + u16::from(options.signal.is_tributary()) * TRIBUTARY;
        Self {
            payload_bytes: Some(options.payload.get()),
            bit_rate: Some(TdmLine(kind, options.signal).signalled_rate()),
            cep_options: (kind == PseudowireType::Cep).then_some(cep_options),
            ..self
        }
    }
}

impl PseudowireSpec {
    /// Why the peer's mapping must be refused, if it must, and the status code that says so.
    pub(super) fn objection(&self, mapping: &Mapping) -> Option<(Mismatch, Code)> {
        if self.kind.requires_control_word() && !mapping.control_word {
            return Some((Mismatch::NoControlWord, Code::ILLEGAL_C_BIT));
        }
        let (ours, theirs) = (&self.parameters, &mapping.parameters);
        let rate = ours.bit_rate?;
        if let Some(remote) = theirs.bit_rate.filter(|&remote| remote != rate) {
            return Some((Mismatch::BitRate { local: rate, remote }, Code::INCOMPATIBLE_BIT_RATE));
        }
        // A peer that names no size means the default for the line.
        let line = Signal::ALL
            .iter()
            .map(|&signal| TdmLine(self.kind, signal))
            .find(|line| line.signalled_rate() == rate)?;
        let (local, remote) =
            (ours.payload_bytes?, theirs.payload_bytes.unwrap_or(line.default_payload().get()));
        if local != remote {
            let code =
                if line.is_sonet() { Code::TDM_MISCONFIGURATION } else { Code::MISCONFIGURATION };
            return Some((Mismatch::PayloadBytes { local, remote }, code));
        }
        let (local, remote, matters) = match ours.cep_options {
            Some(local) => (
                local,
                theirs.cep_options.unwrap_or(local),
                !(SUPPRESSES_AIS | SUPPRESSES_UNEQUIPPED | CEP_RESERVED),
            ),
            None => (0, theirs.tdm_options.unwrap_or(0), RTP),
        };
        ((local ^ remote) & matters != 0)
            .then_some((Mismatch::Options { local, remote }, Code::TDM_MISCONFIGURATION))
    }
}
