//! A histogram of delays, exact to about three parts in a hundred.

/// The significant bits kept of each delay, after its leading one.
const PRECISION: u32 = 5;

pub(super) struct Latency(Vec<u64>);

impl Latency {
    pub(super) fn new() -> Self {
        Self(vec![0; 64 << PRECISION])
    }

    #[inline]
    pub(super) fn record(&mut self, nanoseconds: u64) {
        let shift = (nanoseconds | 1).ilog2().saturating_sub(PRECISION);
        let bucket = (u64::from(shift) << PRECISION) + (nanoseconds >> shift);
        self.0[usize::try_from(bucket).unwrap_or(0)] += 1;
    }

    /// The delay that this share of the frames did not exceed.
    pub(super) fn microseconds(&self, share: f64) -> f64 {
        let (wanted, mut seen) = (self.0.iter().sum::<u64>() as f64 * share, 0);
        let reached = |(_, count): &(u64, &u64)| {
            seen += **count;
            seen as f64 >= wanted
        };
        let bucket = (0..).zip(&self.0).find(reached).map_or(0, |(bucket, _)| bucket);
        let shift = (bucket >> PRECISION).saturating_sub(1);
        ((bucket - (shift << PRECISION) + 1) << shift) as f64 / 1000.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_rounded_up_to_their_bucket() {
        let mut latency = Latency::new();
        (1..=1000).for_each(|microseconds| latency.record(microseconds * 1000));
        assert_eq!(
            [0.001, 0.5, 1.0].map(|share| latency.microseconds(share)),
            [1.008, 507.904, 1015.808]
        );
    }
}
