//! The daemons' log: to standard error, and never faster than someone could want it.

use std::{
    collections::HashMap,
    io::{IsTerminal, Write, stderr},
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use tracing::{Event, Level, Subscriber, callsite::Identifier, level_filters::LevelFilter};
use tracing_subscriber::{EnvFilter, Layer, fmt, layer::Context, prelude::*};

/// `SPANWIRE_LOG` chooses what is shown, such as `debug` or `info,dpdk=debug`.
pub(crate) fn start() {
    let filter = EnvFilter::builder()
        .with_env_var("SPANWIRE_LOG")
        .with_default_directive(LevelFilter::INFO.into())
        .from_env_lossy();
    let colour = stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let format = fmt::layer()
        .with_writer(stderr)
        .with_ansi(colour)
        .with_target(false)
        .log_internal_errors(false);
    tracing_subscriber::registry().with(filter).with(Throttle::default()).with(format).init();
}

/// Gives each place in the code an allowance, so that neither a flood from outside nor a hundred
/// thousand pseudowires changing at once can fill the log.
#[derive(Default)]
struct Throttle(Mutex<HashMap<Identifier, Allowance>>);

struct Allowance {
    /// Each message moves this on by one interval. It may run a burst ahead of the clock.
    paid_until: Instant,
    suppressed: u64,
}

impl Allowance {
    const INTERVAL: Duration = Duration::from_secs(1);
    const BURST: u32 = 100;

    /// If a message may be shown now, how many were suppressed before it.
    fn spend(&mut self, now: Instant) -> Option<u64> {
        if self.paid_until >= now + Self::INTERVAL * Self::BURST {
            self.suppressed += 1;
            return None;
        }
        self.paid_until = self.paid_until.max(now) + Self::INTERVAL;
        Some(std::mem::take(&mut self.suppressed))
    }
}

impl<S: Subscriber> Layer<S> for Throttle {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        if *event.metadata().level() > Level::INFO {
            return true;
        }
        let now = Instant::now();
        let mut places = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let place = places.entry(event.metadata().callsite());
        let verdict = place.or_insert(Allowance { paid_until: now, suppressed: 0 }).spend(now);
        if let Some(suppressed @ 1..) = verdict {
            let _ = writeln!(stderr(), "({suppressed} messages like the next were suppressed)");
        }
        verdict.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_a_burst_and_then_a_line_a_second() {
        let now = Instant::now();
        let mut allowance = Allowance { paid_until: now, suppressed: 0 };
        assert_eq!((0..1000).filter_map(|_| allowance.spend(now)).count(), 100);
        let later = now + Duration::from_secs(1);
        assert_eq!([allowance.spend(later), allowance.spend(later)], [Some(900), None]);
    }
}
