//! A worker's way through bursts of frames.

mod attachment;
mod core_side;
mod express;
mod forwarder;
mod losses;
mod transit;

pub use forwarder::Forwarder;
pub use losses::LossCounter;
