//! Keeps a worker out of a queue while its device is stopped.
//!
//! Each side raises its own flag and then reads the other's, which takes a full barrier on both.
//! The closing side pays for both with `membarrier`, so a burst costs two plain stores and a load.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering, compiler_fence},
    },
    time::{Duration, Instant},
};

/// Closed at first. One thread at a time may pass.
#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct Gate {
    open: AtomicBool,
    inside: AtomicBool,
}

impl Gate {
    /// A burst takes microseconds, unless its thread has lost its core.
    const PATIENCE: Duration = Duration::from_millis(200);

    /// Runs `work` if the gate is open.
    #[inline(always)]
    pub(crate) fn pass<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        self.inside.store(true, Ordering::Relaxed);
        compiler_fence(Ordering::SeqCst);
        let result = if self.is_open() { Some(work()) } else { None };
        self.inside.store(false, Ordering::Release);
        result
    }

    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.open.load(Ordering::Acquire)
    }

    pub(crate) fn open(&self) {
        self.open.store(true, Ordering::Release);
    }

    /// After a success no thread is inside, and none enters until the gates are opened.
    pub(crate) fn close_all(gates: &[Arc<Self>]) -> io::Result<()> {
        if gates.is_empty() {
            return Ok(());
        }
        for gate in gates {
            gate.open.store(false, Ordering::SeqCst);
        }
        membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)?;
        membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED)?;
        let began = Instant::now();
        for gate in gates {
            while gate.inside.load(Ordering::Acquire) {
                if began.elapsed() > Self::PATIENCE {
                    return Err(io::ErrorKind::ResourceBusy.into());
                }
                std::thread::sleep(Duration::from_micros(50));
            }
        }
        Ok(())
    }
}

fn membarrier(command: libc::c_int) -> io::Result<()> {
    // SAFETY: the call takes only integers.
    if unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) } < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::{sync::mpsc, thread};

    use super::*;

    #[test]
    fn closing_succeeds_only_once_the_worker_has_left() {
        let gates = [Arc::new(Gate::default())];
        assert_eq!(gates[0].pass(|| 1), None);
        gates[0].open();
        let (entered, is_inside) = mpsc::channel();
        let (leave, may_leave) = mpsc::channel();
        let gate = gates[0].clone();
        let worker = thread::spawn(move || {
            gate.pass(|| {
                entered.send(()).expect("the test waits");
                may_leave.recv().expect("the test answers");
            })
        });
        is_inside.recv().expect("the worker enters");
        let refusal = Gate::close_all(&gates).expect_err("the worker is inside");
        assert_eq!(refusal.kind(), io::ErrorKind::ResourceBusy);

        leave.send(()).expect("the worker waits");
        assert_eq!(worker.join().expect("the worker ends"), Some(()));
        Gate::close_all(&gates).expect("nobody is inside");
        assert_eq!(gates[0].pass(|| 1), None);
        gates[0].open();
        assert_eq!(gates[0].pass(|| 1), Some(1));
    }
}
