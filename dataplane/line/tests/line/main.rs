//! The line protocols, on a clock that the tests move.

#![cfg(test)]

mod framing;
mod ilmi;
mod lmi;
mod many_circuits;
mod oam;
mod ppp;
mod ppp_automaton;
mod resolution;
mod rig;
mod segments;
