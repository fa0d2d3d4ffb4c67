//! RFC 1662 framing.

use proptest::{collection::vec, prelude::*};
use spanwire_line::{Deframer, Fcs};
use spanwire_model::DropReason::{self, *};

use crate::rig::*;

const LCP: &str = "ff03c02101010004";
const FRAMED: &str = "7e ff 7d23 c021 7d21 7d21 7d20 7d24 d1b5 7e";

fn found(fcs: Fcs, stream: &[u8], piece: usize) -> Vec<Result<Vec<u8>, DropReason>> {
    let (mut deframer, mut frames) = (Deframer::new(fcs, 100), Vec::new());
    for piece in stream.chunks(piece) {
        deframer.feed(piece, |frame| frames.push(frame.map(Vec::from)));
    }
    frames
}

#[test]
fn known_frames_have_their_known_bytes() {
    for (fcs, content, framed) in [
        (Fcs::Bits16, LCP, FRAMED),
        (Fcs::Bits16, "313233343536373839", "7e 313233343536373839 6e90 7e"),
        (Fcs::Bits32, "313233343536373839", "7e 313233343536373839 2639f4cb 7e"),
    ] {
        let mut stream = Vec::new();
        fcs.frame(&bytes(content), &mut stream);
        assert_eq!(stream, bytes(framed));
        assert_eq!(found(fcs, &stream, 1), [Ok(bytes(content))]);
    }
}

#[test]
fn control_characters_may_be_bare_or_inserted_by_the_line() {
    for stream in
        ["7e ff03c02101010004 d1b5 7e", "7e ff 11 7d23 c021 7d 13 21 7d21 7d20 7d24 d1b5 7e"]
    {
        assert_eq!(found(Fcs::Bits16, &bytes(stream), 3), [Ok(bytes(LCP))]);
    }
}

#[test]
fn a_bad_frame_is_named_and_costs_the_next_nothing() {
    for (bad, reason) in [
        ("ff03c02101010004 d1b6", BadFcs),
        ("ff03c021 7d", AbortedFrame),
        ("ff 4142", Truncated),
        (&"41".repeat(100_000), Oversize),
    ] {
        // One flag both ends the bad frame and starts the good one.
        let stream = bytes(&format!("7e7e {bad} {FRAMED}"));
        assert_eq!(found(Fcs::Bits16, &stream, 7), [Err(reason), Ok(bytes(LCP))]);
    }
    let mut stream = Vec::new();
    Fcs::Bits16.frame(&[0x41; 101], &mut stream);
    Fcs::Bits16.frame(&[0x7e; 100], &mut stream);
    assert_eq!(found(Fcs::Bits16, &stream, 7), [Err(Oversize), Ok(vec![0x7e; 100])]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn frames_after_any_noise_come_through_in_pieces_of_any_size(
        mut stream in vec(any::<u8>(), 0..400),
        sent in vec(vec(any::<u8>(), 2..=100), 1..4),
        fcs in prop::sample::select(&[Fcs::Bits16, Fcs::Bits32][..]),
        piece in 1..50usize,
    ) {
        sent.iter().for_each(|frame| fcs.frame(frame, &mut stream));
        let expected: Vec<_> = sent.into_iter().map(Ok).collect();
        prop_assert!(found(fcs, &stream, piece).ends_with(&expected));
    }
}
