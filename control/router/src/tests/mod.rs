//! Three routers in a triangle, with model dataplanes and kernels, on a clock that the test moves.

mod changes;
mod dataplane;
mod faults;
mod network;
mod node;
mod plan;
mod ports;
