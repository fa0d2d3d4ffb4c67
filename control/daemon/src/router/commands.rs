//! An operator's commands that change no configuration.

use std::net::Ipv4Addr;

use spanwire_model::{Name, Printable, config::Port};
use tracing::warn;

use super::{Change, Refusal, Router};
use crate::store::Kind;

fn missing(what: &str, name: &str) -> Refusal {
    let name: String = name.chars().take(80).collect();
    Refusal::NotFound(format!("{what} \"{}\"", Printable::new(&name)))
}

fn disabled_by_configuration(what: &str, name: &Name) -> Refusal {
    Refusal::Precondition(format!(
        "{what} {name} is configured with `enabled = false`; change that instead"
    ))
}

impl Router {
    pub(super) fn is_enabled(&self, port: &Port) -> bool {
        port.enabled && !self.shut_ports.contains(&port.name)
    }

    pub(crate) fn missing_pseudowire(name: &str) -> Refusal {
        missing("pseudowire", name)
    }

    pub(crate) fn missing_port(name: &str) -> Refusal {
        missing("port", name)
    }

    pub(crate) fn shut_pseudowire(&mut self, name: &str, shut: bool) -> Result<(), Refusal> {
        let config = &self.wires.named(name).ok_or_else(|| Self::missing_pseudowire(name))?.config;
        if !shut && !config.enabled {
            return Err(disabled_by_configuration("pseudowire", &config.name));
        }
        self.store.set_shut(Kind::Pseudowire, name, shut).map_err(Refusal::Storage)?;
        self.mark_pseudowire(name, shut);
        Ok(())
    }

    fn mark_pseudowire(&mut self, name: &str, shut: bool) {
        if let Some(handle) = self.wires.handle(name) {
            self.wires.get_mut(handle).into_iter().for_each(|wire| wire.shut = shut);
            self.signal(handle);
        }
    }

    pub(crate) fn shut_port(&mut self, name: &str, shut: bool) -> Result<(), Refusal> {
        let (_, port) = self.config.port(name).ok_or_else(|| Self::missing_port(name))?;
        if !shut && !port.enabled {
            return Err(disabled_by_configuration("port", &port.name));
        }
        self.store.set_shut(Kind::Port, name, shut).map_err(Refusal::Storage)?;
        self.shut_ports.retain(|other| *other != port.name);
        self.shut_ports.extend(shut.then(|| port.name.clone()));
        self.dataplane.ports_outdated = true;
        self.advertising_outdated = true;
        Ok(())
    }

    pub(super) fn restore_shutdowns(&mut self) -> anyhow::Result<()> {
        self.shut_ports = self.store.shut(Kind::Port)?.into_iter().collect();
        for name in self.store.shut(Kind::Pseudowire)? {
            if self.wires.handle(name.as_str()).is_none() {
                self.forget_shutdown(&name);
            }
            self.mark_pseudowire(name.as_str(), true);
        }
        Ok(())
    }

    /// A pseudowire that leaves the file does not leave its shutdown to a namesake.
    pub(super) fn forget_shutdowns(&mut self, change: &Change) {
        for (name, _) in change.pseudowires.iter().filter(|(_, wanted)| wanted.is_none()) {
            if self.wires.named(name.as_str()).is_some_and(|wire| wire.shut) {
                self.forget_shutdown(name);
            }
        }
    }

    fn forget_shutdown(&mut self, name: &Name) {
        if let Err(error) = self.store.set_shut(Kind::Pseudowire, name.as_str(), false) {
            warn!("cannot forget that pseudowire {name} was disabled: {error:#}");
        }
    }

    pub(crate) fn restart_sequencing(&mut self, name: &str) -> Result<(), Refusal> {
        let handle = self.wires.handle(name).ok_or_else(|| Self::missing_pseudowire(name))?;
        match self.speaker.pseudowire(handle).map(drop) {
            None => Err(Refusal::Precondition(format!(
                "pseudowire {name} has static labels, so there is nothing to release"
            ))),
            Some(()) if self.speaker.restart_sequencing(handle) => Ok(()),
            Some(()) => {
                Err(Refusal::Precondition(format!("pseudowire {name} has no label from its peer")))
            }
        }
    }

    pub(crate) fn reset_neighbor(&mut self, lsr_id: Ipv4Addr) -> Result<(), Refusal> {
        if !self.speaker.neighbor_addresses().iter().any(|&(known, _)| known == lsr_id) {
            return Err(Refusal::NotFound(format!("neighbour {lsr_id}")));
        }
        self.speaker.reset_neighbor(lsr_id);
        Ok(())
    }
}
