//! One pseudowire's signalling, as states and events. The sections are those of RFC 8077.
//!
//! ```text
//!            Offer                    Allocated           Offer
//!   Idle ──────────────────────────────────────▶ Unsent ◀───────▶ Advertised
//!    ▲   │ Denied: NoLabel                              SessionLost   │
//!    ├───────────────────── Disable, Fault, wrong C-bit ──────────────┤
//!    ├── Mapping, Request, Disable ── Released ◀──────── Release ─────┤
//!    └── Mapping ── AwaitMapping ◀── AwaitRelease ◀── Renegotiate ────┘
//! ```

use std::time::{Duration, Instant};

use spanwire_model::{Label, PseudowireStatus};

use crate::wire::Code;

/// A peer that first maps this long after we did had not been configured, and may have thrown our
/// mapping away.
const LATE_ANSWER: Duration = Duration::from_secs(2);

/// Our label, and what is said with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Advertisement {
    pub(super) label: Label,
    pub(super) control_word: bool,
    /// The last status that the peer was told.
    pub(super) status: PseudowireStatus,
    /// Whether the peer has shown that it has this pseudowire.
    pub(super) answered: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shortage {
    /// No label is free.
    Pool,
    /// The peer has made this pseudowire use up its ration.
    Ration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// We advertise no label.
    Idle,
    /// We would, but can get none.
    NoLabel(Shortage),
    /// We have a label whose mapping is yet to be sent: new, asked for, or from an earlier session.
    Unsent(Advertisement),
    /// Its mapping was sent at this time.
    Advertised(Advertisement, Instant),
    /// The peer gave our label back, for this reason. We wait for a sign that it wants one.
    Released(Code),
    /// Section 7.3, step i: for the release of this label, if there is one to wait for.
    AwaitRelease(Option<Label>),
    /// Section 7.3, step iii: for the answer to our Label Request.
    AwaitMapping,
}

/// The terms on which a label should now be advertised.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offer {
    /// We prefer it, and the peer has not mapped without.
    pub(super) control_word: bool,
    /// A mapping without the control word may be replaced by one with it.
    pub(super) may_add_control_word: bool,
    pub(super) status: PseudowireStatus,
    /// Both ends have the PW Status TLV.
    pub(super) by_status: bool,
    /// We speak first, or the peer has spoken.
    pub(super) welcome: bool,
    /// We hold a label of the peer's.
    pub(super) mapped: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Event {
    /// It is enabled, and has a session.
    Offer(Offer),
    /// Its circuit is down, and faults are told by withdrawing.
    Fault,
    /// It is disabled or removed, or what it advertised is no longer true.
    Disable,
    Allocated(Advertisement),
    Denied(Shortage),
    /// Both ends are without the control word, and we have come to prefer it. This is our last
    /// withdrawn label that has not been released.
    Renegotiate(Option<Label>),
    /// That release has come, or is no longer waited for.
    WithdrawalSettled,
    /// The peer has refused our request, or has not done its part in time.
    GiveUp,
    /// The peer's messages. A mapping `settles` a renegotiation unless it may have crossed our
    /// request.
    Mapping {
        acceptable: bool,
        settles: bool,
    },
    Withdraw,
    Release(Option<Label>, Code),
    Request,
    SessionLost,
    /// What was kept from an earlier session is kept no longer.
    HoldEnded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    Local,
    WrongCBit,
    Renegotiation,
}

/// What a transition has to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Output {
    /// Answer with `Allocated` or `Denied`.
    Allocate,
    SendMapping(Advertisement),
    SendStatus(Advertisement),
    SendWithdraw(Advertisement, Cause),
    SendRequest,
    /// The peer has let go of this label.
    Free(Label),
    /// The peer may still be sending under this label.
    Abandon(Label),
}

impl State {
    pub(super) fn advertisement(self) -> Option<Advertisement> {
        match self {
            Self::Unsent(ours) | Self::Advertised(ours, _) => Some(ours),
            _ => None,
        }
    }

    pub(super) fn is_renegotiating(self) -> bool {
        matches!(self, Self::AwaitRelease(_) | Self::AwaitMapping)
    }

    pub(super) fn on(self, event: Event, now: Instant) -> (Self, Option<Output>) {
        use State::{Advertised, AwaitMapping, AwaitRelease, Idle, NoLabel, Released, Unsent};
        let withdraw = |ours, cause| Some(Output::SendWithdraw(ours, cause));
        match (self, event) {
            // Section 6.3.1: map as soon as it is enabled, and withdraw when it is disabled. A
            // passive end waits for the peer (section 6.2.3).
            (Idle | NoLabel(_), Event::Offer(offer)) => {
                (Idle, offer.welcome.then_some(Output::Allocate))
            }
            (Idle, Event::Allocated(ours)) => (Unsent(ours), None),
            (Idle, Event::Denied(shortage)) => (NoLabel(shortage), None),
            (Unsent(ours) | Advertised(ours, _), Event::Disable | Event::Fault) => {
                (Idle, withdraw(ours, Cause::Local))
            }
            (NoLabel(_), Event::Disable | Event::Fault) | (Released(_), Event::Disable) => {
                (Idle, None)
            }

            // Section 7.2: we sent C=1, and the peer C=0.
            (Unsent(ours) | Advertised(ours, _), Event::Offer(offer))
                if ours.control_word && !offer.control_word =>
            {
                (Idle, withdraw(ours, Cause::WrongCBit))
            }
            // Section 7.3: the peer has started again, so we return to our own preference.
            (Unsent(ours) | Advertised(ours, _), Event::Offer(offer))
                if !ours.control_word && offer.control_word && offer.may_add_control_word =>
            {
                (Idle, withdraw(ours, Cause::Renegotiation))
            }
            (Unsent(ours), Event::Offer(Offer { status, mapped, .. })) => {
                let ours = Advertisement { status, answered: ours.answered || mapped, ..ours };
                (Advertised(ours, now), Some(Output::SendMapping(ours)))
            }
            // Section 6.3.2.
            (Advertised(ours, sent), Event::Offer(Offer { status, by_status: true, .. }))
                if status != ours.status =>
            {
                let ours = Advertisement { status, ..ours };
                (Advertised(ours, sent), Some(Output::SendStatus(ours)))
            }

            // Some routers keep no mapping that they lack a configuration for, against section 4.
            (Advertised(ours, sent), Event::Mapping { acceptable: true, .. }) if !ours.answered => {
                let ours = Advertisement { answered: true, ..ours };
                (
                    if now >= sent + LATE_ANSWER { Unsent(ours) } else { Advertised(ours, sent) },
                    None,
                )
            }
            (Advertised(ours, sent), Event::Withdraw) => {
                (Advertised(Advertisement { answered: false, ..ours }, sent), None)
            }

            // Sections 4 and 7.4.2: a request is always answered, and after a release with a new
            // label.
            (Unsent(ours) | Advertised(ours, _), Event::Release(label, code))
                if label.is_none_or(|label| label == ours.label) =>
            {
                (Released(code), Some(Output::Free(ours.label)))
            }
            (Released(_), Event::Mapping { acceptable: true, .. }) => (Idle, None),
            (Advertised(ours, _), Event::Request) => (Unsent(ours), None),
            (Released(_) | AwaitRelease(_) | AwaitMapping, Event::Request) => (Idle, None),

            // Section 7.3, steps i to iii.
            (Unsent(ours) | Advertised(ours, _), Event::Renegotiate(_)) => {
                (AwaitRelease(Some(ours.label)), withdraw(ours, Cause::Renegotiation))
            }
            (Idle | NoLabel(_) | Released(_), Event::Renegotiate(withdrawn)) => {
                (AwaitRelease(withdrawn), None)
            }
            (AwaitRelease(_), Event::WithdrawalSettled) => {
                (AwaitMapping, Some(Output::SendRequest))
            }
            // Some routers never release. The request goes ahead without.
            (AwaitRelease(_), Event::GiveUp) => (AwaitRelease(None), None),
            (AwaitMapping, Event::Mapping { settles: true, .. } | Event::GiveUp) => (Idle, None),

            // RFC 3478: our label outlasts its session for as long as the peer's is held.
            (Unsent(ours) | Advertised(ours, _), Event::SessionLost) => (Unsent(ours), None),
            (_, Event::SessionLost) => (Idle, None),
            (Unsent(ours), Event::HoldEnded) => (Idle, Some(Output::Abandon(ours.label))),

            _ => (self, None),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OURS: Advertisement = Advertisement {
        label: Label::FIRST_UNRESERVED,
        control_word: true,
        status: PseudowireStatus::FORWARDING,
        answered: false,
    };

    /// No transition may lose a label, or say that it has parted with one that it keeps.
    #[test]
    fn a_label_leaves_the_state_exactly_when_an_output_takes_it() {
        let now = Instant::now();
        let states = [
            State::Idle,
            State::NoLabel(Shortage::Pool),
            State::Unsent(OURS),
            State::Advertised(OURS, now),
            State::Released(Code::SUCCESS),
            State::AwaitRelease(None),
            State::AwaitMapping,
        ];
        let mut events = vec![
            Event::Fault,
            Event::Disable,
            Event::Denied(Shortage::Ration),
            Event::Renegotiate(None),
            Event::WithdrawalSettled,
            Event::GiveUp,
            Event::Mapping { acceptable: true, settles: true },
            Event::Withdraw,
            Event::Release(None, Code::SUCCESS),
            Event::Release(Some(Label::MAX), Code::SUCCESS),
            Event::Request,
            Event::SessionLost,
            Event::HoldEnded,
        ];
        for bits in 0..32 {
            let [control_word, may_add_control_word, by_status, welcome, mapped] =
                [0, 1, 2, 3, 4].map(|bit| bits >> bit & 1 == 1);
            let status = PseudowireStatus::CIRCUIT_DOWN;
            let offer =
                Offer { control_word, may_add_control_word, status, by_status, welcome, mapped };
            events.push(Event::Offer(offer));
        }
        for state in states {
            for &event in &events {
                let (next, output) = state.on(event, now);
                let taken = matches!(
                    output,
                    Some(Output::SendWithdraw(..) | Output::Free(_) | Output::Abandon(_))
                );
                assert_eq!(
                    usize::from(state.advertisement().is_some()),
                    usize::from(next.advertisement().is_some()) + usize::from(taken),
                    "{state:?} on {event:?}"
                );
            }
        }
    }
}
