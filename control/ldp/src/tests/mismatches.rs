//! Mappings that must be refused, and the status code for each (RFC 8077 section 7.1, RFC 5287
//! section 5, RFC 4842 section 12).

use spanwire_model::{JitterMilliseconds, Signal, TdmLine, TdmOptions};

use super::{pseudowires::label, script::*, *};

/// PW 100 in group 7. `word` is the C bit and the type.
fn fec(word: u16, parameters: &str) -> String {
    let length = bytes(parameters).len();
    format!(
        "0100 {:04x} 80 {word:04x} {:02x} 00000007 00000064 {parameters}",
        12 + length,
        4 + length
    )
}

fn mapping(word: u16, parameters: &str, value: u32) -> String {
    format!("0400 {} {} 896a000400000000", fec(word, parameters), label(value))
}

fn refusal(word: u16, code: u32) -> String {
    format!("0403 {} {} 8300000a {code:08x} 00000009 0400", fec(word, ""), label(99))
}

#[test]
fn a_type_that_needs_the_control_word_refuses_a_mapping_without_it() {
    let kinds = PseudowireType::ALL.iter().filter(|kind| kind.requires_control_word());
    for &kind in kinds.filter(|&&kind| kind != PseudowireType::Cem) {
        for (legacy_status_codes, code) in [(false, 0x24), (true, 0x2000_0001)] {
            let mut script = Script::operational();
            script.speaker.set_peer(
                EAST,
                Some(PeerOptions { legacy_status_codes, ..PeerOptions::default() }),
            );
            script.configure(PseudowireSpec { kind, ..spec(EAST, 100) });
            assert_heard(script.say(&mapping(kind.code(), "", 99)), [&refusal(kind.code(), code)]);
            assert_eq!(script.view().obstacle, Some(Obstacle::Refused(Mismatch::NoControlWord)));
            assert_heard(script.say(&mapping(0x8000 | kind.code(), "", 98)), []);
            assert_eq!(script.view().obstacle, None);

            script.say(&refusal(0x8000 | kind.code(), code).replace(&label(99), &label(16)));
            assert_eq!(script.view().obstacle, Some(Obstacle::ReleasedByPeer(Code::ILLEGAL_C_BIT)));
        }
    }
}

#[test]
fn tdm_parameters_must_agree() {
    use Mismatch::{BitRate, Options, PayloadBytes};
    use PseudowireType::{Cem, Cep, SatopE1, SatopT1};
    let (e1, t1) = ("04040100 070600000020", "040400c0 070600000018");
    let (cem, cep) = ("0404030f 07060000030f", "0404030f 05040000 07060000030f");
    for (kind, ours, theirs, refused) in [
        (SatopE1, e1, "", None),
        (SatopE1, e1, "0b040000", None),
        (SatopE1, e1, "04040080", Some((0x2a, PayloadBytes { local: 256, remote: 128 }))),
        (SatopE1, e1, "0b088000 00000001", Some((0x27, Options { local: 0, remote: 0x8000 }))),
        (SatopT1, t1, "070600000019", Some((0x26, BitRate { local: 24, remote: 25 }))),
        (Cem, cem, "05042000", None),
        (Cep, cep, "0504c000 07060000030f", None),
        (Cep, cep, "07060000092d", Some((0x26, BitRate { local: 783, remote: 2349 }))),
        (Cep, cep, "04040105", Some((0x27, PayloadBytes { local: 783, remote: 261 }))),
        (Cep, cep, "05042000", Some((0x27, Options { local: 0, remote: 0x2000 }))),
    ] {
        let options = TdmOptions {
            signal: Signal::Sts1,
            payload: TdmLine(kind, Signal::Sts1).default_payload(),
            jitter_buffer: JitterMilliseconds::MIN,
            suppress_payload: false,
            ecc: false,
        };
        let (parameters, word) =
            (Parameters::default().with_tdm(kind, options), 0x8000 | kind.code());
        let mut script = Script::operational();
        assert_heard(
            script.configure(PseudowireSpec { kind, parameters, ..spec(EAST, 100) }),
            [&mapping(word, ours, 16)],
        );
        match (script.say(&mapping(word, theirs, 99)), refused) {
            (heard, Some((code, _))) => assert_heard(heard, [&refusal(word, code)]),
            (heard, None) => assert_heard(heard, []),
        }
        assert_eq!(script.view().obstacle, refused.map(|(_, why)| Obstacle::Refused(why)));
    }
}
