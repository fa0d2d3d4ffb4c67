//! Keeps the bench's dataplane out of the caller's network namespace.
//!
//! A core port gets a kernel twin wherever it can, and the kernel then speaks through that port.

use std::{fs, io::ErrorKind};

use anyhow::{Context, Result};
use nix::{
    libc,
    sched::{CloneFlags, unshare},
    sys::prctl,
};

/// After this, a program that this thread starts has silent twins in a namespace of their own, or
/// cannot make any.
pub(super) fn enter() -> Result<()> {
    if unshare(CloneFlags::CLONE_NEWNET).is_ok() && silence_ipv6() {
        return Ok(());
    }
    // Or the dataplane's file could bring the capability back.
    prctl::set_no_new_privs().context("cannot give up privileges")?;
    withhold_net_admin();
    Ok(())
}

/// IPv4 says nothing on an interface that has no address.
fn silence_ipv6() -> bool {
    match fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1") {
        Ok(()) => true,
        Err(error) => error.kind() == ErrorKind::NotFound,
    }
}

/// A user inherits it through the ambient set, and root through the bounding set. Only root may
/// change that one, and only root needs to.
#[allow(unsafe_code)]
fn withhold_net_admin() {
    const NET_ADMIN: libc::c_ulong = 12;
    const NONE: libc::c_ulong = 0;
    let lower = libc::c_ulong::from(libc::PR_CAP_AMBIENT_LOWER.unsigned_abs());
    // SAFETY: both take only numbers.
    unsafe {
        libc::prctl(libc::PR_CAP_AMBIENT, lower, NET_ADMIN, NONE, NONE);
        libc::prctl(libc::PR_CAPBSET_DROP, NET_ADMIN, NONE, NONE, NONE);
    }
}
