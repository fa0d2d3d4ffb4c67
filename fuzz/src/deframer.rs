//! The RFC 1662 byte stream of a tty.

use spanwire_line::{Deframer, Fcs};

use crate::{bit, steps};

const LONGEST: usize = 64;

/// Whatever noise came before it, a good frame comes out as it went in.
pub fn stream(input: &[u8]) {
    for fcs in [Fcs::Bits16, Fcs::Bits32] {
        let mut deframer = Deframer::new(fcs, LONGEST);
        for (choices, bytes) in steps(input) {
            let (good, mut stream, mut last) = (bit(choices, 0), Vec::new(), None);
            if good {
                fcs.frame(bytes, &mut stream)
            } else {
                stream.extend(bytes)
            }
            for piece in stream.chunks(1 + usize::from(choices >> 1)) {
                deframer.feed(piece, |found| {
                    last = found.ok().map(<[u8]>::to_vec);
                    assert!(last.as_ref().is_none_or(|frame| frame.len() <= LONGEST));
                });
            }
            if good && (2..=LONGEST).contains(&bytes.len()) {
                assert_eq!(last.as_deref(), Some(bytes));
            }
        }
    }
}
