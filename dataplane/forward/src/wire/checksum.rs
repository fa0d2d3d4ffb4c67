//! The Internet checksum (RFC 1071).

/// A running one's complement sum.
#[derive(Clone, Copy, Debug, Default)]
pub struct Checksum(u64);

impl Checksum {
    /// Adds `bytes`. Only the last piece may have an odd length.
    #[must_use]
    pub fn over(self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks();
        let sum: u64 = words.iter().map(|&word| u64::from(u16::from_be_bytes(word))).sum();
        Self(self.0 + sum + rest.first().map_or(0, |&last| u64::from(last) << 8))
    }

    /// The value for a header's checksum field. Zero when the field was summed and is right.
    pub fn finish(self) -> u16 {
        let mut sum = self.0;
        loop {
            match u16::try_from(sum) {
                Ok(folded) => return !folded,
                Err(_) => sum = (sum & 0xffff) + (sum >> 16),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_example_of_rfc_1071() {
        let sum =
            Checksum::default().over(&[0x00, 0x01, 0xf2, 0x03]).over(&[0xf4, 0xf5, 0xf6, 0xf7]);
        assert_eq!(sum.finish(), !0xddf2);
        assert_eq!(Checksum::default().over(&[1]).finish(), !0x0100);
    }
}
