//! Ports: opening them, and watching over them from the service thread.

mod bearer;
mod budget;
mod device;
mod hidden;
mod interface;
mod line;
mod queues;
mod resources;

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError},
    time::Duration,
};

use anyhow::{Context, Result};
pub(crate) use bearer::Bearer;
use bearer::{SharedFault, Tty, Udp};
use device::DevicePort;
use hidden::Hidden;
use interface::InterfacePort;
pub(crate) use line::SharedLine;
pub(crate) use queues::{Receiver, Transmitter};
pub(crate) use resources::Resources;
use spanwire_api::v1;
use spanwire_line::Line;
use spanwire_model::{
    DropReason, MacAddress, Media, Mtu,
    config::{self, Role},
};
use tracing::{info, warn};

use crate::kernel::tap::Twin;

/// A port's control side, and its ends for the workers.
pub(crate) struct Opened<T> {
    pub(crate) control: T,
    pub(crate) receivers: Vec<Receiver>,
    pub(crate) transmitters: Vec<Transmitter>,
    /// One that the host thread serves.
    pub(crate) bearer: Option<Bearer>,
}

impl<T> Opened<T> {
    fn map<U>(self, change: impl FnOnce(T) -> U) -> Opened<U> {
        Opened {
            control: change(self.control),
            receivers: self.receivers,
            transmitters: self.transmitters,
            bearer: self.bearer,
        }
    }
}

/// What can change about a port by itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Condition {
    /// Why the port is down, if it is.
    pub(crate) fault: Option<String>,
    pub(crate) mac: MacAddress,
    pub(crate) mtu: u16,
    megabits: Option<u32>,
}

enum Driver {
    Device(Box<DevicePort>),
    Interface(InterfacePort),
    Host(SharedFault),
}

pub(crate) struct Port {
    pub(crate) settings: config::Port,
    driver: Driver,
    pub(crate) twin: Option<Arc<Twin>>,
    pub(crate) line: Option<SharedLine>,
    hidden: Option<Hidden>,
    pub(crate) condition: Condition,
    queues: usize,
    warnings: Vec<String>,
}

impl Port {
    pub(crate) fn open(settings: &config::Port, resources: &mut Resources) -> Result<Opened<Self>> {
        let describe = || format!("port \"{}\" ({})", settings.name, settings.bearer());
        let (opened, beneath) = open_driver(settings, resources).with_context(describe)?;
        let shared_with_kernel = settings.role == Role::Core && !settings.has_twin();
        let own_socket = matches!(opened.control, Driver::Interface(_));
        let has_tags = settings.role == Role::Attachment && settings.media == Media::Ethernet;
        let tagged_mtu =
            (own_socket && has_tags).then(|| settings.mtu.unwrap_or(Mtu::DEFAULT).get());
        let hidden = beneath.filter(|_| !shared_with_kernel);
        let hidden = hidden.map(|name| Hidden::new(name, own_socket, tagged_mtu)).transpose()?;
        let queues = opened.receivers.len();
        let mut opened = opened.map(|driver| Self {
            settings: settings.clone(),
            driver,
            twin: None,
            line: Line::new(settings, Duration::ZERO).map(SharedLine::new),
            hidden,
            condition: Condition::default(),
            queues,
            warnings: Vec::new(),
        });
        opened.control.open_twin();
        opened.control.advise();
        Ok(opened)
    }

    /// A port without its twin still forwards to a configured next hop, so this is no failure.
    fn open_twin(&mut self) {
        if self.settings.has_twin() {
            match Twin::open(self.settings.name.as_str()) {
                Ok(twin) => self.twin = Some(Arc::new(twin)),
                Err(error) => {
                    self.warn(format!("no kernel twin, so no ARP, LDP or routing: {error}"))
                }
            }
        }
    }

    fn advise(&mut self) {
        match (&self.driver, self.settings.bearer(), self.settings.interface_beneath()) {
            (Driver::Device(device), _, Some(name)) if device.driver == "net_pcap" => self.warn(format!(
                "net_pcap cannot finish offloaded frames, which breaks TCP; use `interface`, or run \
                 `ethtool -K {name} gro off` and, on the other end of a veth, `ethtool -K PEER tx off`"
            )),
            (Driver::Interface(_), config::Bearer::Device(device), _) if device.matches(',').count() > 1 => {
                self.warn("Spanwire's own driver serves net_af_packet devices, and uses only `iface`".into());
            }
            _ => {}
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
        if let (true, Driver::Device(device)) = (changed, &mut self.driver) {
            device.set_enabled(enabled);
        }
    }

    /// Looks at the port again. True if its condition has changed. `stuck` names a thread that it
    /// needs and that has stopped.
    pub(crate) fn refresh(&mut self, stuck: Option<&str>) -> bool {
        if let Some(hidden) = &mut self.hidden {
            hidden.refresh();
        }
        let seen = match &mut self.driver {
            Driver::Device(device) => device.condition(),
            Driver::Interface(interface) => interface.condition(),
            Driver::Host(fault) => {
                let fault = fault.lock().unwrap_or_else(PoisonError::into_inner).clone();
                Ok(Condition { fault, mtu: Mtu::MAX.get(), ..Condition::default() })
            }
        };
        let mut condition = seen.unwrap_or_else(|error| {
            let fault = match error.raw_os_error() {
                Some(libc::ENODEV) => "its interface does not exist".to_owned(),
                _ => format!("its interface cannot be used: {error}"),
            };
            Condition { fault: Some(fault), ..self.condition.clone() }
        });
        if let Some(hidden) = &self.hidden {
            condition.mtu = hidden.own_mtu(condition.mtu);
        }
        condition.mtu = condition.mtu.min(self.settings.mtu.unwrap_or(Mtu::MAX).get());
        if let Some(line) = self.line.as_ref().filter(|_| condition.mtu != self.condition.mtu) {
            line.lock().set_mtu(condition.mtu);
        }
        if let Some(thread) = stuck {
            condition.fault = Some(format!("{thread} is stuck"));
        }
        if !self.settings.enabled || self.twin.as_ref().is_some_and(|twin| !twin.is_enabled()) {
            condition.fault = Some("administratively down".to_owned());
        }
        self.update_twin(&condition);
        if condition.fault != self.condition.fault || self.condition == Condition::default() {
            match &condition.fault {
                None => info!(port = %self.settings.name, "port is up"),
                Some(fault) => warn!(port = %self.settings.name, "port is down: {fault}"),
            }
        }
        std::mem::replace(&mut self.condition, condition) != self.condition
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

    /// Adds the frames that were lost before a worker saw them.
    pub(crate) fn add_losses(&self, drops: &mut BTreeMap<DropReason, u64>) {
        let mut add = |reason, count| *drops.entry(reason).or_default() += count;
        match &self.driver {
            Driver::Host(_) => {}
            Driver::Device(device) => {
                for (reason, count) in device.losses() {
                    add(reason, count);
                }
            }
            Driver::Interface(interface) => {
                add(DropReason::ReceiveQueueFull, interface.ring_overflows)
            }
        }
    }

    /// Everything but the counters.
    pub(crate) fn describe(&self) -> v1::Port {
        let Condition { fault, mac, mtu, megabits } = &self.condition;
        let status = if fault.is_none() { v1::OperStatus::Up } else { v1::OperStatus::Down };
        let mut port = v1::Port {
            driver: match &self.driver {
                Driver::Device(device) => device.driver.clone(),
                Driver::Interface(_) => "packet socket".to_owned(),
                Driver::Host(_) => String::new(),
            },
            oper_status: status.into(),
            reason: fault.clone().unwrap_or_default(),
            mac: if self.settings.media == Media::Ethernet {
                mac.to_string()
            } else {
                String::new()
            },
            mtu: (*mtu).into(),
            speed_mbps: *megabits,
            rx_queue_count: self.queues.try_into().unwrap_or(u32::MAX),
            warnings: self.warnings.clone(),
            ..v1::Port::from(&self.settings)
        };
        port.warnings.extend(self.hidden.as_ref().and_then(Hidden::warning).cloned());
        match &self.driver {
            Driver::Device(device) => device.describe(&mut port),
            Driver::Interface(interface) => port.warnings.extend(interface.mtu_advice()),
            Driver::Host(_) => {}
        }
        port
    }

    pub(crate) fn driver_counters(&self) -> BTreeMap<String, u64> {
        match &self.driver {
            Driver::Device(device) => device.driver_counters(),
            _ => BTreeMap::new(),
        }
    }
}

/// Opens the bearer, and names the kernel interface that its frames come from, if any.
fn open_driver<'a>(
    settings: &'a config::Port,
    resources: &mut Resources,
) -> Result<(Opened<Driver>, Option<&'a str>)> {
    let name = match (settings.bearer(), settings.interface_beneath()) {
        (config::Bearer::Interface(name), _) => name,
        (config::Bearer::Udp(ends), _) => {
            let udp =
                Udp::open(ends, settings.media).context("cannot listen on its `local` address")?;
            return Ok((on_host(Bearer::Udp(udp), SharedFault::default()), None));
        }
        (config::Bearer::Tty(path), _) => {
            let tty = Box::new(Tty::new(path.to_owned(), settings));
            let fault = tty.fault.clone();
            return Ok((on_host(Bearer::Tty(tty), fault), None));
        }
        (config::Bearer::Device(device), Some(name)) if device.starts_with("net_af_packet") => {
            anyhow::ensure!(
                settings.queues.is_none_or(|queues| queues.get() == 1),
                "this device has one queue"
            );
            name
        }
        (config::Bearer::Device(_) | config::Bearer::Members(_), beneath) => {
            let opened = DevicePort::open(settings, resources)?;
            return Ok((opened.map(Box::new).map(Driver::Device), beneath));
        }
    };
    let exclusive = settings.role == Role::Attachment || settings.has_twin();
    let opened =
        InterfacePort::open(name, exclusive, resources.pool(None)?, resources.workers.into())?;
    Ok((opened.map(Driver::Interface), Some(name)))
}

fn on_host(bearer: Bearer, fault: SharedFault) -> Opened<Driver> {
    Opened {
        control: Driver::Host(fault),
        receivers: Vec::new(),
        transmitters: Vec::new(),
        bearer: Some(bearer),
    }
}
