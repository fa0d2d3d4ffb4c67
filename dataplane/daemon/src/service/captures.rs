//! The captures that are running.

use std::{sync::Arc, time::Duration};

use spanwire_api::dataplane::{CaptureRequest, CapturedFrames, capture_request::Source};
use spanwire_forward::Selector;
use spanwire_model::Name;
use tokio::sync::mpsc;
use tonic::Status;

use super::forwarding::Forwarding;
use crate::queues::Tap;

pub(super) type Frames = mpsc::Receiver<Result<CapturedFrames, Status>>;

#[derive(Default)]
pub(super) struct Captures(Vec<Capture>);

struct Capture {
    source: Source,
    /// The port that `source` means, whose slot another may take.
    port: Option<Name>,
    tap: Arc<Tap>,
    reader: mpsc::Sender<Result<CapturedFrames, Status>>,
}

impl Captures {
    const MOST: usize = 8;

    pub(super) fn start(
        &mut self,
        request: CaptureRequest,
        forwarding: &Forwarding,
    ) -> Result<Frames, Status> {
        self.forget_ended(forwarding);
        if self.0.len() >= Self::MOST {
            return Err(Status::resource_exhausted(format!(
                "{} captures are running, which is the limit",
                Self::MOST
            )));
        }
        let source = request
            .source
            .ok_or_else(|| Status::invalid_argument("nothing to capture was named"))?;
        select(&source, forwarding)
            .ok_or_else(|| Status::not_found("the dataplane has no such port or pseudowire"))?;
        let (tap, (reader, frames)) =
            (Arc::new(Tap::new(request.snap_length as usize)), mpsc::channel(1));
        self.0.push(Capture {
            port: port_name(&source, forwarding),
            source,
            tap: tap.clone(),
            reader: reader.clone(),
        });
        self.follow_tables(forwarding);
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

    pub(super) fn forget_ended(&mut self, forwarding: &Forwarding) {
        if self.0.extract_if(.., |capture| capture.reader.is_closed()).count() != 0 {
            self.publish(forwarding);
        }
    }

    /// Ends the captures of ports that have been removed.
    pub(super) fn end_those_of_ports(&mut self, forwarding: &Forwarding) {
        let gone = |capture: &mut Capture| capture.port != port_name(&capture.source, forwarding);
        for Capture { reader, .. } in self.0.extract_if(.., gone) {
            let last_word = Err(Status::not_found("the port has been removed"));
            tokio::spawn(async move { reader.send(last_word).await });
        }
        self.publish(forwarding);
    }

    /// A pseudowire's labels and circuit can change, and it can go and come back.
    pub(super) fn follow_tables(&self, forwarding: &Forwarding) {
        if !self.0.is_empty() {
            self.publish(forwarding);
        }
    }

    fn publish(&self, forwarding: &Forwarding) {
        let tap =
            |capture: &Capture| Some((select(&capture.source, forwarding)?, capture.tap.clone()));
        forwarding.crew.threads().taps.replace(self.0.iter().filter_map(tap).collect());
    }
}

fn select(source: &Source, forwarding: &Forwarding) -> Option<Selector> {
    match source {
        Source::Port(port) => {
            forwarding.ports.get(*port).map(|slot| Selector::whole_port(slot.queues.index))
        }
        Source::CustomerSide(name) => forwarding.tables.select_customer_side(name),
        Source::CoreSide(name) => forwarding.tables.select_core_side(name),
    }
}

fn port_name(source: &Source, forwarding: &Forwarding) -> Option<Name> {
    let Source::Port(port) = source else { return None };
    Some(forwarding.ports.get(*port)?.port.settings().name.clone())
}
