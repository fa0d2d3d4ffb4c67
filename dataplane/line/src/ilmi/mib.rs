//! The path and channel tables of the ATM Forum's interface MIB. A row is indexed by port (always
//! 0, "this one"), VPI and, for a channel, VCI. Its columns are those and then its status.

use spanwire_model::{Circuit, Vci, Vpi};

pub(super) const ATM_FORUM: [u32; 7] = [1, 3, 6, 1, 4, 1, 353];
const PATHS: [u32; 4] = [2, 4, 1, 1];
const CHANNELS: [u32; 4] = [2, 5, 1, 1];

pub(super) const UP: u32 = 2;
pub(super) const DOWN: u32 = 3;

/// "Down end to end", or "down locally".
pub(super) fn is_down(status: u32) -> bool {
    matches!(status, DOWN | 5)
}

/// The names and values in a circuit's row. Its status is last.
pub(super) fn row(circuit: Circuit, status: u32) -> Vec<(Vec<u32>, u32)> {
    let (table, index) = match circuit {
        Circuit::Path(vpi) => (PATHS, vec![0, vpi.into()]),
        Circuit::Channel(vpi, vci) => (CHANNELS, vec![0, vpi.into(), vci.into()]),
        _ => return Vec::new(),
    };
    let values = index.iter().copied().chain([status]);
    (1..)
        .zip(values)
        .map(|(column, value)| ([&ATM_FORUM[..], &table, &[column], &index].concat(), value))
        .collect()
}

/// The circuit that a name belongs to, and whether it names that circuit's status.
pub(super) fn circuit_of(name: &[u32]) -> Option<(Circuit, bool)> {
    match name.strip_prefix(&ATM_FORUM)?.split_first_chunk()? {
        (&PATHS, &[column, _, vpi]) => Some((Circuit::Path(Vpi::new(vpi).ok()?), column == 3)),
        (&CHANNELS, &[column, _, vpi, vci]) => {
            Some((Circuit::Channel(Vpi::new(vpi).ok()?, Vci::new(vci).ok()?), column == 4))
        }
        _ => None,
    }
}
