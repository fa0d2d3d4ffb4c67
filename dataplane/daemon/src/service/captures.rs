//! The captures that are running.

use std::{sync::Arc, time::Duration};

use spanwire_api::dataplane::{CaptureRequest, CapturedFrames, capture_request::Source};
use spanwire_forward::Selector;
use tokio::sync::mpsc;
use tonic::Status;

use crate::{queues::Tap, startup::Running};

pub(super) type Frames = mpsc::Receiver<Result<CapturedFrames, Status>>;

#[derive(Default)]
pub(super) struct Captures(Vec<Capture>);

struct Capture {
    source: Source,
    tap: Arc<Tap>,
    reader: mpsc::Sender<Result<CapturedFrames, Status>>,
}

impl Captures {
    const MOST: usize = 8;

    pub(super) fn start(
        &mut self,
        request: CaptureRequest,
        running: &Running,
    ) -> Result<Frames, Status> {
        self.forget_ended(running);
        if self.0.len() >= Self::MOST {
            return Err(Status::resource_exhausted(format!(
                "{} captures are running, which is the limit",
                Self::MOST
            )));
        }
        let source = request
            .source
            .ok_or_else(|| Status::invalid_argument("nothing to capture was named"))?;
        select(&source, running)
            .ok_or_else(|| Status::not_found("the dataplane has no such port or pseudowire"))?;
        let (tap, (reader, frames)) =
            (Arc::new(Tap::new(request.snap_length as usize)), mpsc::channel(1));
        self.0.push(Capture { source, tap: tap.clone(), reader: reader.clone() });
        self.follow_tables(running);
        tokio::spawn(async move {
            // The first message is sent even if empty: it says that the capture has begun.
            let mut begun = false;
            while let Ok(place) = reader.reserve().await {
                let (frames, missed) = tap.drain();
                if !std::mem::replace(&mut begun, true) || !frames.is_empty() || missed != 0 {
                    place.send(Ok(CapturedFrames { frames, missed }));
                } else {
                    tokio::time::sleep(Duration::from_millis(2)).await;
                }
            }
        });
        Ok(frames)
    }

    pub(super) fn forget_ended(&mut self, running: &Running) {
        if self.0.extract_if(.., |capture| capture.reader.is_closed()).count() != 0 {
            self.publish(running);
        }
    }

    /// A pseudowire's labels and circuit can change, and it can go and come back.
    pub(super) fn follow_tables(&self, running: &Running) {
        if !self.0.is_empty() {
            self.publish(running);
        }
    }

    fn publish(&self, running: &Running) {
        let tap =
            |capture: &Capture| Some((select(&capture.source, running)?, capture.tap.clone()));
        running.shared.taps.replace(self.0.iter().filter_map(tap).collect());
    }
}

fn select(source: &Source, running: &Running) -> Option<Selector> {
    match source {
        Source::Port(port) => {
            running.ports.get(*port as usize).and((*port).try_into().ok()).map(Selector::whole_port)
        }
        Source::CustomerSide(name) => running.tables.select_customer_side(name),
        Source::CoreSide(name) => running.tables.select_core_side(name),
    }
}
