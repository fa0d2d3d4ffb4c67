//! How a running thread is given its share of a port, and gives it up.

use crossbeam_queue::SegQueue;
use spanwire_forward::PortIndex;

/// Between the service thread and one other. Each command is answered with what it replaced,
/// because closing a socket or a device is too slow for a worker.
pub(crate) struct Commands<T> {
    sent: SegQueue<(PortIndex, Option<T>)>,
    answers: SegQueue<Option<T>>,
}

impl<T> Default for Commands<T> {
    fn default() -> Self {
        Self { sent: SegQueue::new(), answers: SegQueue::new() }
    }
}

impl<T> Commands<T> {
    pub(crate) fn send(&self, port: PortIndex, share: Option<T>) {
        self.sent.push((port, share));
    }

    /// Closes what has been given back, and says how many commands that answered.
    pub(crate) fn collect(&self) -> usize {
        std::iter::from_fn(|| self.answers.pop()).count()
    }

    /// `replace` takes the thread's new share of a port, and returns the old one.
    #[inline]
    pub(crate) fn obey(&self, mut replace: impl FnMut(PortIndex, Option<T>) -> Option<T>) {
        while !self.sent.is_empty()
            && let Some((port, share)) = self.sent.pop()
        {
            self.answers.push(replace(port, share));
        }
    }
}
