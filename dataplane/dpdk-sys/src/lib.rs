//! Raw bindings to the parts of DPDK that Spanwire uses, generated from the system's headers.
//!
//! Only functions that DPDK 22.11, 23.11 and 24.11 all have are bound.

#![allow(unsafe_code, nonstandard_style, unnecessary_transmutes, unsafe_op_in_unsafe_fn)]
#![allow(clippy::all, clippy::pedantic, clippy::restriction)]

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
