//! Services. Each has two ends: a customer's circuit, and the pseudowire that carries it.

mod circuit;
pub(crate) mod pseudowire;
mod state;
mod table;
mod work_list;

pub(crate) use state::local_status;
pub(crate) use table::Services;
