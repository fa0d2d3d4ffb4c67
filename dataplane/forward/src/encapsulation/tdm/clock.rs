//! Pacing packets at a line's rate, and bending that rate to the sender's.

use std::time::Duration;

/// Says when each packet is due.
#[derive(Debug)]
pub(super) struct Pacer {
    /// Seconds for each packet.
    period: f64,
    last: Duration,
    /// Packets owed.
    credit: f64,
}

impl Pacer {
    /// After a longer stall than this, what was missed is not made up.
    const LONGEST_CATCH_UP: f64 = 0.5;

    pub(super) fn new(period: f64, now: Duration) -> Self {
        Self { period, last: now, credit: 0.0 }
    }

    /// Moves to `now`, running fast by the fraction `offset`. Returns the seconds that passed.
    pub(super) fn advance(&mut self, now: Duration, offset: f64) -> f64 {
        let passed = now.saturating_sub(std::mem::replace(&mut self.last, now)).as_secs_f64();
        self.credit = (self.credit + passed * (1.0 + offset) / self.period)
            .min(1.0 + Self::LONGEST_CATCH_UP / self.period);
        passed
    }

    pub(super) fn is_due(&self) -> bool {
        self.credit >= 1.0
    }

    pub(super) fn spend(&mut self, packets: f64) {
        self.credit -= packets;
    }

    /// Packets owed, and the part of the next that has passed.
    pub(super) fn owed(&self) -> f64 {
        self.credit
    }

    pub(super) fn deadline(&self) -> Duration {
        self.last + Duration::from_secs_f64(((1.0 - self.credit) * self.period).max(0.0))
    }
}

/// Adaptive clock recovery: a critically damped loop that holds the jitter buffer half full.
/// A step of 50 ppm moves the buffer by 0.15 ms at most.
#[derive(Debug, Default)]
pub(super) struct Recovery {
    /// Seconds of excess depth, smoothed so that jitter does not reach the line.
    error: f64,
    /// The sender's rate, as a fraction above ours.
    pub(super) drift: f64,
}

impl Recovery {
    const SMOOTHING_SECONDS: f64 = 0.5;
    const RESPONSE_SECONDS: f64 = 4.0;
    /// Far beyond what any line standard allows, so only nonsense is cut off.
    const LARGEST: f64 = 1e-3;

    pub(super) fn observe(&mut self, excess: f64, passed: f64) {
        let passed = passed.min(Self::SMOOTHING_SECONDS);
        self.error += (excess - self.error) * passed / Self::SMOOTHING_SECONDS;
        self.drift = (self.drift + self.error * passed / (4.0 * Self::RESPONSE_SECONDS.powi(2)))
            .clamp(-Self::LARGEST, Self::LARGEST);
    }

    /// Without packets, the last rate known is kept.
    pub(super) fn hold_over(&mut self) {
        self.error = 0.0;
    }

    pub(super) fn offset(&self) -> f64 {
        (self.drift + self.error / Self::RESPONSE_SECONDS).clamp(-Self::LARGEST, Self::LARGEST)
    }
}
