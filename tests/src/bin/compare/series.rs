//! One figure, over the rounds.

#[derive(Default)]
pub(crate) struct Series(pub(crate) Vec<f64>);

impl Series {
    /// The lowest, the median and the highest.
    pub(crate) fn summary(&self) -> [f64; 3] {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len() - 1;
        [sorted[0], f64::midpoint(sorted[last / 2], sorted[last.div_ceil(2)]), sorted[last]]
    }

    pub(crate) fn median(&self) -> f64 {
        self.summary()[1]
    }

    /// The median, and the range after it.
    pub(crate) fn spread(&self, decimals: usize) -> String {
        let [low, median, high] = self.summary();
        format!("{median:.decimals$} ({low:.decimals$}–{high:.decimals$})")
    }

    /// Round by round, since the machine's speed drifts.
    pub(crate) fn over(&self, other: &Self) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(ours, theirs)| ours / theirs).collect())
    }
}
