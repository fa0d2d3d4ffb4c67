//! A port's line protocols, which the host thread runs and the service thread sets up.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use spanwire_line::Line;

/// No worker touches it.
#[derive(Clone)]
pub(crate) struct SharedLine(Arc<Mutex<Line>>);

impl SharedLine {
    pub(crate) fn new(line: Line) -> Self {
        Self(Arc::new(Mutex::new(line)))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Line> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
