//! Spanwire's forwarding logic, free of DPDK and of I/O.
//!
//! One thread writes the [`Tables`]. Each worker runs a [`Forwarder`] over its own copy of them,
//! on any [`Buffer`], and is handed the results through its [`Output`].

mod attachment;
mod buffer;
pub mod cell;
mod checksum;
mod control_word;
mod core_side;
mod encapsulation;
mod entry;
mod express;
mod forwarder;
mod ip_tunnel;
mod losses;
mod meter;
mod mpls;
mod path;
pub mod q922;
mod sequence;
mod slot;
mod spec;
mod tables;
mod transit;

pub use checksum::Checksum;
pub use encapsulation::tdm::PlayOut;
pub use forwarder::{Forwarder, Output, Punt};
pub use losses::LossCounter;
pub use meter::{Counter, PseudowireCounters};
pub use path::{Carrier, NextHop};
pub use spanwire_buffer::{Buffer, Burst};
pub use spec::{PortLink, PortSetup, PseudowireSpec, Refusal};
pub use tables::{LabelAction, Selector, Tables, TunnelSpec, WorkerTables};
pub use transit::Onward;

/// A port's slot in the tables.
pub type PortIndex = u8;

/// A worker's place in the list of workers.
pub type WorkerIndex = u8;
