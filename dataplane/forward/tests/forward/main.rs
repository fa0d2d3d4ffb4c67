//! Forwarding, pinned to literal bytes.

#![cfg(test)]

mod core_side;
mod ethernet;
mod rig;
mod updates;
