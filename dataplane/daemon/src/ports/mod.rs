//! Ports: opening their bearers, watching over them, and the ends that other threads use.

mod bearer;
mod budget;
mod device;
mod driver;
mod hidden;
mod interface;
mod line;
mod opened;
mod port;
mod queues;
mod resources;

pub(crate) use bearer::Bearer;
pub(crate) use line::SharedLine;
use opened::Condition;
pub(crate) use opened::Opened;
pub(crate) use port::Port;
pub(crate) use queues::{Receiver, Transmitter};
pub(crate) use resources::Resources;
