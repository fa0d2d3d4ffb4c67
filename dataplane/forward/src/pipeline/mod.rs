//! A worker's way through bursts of frames.

mod attachment;
mod core_link;
mod core_side;
mod fast_path;
mod forwarder;
mod losses;
mod port_state;
mod transit;

pub use forwarder::Forwarder;
pub use losses::LossCounter;
