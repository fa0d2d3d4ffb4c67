//! A port's bearer once it is open, whatever its kind.

use std::{collections::BTreeMap, sync::PoisonError};

use anyhow::{Context, Result, ensure};
use spanwire_api::v1;
use spanwire_model::{
    DropReason, Media, Mtu,
    config::{self, Role},
};

use super::{
    device::DevicePort,
    hidden::Hidden,
    interface::InterfacePort,
    opened::{Condition, Opened},
    resources::Resources,
};
use crate::ends::{Bearer, SharedFault, Tty, Udp};

enum Kind {
    Device(Box<DevicePort>),
    Interface(InterfacePort),
    Host(SharedFault),
}

pub(super) struct Driver {
    kind: Kind,
    hidden: Option<Hidden>,
    rx_queues: usize,
    /// What the packet buffers hold.
    largest_mtu: u16,
}

impl Driver {
    pub(super) fn open(settings: &config::Port, resources: &mut Resources) -> Result<Opened<Self>> {
        let largest_mtu = resources.largest_mtu();
        ensure!(
            settings.mtu.is_none_or(|mtu| mtu.get() <= largest_mtu),
            "the packet buffers were made for an `mtu` of at most {largest_mtu}; restart the \
             dataplane to enlarge them"
        );
        let exclusive = settings.role == Role::Attachment || settings.has_twin();
        let opened = open_kind(settings, exclusive, resources)?;
        let own_socket = matches!(opened.control, Kind::Interface(_));
        let has_tags = settings.role == Role::Attachment && settings.media == Media::Ethernet;
        let tagged_mtu =
            (own_socket && has_tags).then(|| settings.mtu.unwrap_or(Mtu::DEFAULT).get());
        let hidden = settings.interface_beneath().filter(|_| exclusive);
        let hidden = hidden.map(|name| Hidden::new(name, own_socket, tagged_mtu)).transpose()?;
        let rx_queues = opened.receivers.len();
        Ok(opened.map(|kind| Self { kind, hidden, rx_queues, largest_mtu }))
    }

    /// What an operator should know of the way in which `settings` were followed.
    pub(super) fn advice(&self, settings: &config::Port) -> Option<String> {
        match (&self.kind, settings.bearer(), settings.interface_beneath()) {
            (Kind::Device(device), _, Some(name)) if device.driver == "net_pcap" => Some(format!(
                "net_pcap cannot finish offloaded frames, which breaks TCP; use `interface`, or run \
                 `ethtool -K {name} gro off` and, on the other end of a veth, `ethtool -K PEER tx off`"
            )),
            (Kind::Interface(_), config::Bearer::Device(device), _)
                if device.matches(',').count() > 1 =>
            {
                Some(
                    "Spanwire's own driver serves net_af_packet devices, and uses only `iface`"
                        .into(),
                )
            }
            _ => None,
        }
    }

    pub(super) fn set_enabled(&mut self, enabled: bool) {
        if let Kind::Device(device) = &mut self.kind {
            device.set_enabled(enabled);
        }
    }

    /// Looks at the bearer again. What cannot be seen stays as it was `before`.
    pub(super) fn condition(&mut self, before: &Condition) -> Condition {
        let seen = match &mut self.kind {
            Kind::Device(device) => device.condition(),
            Kind::Interface(interface) => interface.condition(),
            Kind::Host(fault) => {
                let fault = fault.lock().unwrap_or_else(PoisonError::into_inner).clone();
                Ok(Condition { fault, mtu: Mtu::MAX.get(), ..Condition::default() })
            }
        };
        let mut condition = seen.unwrap_or_else(|error| {
            let fault = match error.raw_os_error() {
                Some(libc::ENODEV) => "its interface does not exist".to_owned(),
                _ => format!("its interface cannot be used: {error}"),
            };
            Condition { fault: Some(fault), ..before.clone() }
        });
        if let Some(hidden) = &mut self.hidden {
            condition.mtu = hidden.own_mtu(condition.mtu);
            hidden.refresh(condition.mac);
        }
        condition.mtu = condition.mtu.min(self.largest_mtu);
        condition
    }

    /// Adds the frames that were lost where no worker saw it.
    pub(super) fn add_losses(&self, drops: &mut BTreeMap<DropReason, u64>) {
        let mut add = |reason, count| *drops.entry(reason).or_default() += count;
        match &self.kind {
            Kind::Host(_) => {}
            Kind::Device(device) => {
                for (reason, count) in device.losses() {
                    add(reason, count);
                }
            }
            Kind::Interface(interface) => {
                add(DropReason::ReceiveQueueFull, interface.ring_overflows)
            }
        }
    }

    pub(super) fn describe(&self, port: &mut v1::Port) {
        port.rx_queue_count = self.rx_queues.try_into().unwrap_or(u32::MAX);
        port.warnings.extend(self.hidden.as_ref().and_then(Hidden::warning).cloned());
        match &self.kind {
            Kind::Device(device) => {
                port.driver.clone_from(&device.driver);
                device.describe(port);
            }
            Kind::Interface(interface) => {
                port.driver = "packet socket".to_owned();
                port.warnings.extend(interface.mtu_advice(port.mtu));
            }
            Kind::Host(_) => {}
        }
    }

    pub(super) fn counters(&self) -> BTreeMap<String, u64> {
        match &self.kind {
            Kind::Device(device) => device.driver_counters(),
            Kind::Interface(_) | Kind::Host(_) => BTreeMap::new(),
        }
    }
}

fn open_kind(
    settings: &config::Port,
    exclusive: bool,
    resources: &mut Resources,
) -> Result<Opened<Kind>> {
    let on_host =
        |bearer, fault| Opened { bearer: Some(bearer), ..Opened::bare(Kind::Host(fault)) };
    let name = match (settings.bearer(), settings.interface_beneath()) {
        (config::Bearer::Interface(name), _) => name,
        (config::Bearer::Udp(ends), _) => {
            let udp =
                Udp::open(ends, settings.media).context("cannot listen on its `local` address")?;
            return Ok(on_host(Bearer::Udp(udp), SharedFault::default()));
        }
        (config::Bearer::Tty(path), _) => {
            let tty = Box::new(Tty::new(path.to_owned(), settings));
            let fault = tty.fault.clone();
            return Ok(on_host(Bearer::Tty(tty), fault));
        }
        (config::Bearer::Device(device), Some(name)) if device.starts_with("net_af_packet") => {
            ensure!(
                settings.queues.is_none_or(|queues| queues.get() == 1),
                "this device has one queue"
            );
            name
        }
        (config::Bearer::Device(_) | config::Bearer::Members(_), _) => {
            return Ok(DevicePort::open(settings, resources)?.map(Box::new).map(Kind::Device));
        }
    };
    let opened =
        InterfacePort::open(name, exclusive, resources.pool(None)?, resources.workers.into())?;
    Ok(opened.map(Kind::Interface))
}
