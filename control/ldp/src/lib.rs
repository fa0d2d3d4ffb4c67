//! LDP (RFC 5036) and pseudowire signalling (RFC 8077, which succeeds RFC 4906).
//!
//! A [`Speaker`] owns no socket and reads no clock. Its driver tells it the time, what arrived and
//! what is configured, and then carries out its [`Action`]s.

mod connections;
mod discovery;
mod labels;
mod neighbor;
mod prefixes;
mod pseudowire;
mod restart;
mod session;
mod speaker;
#[cfg(test)]
mod tests;
mod wire;

pub use discovery::PeerOptions;
pub use labels::{LabelPurpose, LabelRecord, LabelSpan};
pub use neighbor::{AdjacencyView, NeighborView};
pub use prefixes::{NextHopLabel, PrefixRole};
pub use pseudowire::{
    End, Mismatch, Obstacle, PseudowireHandle, PseudowireSpec, PseudowireView, Restored,
};
pub use session::SessionState;
pub use speaker::{Action, ConnectionId, LinkId, Settings, Speaker};
pub use wire::{Code, Identity, Parameters};

/// LDP's port, for both UDP and TCP.
pub const PORT: u16 = 646;
