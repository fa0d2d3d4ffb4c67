//! ILMI: SNMP version 1 directly in AAL5, on VC 0/16 (RFC 4717 section 13).
//!
//! As manager we hear the switch's traps and poll it for each circuit. As agent we list the
//! circuits whose pseudowires are up, and send a trap when one comes or goes.

mod mib;

use std::{
    collections::{BTreeSet, VecDeque},
    ops::Bound,
    time::Duration,
};

use rasn::types::{Integer, ObjectIdentifier};
use rasn_smi::v1::{
    ApplicationSyntax, IpAddress, NetworkAddress, ObjectSyntax, SimpleSyntax, TimeTicks,
};
use rasn_snmp::v1::{
    GetNextRequest, GetRequest, GetResponse, Message, Pdu, Pdus, SetRequest, Trap, VarBind,
};
use spanwire_forward::cell::{self, Header, PAYLOAD};
use spanwire_model::{Circuit, DropReason};

use crate::{Asker, FarEnd, Fault, Outbox, Service, Services};

const HEADER: Header = Header(16 << 4);
const COMMUNITY: &[u8] = b"ILMI";
const LONGEST_MESSAGE: usize = 484;
const UP_TIME: [u32; 9] = [1, 3, 6, 1, 2, 1, 1, 3, 0];

/// Every circuit is polled in turn, a few at a time, with a pause after each round.
const POLLS_AT_A_TIME: usize = 8;
const POLL_PAUSE: Duration = Duration::from_secs(5);
/// The most traps between two runs of the timers.
const TRAPS_AT_A_TIME: usize = 32;

pub(crate) struct Ilmi {
    check_crc: bool,
    reassembly: Vec<u8>,
    /// Our own table: the circuits whose pseudowires work.
    up: BTreeSet<Circuit>,
    /// The circuits that are owed a trap, in turn and as a set, and how many may still go now.
    trap_queue: VecDeque<Circuit>,
    owed_traps: BTreeSet<Circuit>,
    trap_allowance: usize,
    /// The circuits that the switch has deleted, or says are down.
    deleted: BTreeSet<Circuit>,
    /// Where the round of polls has got to, and when it goes on.
    polled: Circuit,
    next_poll: Duration,
    request_id: u16,
}

fn name(arcs: &[u32]) -> ObjectIdentifier {
    ObjectIdentifier::new_unchecked(arcs.to_vec().into())
}

fn number(value: u32) -> ObjectSyntax {
    ObjectSyntax::Simple(SimpleSyntax::Number(value.into()))
}

fn ticks(now: Duration) -> TimeTicks {
    TimeTicks(((now.as_millis() / 10) & 0xffff_ffff) as u32)
}

fn is_up(service: Option<&Service>) -> bool {
    service.is_some_and(|service| service.far_end == FarEnd::Up)
}

/// False if it is too long.
fn send(data: Pdus, outbox: &mut Outbox) -> bool {
    let message = Message { version: 0.into(), community: COMMUNITY.into(), data };
    let Some(mut pdu) =
        rasn::ber::encode(&message).ok().filter(|bytes| bytes.len() <= LONGEST_MESSAGE)
    else {
        return false;
    };
    let length = pdu.len();
    pdu.resize(cell::pdu_length(length), 0);
    let sealed = cell::seal_pdu(&mut pdu, length, 0).is_ok();
    for (end, payload) in (PAYLOAD..).step_by(PAYLOAD).zip(pdu.chunks(PAYLOAD)) {
        outbox.push(
            [&Header(HEADER.0 | if end == pdu.len() { Header::LAST } else { 0 }).encode(), payload]
                .concat(),
        );
    }
    sealed
}

fn trap(circuit: Circuit, up: bool, now: Duration) -> Trap {
    let specific = if matches!(circuit, Circuit::Path(_)) { 1 } else { 2 };
    let mut row = mib::row(circuit, if up { mib::UP } else { mib::DOWN });
    // The trap for a channel has the VCI before the VPI.
    row.swap(1, specific);
    Trap {
        enterprise: name(&mib::ATM_FORUM),
        agent_addr: NetworkAddress::Internet(IpAddress([0; 4].into())),
        generic_trap: 6.into(),
        specific_trap: specific.into(),
        time_stamp: ticks(now),
        variable_bindings: row
            .into_iter()
            .map(|(arcs, value)| VarBind { name: name(&arcs), value: number(value) })
            .collect(),
    }
}

impl Ilmi {
    pub(crate) fn new(check_crc: bool) -> Self {
        Self {
            check_crc,
            reassembly: Vec::new(),
            up: BTreeSet::new(),
            trap_queue: VecDeque::new(),
            owed_traps: BTreeSet::new(),
            trap_allowance: TRAPS_AT_A_TIME,
            deleted: BTreeSet::new(),
            polled: Circuit::Port,
            next_poll: Duration::ZERO,
            request_id: 0,
        }
    }

    pub(crate) fn fault(&self, circuit: Circuit) -> Option<Fault> {
        self.deleted.contains(&circuit).then_some(Fault::DeletedByIlmi)
    }

    pub(crate) fn on_service(
        &mut self,
        now: Duration,
        circuit: Circuit,
        after: Option<Service>,
        outbox: &mut Outbox,
    ) {
        if after.is_none() {
            self.deleted.remove(&circuit);
        }
        if !matches!(circuit, Circuit::Path(_) | Circuit::Channel(..)) {
            return;
        }
        let changed =
            if is_up(after.as_ref()) { self.up.insert(circuit) } else { self.up.remove(&circuit) };
        if changed && self.owed_traps.insert(circuit) {
            self.trap_queue.push_back(circuit);
        }
        self.send_traps(now, outbox);
    }

    /// A trap that had to wait tells of the circuit as it is by then.
    fn send_traps(&mut self, now: Duration, outbox: &mut Outbox) {
        while self.trap_allowance > 0
            && let Some(circuit) = self.trap_queue.pop_front()
        {
            self.trap_allowance -= 1;
            self.owed_traps.remove(&circuit);
            send(Pdus::Trap(trap(circuit, self.up.contains(&circuit), now)), outbox);
        }
    }

    pub(crate) fn advance(&mut self, now: Duration, services: &Services, outbox: &mut Outbox) {
        self.trap_allowance = TRAPS_AT_A_TIME;
        self.send_traps(now, outbox);
        self.poll(now, services, outbox);
    }

    /// A trap can be lost, so the switch is asked as well.
    fn poll(&mut self, now: Duration, services: &Services, outbox: &mut Outbox) {
        if now < self.next_poll {
            return;
        }
        let mut rest = services
            .range((Bound::Excluded(self.polled), Bound::Unbounded))
            .map(|(&circuit, _)| circuit);
        for (circuit, (status, _)) in rest
            .by_ref()
            .take(POLLS_AT_A_TIME)
            .filter_map(|circuit| Some((circuit, mib::row(circuit, 0).pop()?)))
        {
            (self.polled, self.request_id) = (circuit, self.request_id.wrapping_add(1));
            let variable_bindings = vec![VarBind {
                name: name(&status),
                value: ObjectSyntax::Simple(SimpleSyntax::Empty),
            }];
            let request = Pdu {
                request_id: self.request_id.into(),
                error_status: 0.into(),
                error_index: 0.into(),
                variable_bindings,
            };
            send(Pdus::GetRequest(GetRequest(request)), outbox);
        }
        if rest.next().is_none() {
            (self.polled, self.next_poll) = (Circuit::Port, now + POLL_PAUSE);
        }
    }

    pub(crate) fn receive(
        &mut self,
        now: Duration,
        header: Header,
        payload: &[u8; PAYLOAD],
        services: &Services,
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        if header.has(Header::MANAGEMENT) {
            return Err(DropReason::OamCell);
        }
        // One cell too many is kept, so that the length check fails.
        if self.reassembly.len() <= cell::pdu_length(LONGEST_MESSAGE) {
            self.reassembly.extend(payload);
        }
        if !header.has(Header::LAST) {
            return Ok(());
        }
        let pdu = std::mem::take(&mut self.reassembly);
        let (length, _) = cell::open_pdu(&pdu, self.check_crc)?;
        let message = rasn::ber::decode::<Message<Pdus>>(&pdu[..length]).ok();
        let message = message
            .filter(|message| message.version == 0.into() && *message.community == *COMMUNITY);
        match message.ok_or(DropReason::BadLineMessage)?.data {
            Pdus::GetRequest(GetRequest(request)) => {
                answer(request, outbox, |asked| Some((asked.to_vec(), get(asked, &self.up, now)?)))?
            }
            Pdus::GetNextRequest(GetNextRequest(request)) => {
                answer(request, outbox, |asked| get_next(asked, &self.up, now))?
            }
            Pdus::SetRequest(SetRequest(request)) => answer(request, outbox, |_| None)?,
            Pdus::GetResponse(GetResponse(response)) if response.error_status == 0.into() => {
                self.learn(&response.variable_bindings, false, services)
            }
            Pdus::GetResponse(GetResponse(response))
                if response.error_status == Pdu::ERROR_STATUS_NO_SUCH_NAME.into() =>
            {
                self.learn(&response.variable_bindings, true, services);
            }
            Pdus::GetResponse(_) => {}
            Pdus::Trap(trap) => {
                self.learn(&trap.variable_bindings, false, services);
                // After a cold start the switch's whole table is in doubt.
                if trap.generic_trap == 0.into() {
                    (self.polled, self.next_poll) = (Circuit::Port, now);
                }
            }
        }
        Ok(())
    }

    fn learn(&mut self, bindings: &[VarBind], absent: bool, services: &Services) {
        for binding in bindings {
            let Some((circuit, true)) = mib::circuit_of(&binding.name)
                .filter(|(circuit, _)| services.contains_key(circuit))
            else {
                continue;
            };
            let status = if let ObjectSyntax::Simple(SimpleSyntax::Number(status)) = &binding.value
            {
                u32::try_from(status).ok()
            } else {
                None
            };
            // "Down end to end" may only repeat what we reported, and would then hold us down.
            if status == Some(mib::DOWN) && !is_up(services.get(&circuit)) {
                continue;
            }
            if absent || status.is_some_and(mib::is_down) {
                self.deleted.insert(circuit);
            } else if status.is_some() {
                self.deleted.remove(&circuit);
            }
        }
    }
}

type Found = (Vec<u32>, ObjectSyntax);

fn get(asked: &[u32], up: &BTreeSet<Circuit>, now: Duration) -> Option<ObjectSyntax> {
    if asked == UP_TIME {
        return Some(ObjectSyntax::ApplicationWide(ApplicationSyntax::Ticks(ticks(now))));
    }
    let (circuit, _) = mib::circuit_of(asked).filter(|(circuit, _)| up.contains(circuit))?;
    mib::row(circuit, mib::UP)
        .into_iter()
        .find(|(name, _)| name == asked)
        .map(|(_, value)| number(value))
}

/// Looks at three rows only, however many there are: the one after that asked for, and each
/// table's first.
fn get_next(asked: &[u32], up: &BTreeSet<Circuit>, now: Duration) -> Option<Found> {
    let first_channel = Circuit::Channel(spanwire_model::Vpi::MIN, spanwire_model::Vci::MIN);
    let after = mib::circuit_of(asked).map_or(Circuit::Port, |(circuit, _)| circuit);
    let starts =
        [Bound::Excluded(Circuit::Port), Bound::Included(first_channel), Bound::Excluded(after)];
    let first_up = |start| up.range((start, Bound::Unbounded)).next().copied();
    let names = starts
        .into_iter()
        .filter_map(first_up)
        .flat_map(|circuit| mib::row(circuit, mib::UP))
        .map(|(name, _)| name);
    let next = names.chain([UP_TIME.to_vec()]).filter(|name| name[..] > *asked).min()?;
    get(&next, up, now).map(|value| (next, value))
}

fn answer(
    request: Pdu,
    outbox: &mut Outbox,
    find: impl Fn(&[u32]) -> Option<Found>,
) -> Result<(), DropReason> {
    outbox.answer(Asker::Link, |outbox| {
        respond(&request, outbox, find);
        Ok(())
    })
}

fn respond(request: &Pdu, outbox: &mut Outbox, find: impl Fn(&[u32]) -> Option<Found>) {
    let failure = |status: u64, index: usize| Pdu {
        error_status: status.into(),
        error_index: Integer::from(index),
        ..request.clone()
    };
    let found = (1..).zip(&request.variable_bindings).map(|(index, asked)| {
        find(&asked.name).map(|(arcs, value)| VarBind { name: name(&arcs), value }).ok_or(index)
    });
    let response = match found.collect() {
        Ok(variable_bindings) => {
            Pdu { variable_bindings, ..failure(Pdu::ERROR_STATUS_NO_ERROR, 0) }
        }
        Err(index) => failure(Pdu::ERROR_STATUS_NO_SUCH_NAME, index),
    };
    if !send(Pdus::GetResponse(GetResponse(response)), outbox) {
        send(Pdus::GetResponse(GetResponse(failure(Pdu::ERROR_STATUS_TOO_BIG, 0))), outbox);
    }
}
