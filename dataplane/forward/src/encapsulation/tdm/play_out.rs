//! From packets to a line: the jitter buffer, played at the sender's rate.

use std::time::Duration;

use spanwire_buffer::Buffer;
use spanwire_model::DropReason;

use super::{
    clock::{Pacer, Recovery},
    format::Format,
    header::Header,
    jitter::{Content, JitterBuffer},
};
use crate::{
    entry::{mark::Mark, tdm::Shared},
    output::Output,
    tables::PortTable,
};

/// A loss of packet synchronisation that lasts this long is a failure, until it has been gone for
/// that long (RFC 4842 section 6.2.2, RFC 4553 section 6.3).
const FAILURE_AFTER: Duration = Duration::from_millis(2500);
const FAILURE_CLEARS: Duration = Duration::from_secs(10);

pub(super) struct Player {
    pub(super) buffer: JitterBuffer,
    pacer: Pacer,
    recovery: Recovery,
    period: f64,
    /// How far into a SONET structure the line is.
    phase: u32,
    /// The flags of the last packet to arrive.
    remote: Header,
    /// Whether synchronisation was lost when last looked at, and since when that has been so.
    sync_lost: (bool, Duration),
    failure: bool,
}

impl Player {
    pub(super) fn new(shared: &Shared, format: Format, now: Duration) -> Self {
        let payload = shared.options.payload.get();
        let period = f64::from(payload) / f64::from(shared.line.bytes_per_second());
        Self {
            buffer: JitterBuffer::new(shared.packets() as usize, payload.into(), format.modulus()),
            pacer: Pacer::new(period, now),
            recovery: Recovery::default(),
            period,
            phase: 0,
            remote: Header::default(),
            sync_lost: (true, now),
            failure: false,
        }
    }

    pub(super) fn receive(
        &mut self,
        header: Header,
        payload: &[u8],
        shared: &Shared,
    ) -> Result<(), DropReason> {
        if !header.line_failed
            && !header.suppressed
            && payload.len() != usize::from(shared.options.payload.get())
        {
            return Err(DropReason::WrongPayloadSize);
        }
        #[expect(
            clippy::cast_possible_truncation,
            clippy::cast_sign_loss,
            reason = "the cast saturates"
        )]
        self.buffer.insert(header, payload, self.pacer.owed() as u64, shared)?;
        self.remote = header;
        Ok(())
    }

    /// Plays what is due, up to `most` packets, and returns when the next is.
    pub(super) fn run<O: Output>(
        &mut self,
        now: Duration,
        most: usize,
        port: &PortTable,
        shared: &Shared,
        mark: Mark,
        output: &mut O,
    ) -> Duration {
        let passed = self.pacer.advance(now, self.recovery.offset());
        match self.buffer.depth() {
            Some(depth) if !self.buffer.sync_lost => {
                let excess = depth as f64 - self.pacer.owed() - self.buffer.capacity() as f64 / 2.0;
                self.recovery.observe(excess * self.period, passed);
            }
            _ => self.recovery.hold_over(),
        }
        for _ in 0..most {
            if self.pacer.is_due() {
                self.play_one(port, shared, mark, output);
            }
        }
        if self.sync_lost.0 != self.buffer.sync_lost {
            self.sync_lost = (self.buffer.sync_lost, now);
        }
        if now >= self.sync_lost.1 + if self.sync_lost.0 { FAILURE_AFTER } else { FAILURE_CLEARS } {
            self.failure = self.sync_lost.0;
        }
        self.pacer.deadline()
    }

    pub(super) fn publish(&self, shared: &Shared, line_silent: bool) {
        let remote = if self.buffer.depth().is_some() { self.remote } else { Header::default() };
        let alarms =
            [line_silent, remote.line_failed, self.sync_lost.0, self.failure, remote.sync_lost];
        shared.publish(self.buffer.depth().unwrap_or(0), self.recovery.drift, alarms);
    }

    fn play_one<O: Output>(
        &mut self,
        port: &PortTable,
        shared: &Shared,
        mark: Mark,
        output: &mut O,
    ) {
        let size = u32::from(shared.options.payload);
        let structure = shared.options.signal.structure_bytes();
        let mut emit = |length: usize, fill: &dyn Fn(&mut [u8], usize)| {
            for start in (0..length).step_by(port.mtu().max(1)) {
                if let Some(mut buffer) = output.allocate()
                    && let Some(place) = buffer.append((length - start).min(port.mtu()))
                {
                    fill(place, start);
                    buffer.set_mark(mark.0);
                    output.transmit(port.index, buffer);
                } else {
                    port.count_drop(DropReason::NoBuffer);
                }
            }
        };
        let mut gap = 0;
        match self.buffer.play(shared) {
            Content::Ones => emit(size as usize, &|place, _| place.fill(0xff)),
            Content::Zeros => emit(size as usize, &|place, _| place.fill(0)),
            Content::Payload(bytes, pointer) => {
                // A byte stream has no other way to show J1 than to keep it at whole structures.
                if let Some(pointer) = pointer.map(u32::from).filter(|&pointer| pointer < size) {
                    gap = (structure - (self.phase + pointer) % structure) % structure;
                    emit(gap as usize, &|place, _| place.fill(0xff));
                }
                emit(bytes.len(), &|place, start| {
                    place.copy_from_slice(&bytes[start..][..place.len()])
                });
            }
        }
        self.phase = (self.phase + gap + size) % structure;
        self.pacer.spend(f64::from(gap + size) / f64::from(size));
    }
}
