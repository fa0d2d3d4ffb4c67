//! The kernel's interfaces, routes and neighbours, as far as the router uses them.

mod advertising;
pub mod kernel;
mod table;

pub(crate) use advertising::Advertisement;
pub(crate) use table::Routes;
