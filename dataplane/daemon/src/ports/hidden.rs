//! An interface that is the port's alone, for as long as the host has no use for it.

use std::{
    io,
    time::{Duration, Instant},
};

use libc::c_int;
use spanwire_api::host_use::HostUse;
use spanwire_model::Printable;
use tracing::{info, warn};

use crate::kernel::{
    interface::Interface,
    isolation::{Isolation, Ours},
};

pub(super) struct Hidden {
    interface: Interface,
    host_use: HostUse,
    /// Whether our frames on it carry a socket mark.
    marked: bool,
    /// The MTU that is to pass with two tags, which Linux would count.
    tagged_mtu: Option<u16>,
    /// Zero while it does not exist.
    index: c_int,
    next_look: Instant,
    isolation: Option<(Isolation, Ours)>,
    /// The MTU that it had, and the one that we gave it.
    raised: Option<(u16, u16)>,
    /// Why it is not hidden.
    warning: Option<String>,
}

impl Hidden {
    const INTERVAL: Duration = Duration::from_secs(1);
    const TWO_TAGS: u16 = 8;

    pub(super) fn new(name: &str, marked: bool, tagged_mtu: Option<u16>) -> io::Result<Self> {
        Ok(Self {
            interface: Interface::new(name)?,
            host_use: HostUse::new(name),
            marked,
            tagged_mtu,
            index: 0,
            next_look: Instant::now(),
            isolation: None,
            raised: None,
            warning: None,
        })
    }

    pub(super) fn warning(&self) -> Option<&String> {
        self.warning.as_ref()
    }

    /// The interface's `mtu` without what we added to it.
    pub(super) fn own_mtu(&self, mtu: u16) -> u16 {
        self.raised.filter(|&(_, raised)| raised == mtu).map_or(mtu, |(before, _)| before)
    }

    pub(super) fn refresh(&mut self) {
        let index = self.interface.index().unwrap_or(0);
        if index != self.index {
            self.index = index;
            self.host_use = HostUse::new(&self.interface.name);
            self.isolation = None;
            self.raised = None;
        } else if Instant::now() < self.next_look {
            return;
        }
        self.next_look = Instant::now() + Self::INTERVAL;
        if index == 0 {
            return;
        }
        let cause = match self.host_use.find() {
            // Someone may be logged in through it.
            Ok(Some(used)) => {
                if self.isolation.take().is_none() && self.warning.is_none() {
                    Isolation::clear(index);
                }
                Some(Printable::new(&used.reason).to_string())
            }
            Ok(None) => self
                .hide()
                .err()
                .map(|error| format!("a traffic-control filter could not be added: {error}")),
            Err(_) if self.isolation.is_some() => None,
            Err(error) => Some(format!("its use by the host cannot be told: {error}")),
        };
        let name = &self.interface.name;
        let warning = cause.map(|cause| {
            format!("the kernel's stack also hears interface {name}, because {cause}")
        });
        match &warning {
            _ if warning == self.warning => {}
            Some(warning) => warn!("{warning}"),
            None => info!("interface {name} is now hidden from the kernel's stack"),
        }
        self.warning = warning;
    }

    fn hide(&mut self) -> io::Result<()> {
        let ours = if self.marked { Ours::Marked } else { Ours::NotFrom(self.interface.mac()?) };
        match &mut self.isolation {
            Some((_, known)) if *known == ours => {}
            Some((isolation, known)) => {
                isolation.renew(ours)?;
                *known = ours;
            }
            None => {
                self.isolation = Some((Isolation::apply(self.index, ours)?, ours));
                self.make_room_for_tags();
            }
        }
        Ok(())
    }

    /// Only on taking the interface, since a change of MTU resets some NICs. If it fails, the port
    /// names the MTU to set when a frame needs it.
    fn make_room_for_tags(&mut self) {
        let (Some(wanted), Ok(mtu)) = (self.tagged_mtu, self.interface.mtu()) else { return };
        let roomy = wanted + Self::TWO_TAGS;
        if (wanted..roomy).contains(&mtu) && self.interface.set_mtu(roomy).is_ok() {
            self.raised = Some((mtu, roomy));
        }
    }
}

impl Drop for Hidden {
    fn drop(&mut self) {
        if let Some((before, raised)) = self.raised
            && self.interface.mtu().is_ok_and(|mtu| mtu == raised)
        {
            let _ = self.interface.set_mtu(before);
        }
    }
}
