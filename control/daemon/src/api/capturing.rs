//! `CapturePackets`: the dataplane's stream, passed on with names in place of numbers.

use std::time::{Duration, SystemTime};

use spanwire_api::{
    dataplane::{CaptureRequest, CapturedFrame, capture_request::Source},
    v1::{capture_packets_request::Target, captured_packet::Direction, *},
};
use tokio::sync::mpsc;
use tonic::Status;

use super::{Answers, Front, errors::invalid, reading::no_dataplane};
use crate::router::{Refusal, Router};

fn source(router: &Router, ports: &[Port], target: Target) -> Result<Source, Refusal> {
    let known = |name: String| match router.pseudowire_config(&name) {
        Some(_) => Ok(name),
        None => Err(Router::missing_pseudowire(&name)),
    };
    match target {
        Target::Port(name) => {
            let found = (0..).zip(ports).find(|(_, port)| port.name == name);
            found.map(|(index, _)| Source::Port(index)).ok_or_else(|| Router::missing_port(&name))
        }
        Target::PseudowireCustomerSide(name) => known(name).map(Source::CustomerSide),
        Target::PseudowireCoreSide(name) => known(name).map(Source::CoreSide),
    }
}

fn packet(frame: CapturedFrame, ports: &[Port]) -> CapturedPacket {
    let time = SystemTime::UNIX_EPOCH + Duration::from_nanos(frame.unix_nanoseconds);
    CapturedPacket {
        port: ports.get(frame.port as usize).map(|port| port.name.clone()).unwrap_or_default(),
        direction: if frame.outgoing { Direction::Tx } else { Direction::Rx }.into(),
        capture_time: Some(time.into()),
        original_length: frame.original_length,
        data: frame.data,
    }
}

impl Front {
    pub(super) async fn capture(
        &self,
        request: CapturePacketsRequest,
    ) -> Result<Answers<CapturePacketsResponse>, Status> {
        let CapturePacketsRequest { target, snap_length } = request;
        let target = target.ok_or_else(|| invalid("target", "give a port or a pseudowire"))?;
        let look_up = |router: &mut Router| {
            let ports = router.ports_without_counters();
            (source(router, &ports, target), router.dataplane_client(), ports)
        };
        let (source, client, ports) = self.ask(look_up).await?;
        let request = CaptureRequest { source: Some(source?), snap_length };
        let mut captured = client.ok_or_else(no_dataplane)?.capture(request).await?.into_inner();
        let (reader, stream) = mpsc::channel(1);
        tokio::spawn(async move {
            loop {
                let message = tokio::select! {
                    message = captured.message() => message,
                    () = reader.closed() => return None,
                };
                let Ok(Some(message)) = message else { break };
                let packets =
                    message.frames.into_iter().map(|frame| packet(frame, &ports)).collect();
                let response =
                    CapturePacketsResponse { packets, missed_packet_count: message.missed };
                reader.send(Ok(response)).await.ok()?;
            }
            reader
                .send(Err(Status::unavailable("spanwire-dataplane has ended the capture")))
                .await
                .ok()
        });
        Ok(stream.into())
    }
}
