//! Safe, owning wrappers around the parts of DPDK that Spanwire uses.
//!
//! The environment and its pools last until the process ends, so a buffer can never outlive its
//! memory. A port is closed when it and all its queues have been dropped.

#![allow(unsafe_code)]

mod bond;
mod device;
mod eal;
mod gate;
mod handle;
mod log;
mod mbuf;
mod port;
mod queue;
mod readings;

use std::ffi::{CStr, c_int};

pub use bond::Lacp;
pub use device::{Device, Setup};
pub use eal::{Eal, EalOptions, WorkerThread, hugepages_available};
pub use mbuf::{Mbuf, Pool};
pub use port::{Port, PortLosses, PortOptions, Probed};
pub use queue::{RxQueue, TxQueue};
pub use readings::{DeviceInfo, Link, Statistics};

/// A DPDK call that failed, with whatever DPDK logged about it.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    errno: Option<c_int>,
}

impl Error {
    /// Whether the driver has no such call, so that trying again is of no use.
    pub fn is_unsupported(&self) -> bool {
        self.errno == Some(libc::ENOTSUP)
    }

    fn plain(message: impl ToString) -> Self {
        Self { message: message.to_string(), errno: None }
    }

    fn new(doing: &str, errno: c_int) -> Self {
        // SAFETY: `rte_strerror` returns a terminated string that lasts until this thread's next
        // call, and it is copied before that.
        let cause = unsafe { CStr::from_ptr(dpdk_sys::rte_strerror(errno)) }.to_string_lossy();
        let mut message = format!("cannot {doing}: {cause}");
        for line in log::take_recent() {
            message.push_str("\n  DPDK: ");
            message.push_str(&line);
        }
        Self { message, errno: Some(errno) }
    }

    /// For the calls that report through `rte_errno`.
    fn last(doing: &str) -> Self {
        // SAFETY: reads a thread-local integer.
        Self::new(doing, unsafe { dpdk_sys::spanwire_errno() })
    }

    /// For the calls that return a negated errno.
    fn check(doing: &str, result: c_int) -> Result<(), Self> {
        if result < 0 { Err(Self::new(doing, -result)) } else { Ok(()) }
    }
}
