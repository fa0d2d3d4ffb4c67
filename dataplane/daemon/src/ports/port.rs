//! One port, which outlasts its bearer: that may be missing, fail, or be replaced by another.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use spanwire_api::v1;
use spanwire_forward::PortLink;
use spanwire_line::Line;
use spanwire_model::{DropReason, Media, Mtu, Printable, config};
use tracing::{info, warn};

use super::{
    driver::Driver,
    opened::{Condition, Opened},
    resources::Resources,
};
use crate::{ends::SharedLine, kernel::tap::Twin};

enum State {
    Open(Box<Driver>),
    Closed { cause: String, next_attempt: Instant, pause: Duration },
}

impl State {
    fn untried() -> Self {
        let cause = "it has not been opened yet".to_owned();
        Self::Closed { cause, next_attempt: Instant::now(), pause: Port::PAUSES.0 }
    }
}

pub(crate) struct Port {
    settings: config::Port,
    state: State,
    twin: Option<Arc<Twin>>,
    line: Option<SharedLine>,
    condition: Condition,
    warnings: Vec<String>,
    /// Those of the bearers that it has had before.
    earlier_losses: BTreeMap<DropReason, u64>,
}

impl Port {
    /// Between attempts to open it. Only a device's grow, since probing one can take long.
    const PAUSES: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(8));

    /// Closed, until it is [opened](Self::open).
    pub(crate) fn new(settings: config::Port) -> Self {
        Self {
            settings,
            state: State::untried(),
            twin: None,
            line: None,
            condition: Condition::default(),
            warnings: Vec::new(),
            earlier_losses: BTreeMap::new(),
        }
    }

    /// Lets go of the bearer, and of all else but the twin and its addresses.
    pub(crate) fn close_for(&mut self, settings: config::Port) {
        if let State::Open(driver) = std::mem::replace(&mut self.state, State::untried()) {
            driver.add_losses(&mut self.earlier_losses);
        }
        if !settings.has_twin() {
            self.twin = None;
        }
        self.line = None;
        self.warnings.clear();
        self.settings = settings;
    }

    /// Makes what a port has with or without its bearer. `now` is the line protocols' time.
    pub(crate) fn prepare(&mut self, now: Duration) {
        self.line = Line::new(&self.settings, now).map(SharedLine::new);
        if self.settings.has_twin() && self.twin.is_none() {
            match Twin::open(self.settings.name.as_str()) {
                Ok(twin) => {
                    self.twin = Some(Arc::new(twin));
                    // So that the next look gives it the port's MTU.
                    self.condition.mtu = 0;
                }
                // It still forwards to a configured next hop, so this is no failure.
                Err(error) => {
                    self.warn(format!("no kernel twin, so no ARP, LDP or routing: {error}"))
                }
            }
        }
    }

    pub(crate) fn settings(&self) -> &config::Port {
        &self.settings
    }

    pub(crate) fn twin(&self) -> Option<&Arc<Twin>> {
        self.twin.as_ref()
    }

    pub(crate) fn line(&self) -> Option<&SharedLine> {
        self.line.as_ref()
    }

    pub(crate) fn is_up(&self) -> bool {
        self.condition.fault.is_none()
    }

    pub(crate) fn link(&self) -> PortLink {
        PortLink { mac: self.condition.mac, mtu: self.condition.mtu }
    }

    fn driver(&self) -> Option<&Driver> {
        match &self.state {
            State::Open(driver) => Some(driver),
            State::Closed { .. } => None,
        }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.driver().is_some()
    }

    pub(crate) fn is_due(&self) -> bool {
        matches!(self.state, State::Closed { next_attempt, .. } if next_attempt <= Instant::now())
    }

    /// Tries to open the bearer, if `admission` lets it, and returns its ends.
    pub(crate) fn open(
        &mut self,
        admission: Result<()>,
        resources: &mut Resources,
    ) -> Option<Opened<()>> {
        let State::Closed { cause, next_attempt, pause } = &mut self.state else { return None };
        match admission.and_then(|()| Driver::open(&self.settings, resources)) {
            Ok(opened) => Some(opened.map(|mut driver| {
                if let Some(advice) = driver.advice(&self.settings) {
                    self.warn(advice);
                }
                if !self.settings.enabled {
                    driver.set_enabled(false);
                }
                self.state = State::Open(Box::new(driver));
            })),
            Err(error) => {
                *cause = Printable::new(&format!("{error:#}").replace("\n  ", "; ")).to_string();
                *next_attempt = Instant::now() + *pause;
                if !self.settings.devices().is_empty() {
                    *pause = (*pause * 2).min(Self::PAUSES.1);
                }
                None
            }
        }
    }

    fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            warn!(port = %self.settings.name, "{warning}");
            self.warnings.push(warning);
        }
    }

    pub(crate) fn set_enabled(&mut self, enabled: bool) {
        let changed = std::mem::replace(&mut self.settings.enabled, enabled) != enabled;
        if let (true, State::Open(driver)) = (changed, &mut self.state) {
            driver.set_enabled(enabled);
        }
    }

    /// Looks at the port again. `stuck` names a thread that it needs and that has stopped.
    pub(crate) fn refresh(&mut self, stuck: Option<&str>) {
        let mut condition = match &mut self.state {
            State::Open(driver) => driver.condition(&self.condition),
            State::Closed { cause, .. } => {
                Condition { fault: Some(cause.clone()), megabits: None, ..self.condition }
            }
        };
        condition.mtu = condition.mtu.min(self.settings.mtu.unwrap_or(Mtu::MAX).get());
        if let Some(thread) = stuck {
            condition.fault = Some(format!("{thread} is stuck"));
        }
        if !self.settings.enabled || self.twin.as_ref().is_some_and(|twin| !twin.is_enabled()) {
            condition.fault = Some("administratively down".to_owned());
        }
        if let Some(line) = self.line.as_ref().filter(|_| condition.mtu != 0) {
            line.lock().set_mtu(condition.mtu);
        }
        self.update_twin(&condition);
        if condition.fault != self.condition.fault || self.condition == Condition::default() {
            match &condition.fault {
                None => info!(port = %self.settings.name, "port is up"),
                Some(fault) => warn!(port = %self.settings.name, "port is down: {fault}"),
            }
        }
        self.condition = condition;
    }

    fn update_twin(&mut self, condition: &Condition) {
        let Some(twin) = &self.twin else { return };
        let mut result = twin.mirror(condition.mac, condition.fault.is_none());
        // Only on a change, so that an operator may set a smaller one.
        if condition.mtu != self.condition.mtu {
            result = result.and(twin.set_mtu(condition.mtu));
        }
        if let Err(error) = result {
            self.warn(format!("its kernel twin cannot be updated: {error}"));
        }
    }

    /// Adds the frames that were lost where no worker saw it.
    pub(crate) fn add_losses(&self, drops: &mut BTreeMap<DropReason, u64>) {
        for (&reason, count) in &self.earlier_losses {
            *drops.entry(reason).or_default() += count;
        }
        if let Some(driver) = self.driver() {
            driver.add_losses(drops);
        }
    }

    /// Everything but the counters.
    pub(crate) fn describe(&self) -> v1::Port {
        let Condition { fault, mac, mtu, megabits } = &self.condition;
        let status = if fault.is_none() { v1::OperStatus::Up } else { v1::OperStatus::Down };
        let has_mac = self.settings.media == Media::Ethernet && self.is_open();
        let mut port = v1::Port {
            oper_status: status.into(),
            reason: fault.clone().unwrap_or_default(),
            mac: if has_mac { mac.to_string() } else { String::new() },
            mtu: (*mtu).into(),
            speed_mbps: *megabits,
            warnings: self.warnings.clone(),
            ..v1::Port::from(&self.settings)
        };
        if let Some(driver) = self.driver() {
            driver.describe(&mut port);
        }
        port
    }

    pub(crate) fn driver_counters(&self) -> BTreeMap<String, u64> {
        self.driver().map(Driver::counters).unwrap_or_default()
    }
}
