//! ATM OAM at the end of a circuit (I.610; RFC 4906 section 5.2.4.1; RFC 6310 section 7).

use std::{collections::BTreeMap, time::Duration};

use spanwire_forward::cell::{self, Header, PAYLOAD};
use spanwire_model::{AtmOptions, Circuit, DropReason, Oam as Mode, TypeOptions, Vci, Vpi};

use crate::{Asker, FarEnd, Fault, Outbox, Service};

const AIS: u8 = 0x10;
const RDI: u8 = 0x11;
const LOOPBACK: u8 = 0x18;
const UNUSED: u8 = 0x6a;

const ALARM_INTERVAL: Duration = Duration::from_secs(1);
/// An alarm ends when none of its cells has come for this long.
const ALARM_LASTS: Duration = Duration::from_millis(2500);
/// A new pseudowire gets this long to come up before its customer is alarmed.
const GRACE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(crate) struct Oam {
    endpoints: BTreeMap<Circuit, Endpoint>,
    last_advance: Duration,
}

struct Endpoint {
    options: AtmOptions,
    far_end: FarEnd,
    /// When an alarm cell may next be sent. `None` until a transparent circuit has once been up.
    next_alarm: Option<Duration>,
    ais_until: Duration,
    rdi_until: Duration,
    /// The customer answers our AIS with RDI, which says nothing about its own circuit.
    own_ais_until: Duration,
    next_loopback: Duration,
    tag: u32,
    unanswered: u32,
}

fn cell(header: Header, mut payload: [u8; PAYLOAD]) -> Vec<u8> {
    cell::seal_oam(&mut payload);
    [&header.encode()[..], &payload].concat()
}

/// An end-to-end cell: F4 for a path, and F5 for a channel.
fn end_to_end(circuit: Circuit, start: &[u8]) -> Vec<u8> {
    let marker = if matches!(circuit, Circuit::Path(_)) { 4 << 4 } else { Header::END_TO_END_F5 };
    cell(
        Header(Header::of(circuit).0 | marker),
        std::array::from_fn(|index| start.get(index).copied().unwrap_or(UNUSED)),
    )
}

impl Endpoint {
    fn fault(&self, now: Duration) -> Option<Fault> {
        let unanswered =
            self.options.loopback.is_some_and(|(_, misses)| self.unanswered > misses.into());
        let faults = [
            (now < self.ais_until, Fault::Ais),
            (unanswered, Fault::LoopbackUnanswered),
            (now < self.rdi_until, Fault::Rdi),
        ];
        faults.into_iter().find(|(found, _)| *found).map(|(_, fault)| fault)
    }

    /// The alarm that the customer is due. Having nothing to receive outranks the rest.
    fn alarm(&self, now: Duration) -> Option<u8> {
        match (self.far_end, self.fault(now)) {
            (FarEnd::Down, _) => Some(AIS),
            (FarEnd::NotReceiving, _) | (_, Some(Fault::Ais | Fault::LoopbackUnanswered)) => {
                Some(RDI)
            }
            _ => None,
        }
    }

    fn send_alarm(&mut self, now: Duration, circuit: Circuit, outbox: &mut Outbox) {
        let Some((alarm, due)) = self.alarm(now).zip(self.next_alarm) else { return };
        outbox.push(end_to_end(circuit, &[alarm]));
        self.next_alarm = Some(next_time(due, now, ALARM_INTERVAL));
        if alarm == AIS {
            self.own_ais_until = now + ALARM_INTERVAL + ALARM_LASTS;
        }
    }

    fn send_loopback(&mut self, now: Duration, circuit: Circuit, outbox: &mut Outbox) {
        let Some((seconds, _)) = self.options.loopback else { return };
        self.next_loopback = now + Duration::from_secs(seconds.get().into());
        self.tag = self.tag.wrapping_add(1);
        self.unanswered = self.unanswered.saturating_add(1);
        // All ones as the location means "the end point", and as the source "unnamed".
        let request = [&[LOOPBACK, 1][..], &self.tag.to_be_bytes(), &[0xff; 32]].concat();
        outbox.push(end_to_end(circuit, &request));
    }
}

/// A cell that left a little late keeps its rhythm. One that had to wait starts a new one, so that
/// circuits that failed together stay spread out.
fn next_time(due: Duration, now: Duration, interval: Duration) -> Duration {
    const LITTLE: Duration = Duration::from_millis(100);
    if now <= due + LITTLE { due + interval } else { now + interval }
}

impl Oam {
    pub(crate) fn on_service(&mut self, now: Duration, circuit: Circuit, service: Option<Service>) {
        let (
            Circuit::Path(_) | Circuit::Channel(..),
            Some(Service { options: TypeOptions::Atm(options), far_end }),
        ) = (circuit, service)
        else {
            self.endpoints.remove(&circuit);
            return;
        };
        let fresh = || Endpoint {
            options,
            far_end,
            next_alarm: (options.oam == Mode::Emulate).then_some(now + GRACE),
            ais_until: now,
            rdi_until: now,
            own_ais_until: now,
            next_loopback: now,
            tag: 0,
            unanswered: 0,
        };
        let endpoint = self.endpoints.entry(circuit).or_insert_with(fresh);
        if (endpoint.options.oam, endpoint.options.loopback) != (options.oam, options.loopback) {
            *endpoint = fresh();
        }
        endpoint.far_end = far_end;
        if far_end == FarEnd::Up {
            endpoint.next_alarm = Some(now);
        }
    }

    pub(crate) fn advance(&mut self, now: Duration, outbox: &mut Outbox) {
        let quota = self.quota(now.saturating_sub(self.last_advance));
        self.last_advance = now;
        let alarm_due = |endpoint: &Endpoint| endpoint.alarm(now).and(endpoint.next_alarm);
        for circuit in self.longest_due(now, quota, alarm_due) {
            if let Some(endpoint) = self.endpoints.get_mut(&circuit) {
                endpoint.send_alarm(now, circuit, outbox);
            }
        }
        let loopback_due =
            |endpoint: &Endpoint| endpoint.options.loopback.and(Some(endpoint.next_loopback));
        for circuit in self.longest_due(now, quota, loopback_due) {
            if let Some(endpoint) = self.endpoints.get_mut(&circuit) {
                endpoint.send_loopback(now, circuit, outbox);
            }
        }
    }

    /// How many cells of one kind may go now: enough to reach every circuit in 0.8 s.
    fn quota(&self, passed: Duration) -> usize {
        const FEWEST: usize = 16;
        const LONGEST_STEP_MS: usize = 200;
        let step = usize::try_from(passed.as_millis()).unwrap_or(usize::MAX).min(LONGEST_STEP_MS);
        (self.endpoints.len() * step).div_ceil(800).max(FEWEST)
    }

    fn longest_due(
        &self,
        now: Duration,
        most: usize,
        due: impl Fn(&Endpoint) -> Option<Duration>,
    ) -> Vec<Circuit> {
        let times =
            self.endpoints.iter().filter_map(|(&circuit, each)| Some((due(each)?, circuit)));
        let mut waiting: Vec<_> = times.filter(|&(time, _)| time <= now).collect();
        waiting.sort_unstable();
        waiting.into_iter().take(most).map(|(_, circuit)| circuit).collect()
    }

    pub(crate) fn receive(
        &mut self,
        now: Duration,
        header: Header,
        payload: &[u8; PAYLOAD],
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        if cell::crc10(payload) != 0 {
            return Err(DropReason::BadOamCrc);
        }
        let (vpi, vci) = Vpi::new(header.vpi())
            .ok()
            .zip(Vci::new(header.vci()).ok())
            .ok_or(DropReason::NoPseudowire)?;
        let circuit = [Circuit::Channel(vpi, vci), Circuit::Path(vpi)]
            .into_iter()
            .find(|circuit| self.endpoints.contains_key(circuit))
            .ok_or(DropReason::NoPseudowire)?;
        let endpoint = self.endpoints.get_mut(&circuit).ok_or(DropReason::NoPseudowire)?;
        match *payload {
            [AIS, ..] => endpoint.ais_until = now + ALARM_LASTS,
            [RDI, ..] if now < endpoint.own_ais_until => {}
            [RDI, ..] => endpoint.rdi_until = now + ALARM_LASTS,
            [LOOPBACK, request, ..] if request & 1 != 0 => {
                if endpoint.far_end == FarEnd::Down {
                    return Err(DropReason::PseudowireDown);
                }
                let mut reply = *payload;
                reply[1] &= !1;
                outbox.reply(Asker::Circuit(circuit), cell(header, reply))?;
            }
            // An answer to any of those that are outstanding will do.
            [LOOPBACK, _, a, b, c, d, ..]
                if endpoint.tag.wrapping_sub(u32::from_be_bytes([a, b, c, d]))
                    < endpoint.unanswered =>
            {
                endpoint.unanswered = 0
            }
            _ => return Err(DropReason::OamCell),
        }
        Ok(())
    }

    pub(crate) fn fault(&self, now: Duration, circuit: Circuit) -> Option<Fault> {
        self.endpoints.get(&circuit)?.fault(now)
    }
}
