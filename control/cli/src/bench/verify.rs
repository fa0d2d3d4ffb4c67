//! Checks a sample of the output, so that a fast wrong answer fails.

use std::{collections::HashSet, time::Duration};

use anyhow::{Context, Result, bail};
use spanwire_api::dataplane::{CaptureRequest, capture_request::Source};
use spanwire_model::{Media, PseudowireType};

use super::{
    options::Direction,
    plan::{NEXT_HOP, Plan, TUNNEL_LABEL},
    rig::Rig,
    traffic::{self, CELL},
};

const FRAMES_PER_PORT: usize = 1000;
/// An Ethernet header and two labels.
const CORE_HEADER: usize = 22;

/// Returns how many frames were checked.
pub(super) async fn verify(plan: &Plan<'_>, rig: &mut Rig) -> Result<usize> {
    let (expected, mut checked) = (expected(plan, rig), 0);
    for port in plan.outputs() {
        let request = CaptureRequest { source: Some(Source::Port(port)), snap_length: 0 };
        let (mut stream, goal) =
            (rig.programmer.client.capture(request).await?.into_inner(), checked + FRAMES_PER_PORT);
        while checked < goal {
            let next = tokio::time::timeout(Duration::from_secs(20), stream.message()).await;
            let batch = next.context("nothing comes out")??.context("the dataplane has gone")?;
            for frame in batch.frames.into_iter().filter(|frame| frame.outgoing) {
                if !is_right(plan, &expected, plan.ports[port as usize], frame.data.clone()) {
                    let start: String =
                        frame.data.iter().take(96).map(|byte| format!("{byte:02x}")).collect();
                    bail!(
                        "the output is wrong: a frame of {} bytes starts {start}",
                        frame.data.len()
                    );
                }
                checked += 1;
            }
        }
    }
    Ok(checked)
}

fn is_right(
    plan: &Plan<'_>,
    expected: &HashSet<Vec<u8>>,
    in_core: bool,
    mut frame: Vec<u8>,
) -> bool {
    let bench = plan.bench;
    if bench.kind.is_tdm() {
        // The loop holds the ones that play-out starts with. The counters show that they went round.
        let header = if !in_core {
            0
        } else if bench.kind == PseudowireType::Cep {
            26
        } else {
            22
        };
        let payload = frame.get(header..).unwrap_or_default();
        return payload.len() == usize::from(plan.tdm_line().default_payload().get())
            && payload.iter().all(|&byte| byte == 0xff);
    }
    if in_core && bench.sequencing() {
        let start = CORE_HEADER + traffic::sequence_offset(bench.kind);
        match frame.get_mut(start..start + 2) {
            None | Some([0, 0]) => return false,
            Some(number) => number.fill(0),
        }
    }
    expected.contains(&frame)
}

fn expected(plan: &Plan<'_>, rig: &Rig) -> HashSet<Vec<u8>> {
    let (bench, mut frames) = (plan.bench, HashSet::new());
    let sizes = HashSet::<_>::from_iter(bench.sizes());
    for (wire, &&size) in
        plan.wires.iter().flat_map(|wire| sizes.iter().map(move |size| (wire, size)))
    {
        let sample = || traffic::sample(bench, wire.circuit, wire.label, size);
        match bench.direction() {
            Direction::Both => {}
            Direction::Decapsulate if bench.media() == Media::Atm => {
                frames.extend(sample().customer.chunks(CELL).map(<[u8]>::to_vec))
            }
            Direction::Decapsulate => frames.extend([sample().customer]),
            Direction::Encapsulate => {
                let source = rig.macs[usize::from(bench.workers + wire.worker)].0;
                let labels =
                    [TUNNEL_LABEL << 12 | 0xff, wire.label << 12 | 0x1ff].map(u32::to_be_bytes);
                frames.insert(
                    [&NEXT_HOP[..], &source, &[0x88, 0x47], &labels.concat(), &sample().core]
                        .concat(),
                );
            }
        }
    }
    frames
}
