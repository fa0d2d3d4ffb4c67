//! A set of labels, at a bit each.

use spanwire_model::Label;

#[derive(Clone, Debug, Default)]
pub(super) struct LabelSet(Vec<u64>);

fn place(label: Label) -> (usize, u64) {
    (label.get() as usize / 64, 1 << (label.get() % 64))
}

impl LabelSet {
    pub(super) fn contains(&self, label: Label) -> bool {
        let (index, bit) = place(label);
        self.0.get(index).is_some_and(|word| word & bit != 0)
    }

    pub(super) fn insert(&mut self, label: Label) {
        let (index, bit) = place(label);
        if self.0.len() <= index {
            self.0.resize(index + 1, 0);
        }
        self.0[index] |= bit;
    }

    pub(super) fn remove(&mut self, label: Label) {
        let (index, bit) = place(label);
        if let Some(word) = self.0.get_mut(index) {
            *word &= !bit;
        }
    }

    pub(super) fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The first and last label of each unbroken run, in order.
    pub(super) fn runs(&self) -> Vec<[Label; 2]> {
        let mut runs: Vec<[Label; 2]> = Vec::new();
        for (base, &word) in (0..).step_by(64).zip(&self.0) {
            let mut left = word;
            while left != 0 {
                let start = left.trailing_zeros();
                let end = start + (left >> start).trailing_ones();
                left &= u64::MAX.checked_shl(end).unwrap_or(0);
                let last = Label::from_low_bits(base + end - 1);
                match runs.last_mut() {
                    Some(run) if run[1].get() + 1 == base + start => run[1] = last,
                    _ => runs.push([Label::from_low_bits(base + start), last]),
                }
            }
        }
        runs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_cross_words() {
        let mut set = LabelSet::default();
        for number in (16..=200).chain([255, 257, 1_048_575]) {
            set.insert(Label::from_low_bits(number));
        }
        set.remove(Label::constant::<20>());
        let runs: Vec<_> = set.runs().into_iter().map(|run| run.map(Label::get)).collect();
        assert_eq!(runs, [[16, 19], [21, 200], [255, 255], [257, 257], [1_048_575; 2]]);
    }
}
