//! DPDK's own log: shown at debug level, and kept briefly in case it explains a failure.

use std::{
    collections::VecDeque,
    ffi::c_char,
    sync::{Mutex, PoisonError},
};

const LINES_KEPT: usize = 8;

static RECENT: Mutex<VecDeque<String>> = Mutex::new(VecDeque::new());

pub(crate) fn capture() {
    // SAFETY: `record` has the signature that the shim expects. On failure DPDK keeps logging to
    // standard error, which loses nothing.
    unsafe { dpdk_sys::spanwire_redirect_log(Some(record)) };
}

/// The lines logged since the last call.
pub(crate) fn take_recent() -> VecDeque<String> {
    std::mem::take(&mut RECENT.lock().unwrap_or_else(PoisonError::into_inner))
}

unsafe extern "C" fn record(text: *const c_char, length: usize) {
    // SAFETY: stdio passes `length` readable bytes.
    let text = String::from_utf8_lossy(unsafe { std::slice::from_raw_parts(text.cast(), length) });
    let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    for line in text.lines().filter(|line| !line.trim().is_empty()) {
        let line = line.replace(char::is_control, " ");
        tracing::debug!(target: "dpdk", "{line}");
        if recent.len() == LINES_KEPT {
            recent.pop_front();
        }
        recent.push_back(line);
    }
}
