//! A lab for the real binaries: private network namespaces, routers in them, and witnesses.
//!
//! Everything here panics on failure, as a test should. A namespace has no name, so it goes with
//! its last process however a test ends.

#![allow(clippy::unwrap_used)]

mod captures;
mod duo;
mod footprint;
mod frr;
mod lone;
mod namespace;
mod open_vswitch;
mod process;
mod router;
mod scripted_peer;
mod traffic;
mod wire;

use std::time::{Duration, Instant};

pub use captures::{capture, tshark, tshark_tree};
pub use duo::{Duo, EAST, Side, WEST};
pub use footprint::Footprint;
pub use frr::Frr;
pub use lone::{NULL_PORTS, many_pseudowires, repository};
pub use namespace::{Namespace, link};
pub use open_vswitch::OpenVswitch;
pub use process::Process;
pub use router::{Router, program};
pub use scripted_peer::{ScriptedPeer, ldp_pdu};
pub use traffic::{Tally, Traffic};
pub use wire::Wire;

/// Far longer than anything should take. It only keeps a broken test from hanging.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Looks until `check` accepts what `look` sees, and returns that.
#[track_caller]
pub fn until<T: std::fmt::Debug>(
    mut look: impl FnMut() -> T,
    mut check: impl FnMut(&T) -> bool,
) -> T {
    let started = Instant::now();
    loop {
        let seen = look();
        if check(&seen) {
            return seen;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting; last seen: {seen:#?}");
        std::thread::sleep(Duration::from_millis(20).max(started.elapsed() / 20));
    }
}

/// Bytes from hexadecimal, with any spaces.
pub fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace([' ', '\n'], "")).unwrap()
}
