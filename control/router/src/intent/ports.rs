//! Ports' numbers, which are their pseudowires' default group IDs.

use std::collections::BTreeMap;

use spanwire_model::{Name, config::Port};

/// Each port's number. A port keeps it for as long as it is in the file.
pub type PortNumbers = BTreeMap<Name, u32>;

/// A new port gets its place in the file, counted from 1, or else the lowest number that is free.
pub(super) fn number(ports: &[Port], known: &PortNumbers) -> PortNumbers {
    let mut numbers = known.clone();
    numbers.retain(|name, _| ports.iter().any(|port| port.name == *name));
    for (place, port) in (1..).zip(ports) {
        if numbers.contains_key(&port.name) {
            continue;
        }
        let is_free = |number: &u32| !numbers.values().any(|taken| taken == number);
        let number = std::iter::once(place).chain(1..).find(is_free).unwrap_or(place);
        numbers.insert(port.name.clone(), number);
    }
    numbers
}

/// The ports that only one list has, or that differ in more than `enabled`.
pub(super) fn differing(before: &[Port], after: &[Port]) -> Vec<Name> {
    let mut names = Vec::new();
    for (these, those) in [(before, after), (after, before)] {
        for port in these {
            let is_kept = those.iter().any(|other| port.is_same_but_for_enabled(other));
            if !is_kept && !names.contains(&port.name) {
                names.push(port.name.clone());
            }
        }
    }
    names
}
