//! The line protocols, on a clock that the tests move.

#![cfg(test)]

mod framing;
mod lmi;
mod ppp;
mod resolution;
mod rig;
