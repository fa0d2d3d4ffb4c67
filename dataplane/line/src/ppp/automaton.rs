//! The option negotiation automaton's table (RFC 1661 section 4.1).
//!
//! A pseudowire that exists is administratively open, so there is no Close event, nor the states
//! Initial, Closed and Closing.

use std::fmt;

/// Where LCP or IPCP stands (RFC 1661 section 4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PppState {
    /// The layer beneath is down.
    Starting,
    Stopped,
    Stopping,
    RequestSent,
    AckReceived,
    AckSent,
    Opened,
}

impl fmt::Display for PppState {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Starting => "starting",
            Self::Stopped => "stopped",
            Self::Stopping => "stopping",
            Self::RequestSent => "req-sent",
            Self::AckReceived => "ack-rcvd",
            Self::AckSent => "ack-sent",
            Self::Opened => "opened",
        })
    }
}

/// Section 4.3. RXR changes no state, so LCP answers echoes by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    Up,
    Down,
    Open,
    /// TO+
    Timeout,
    /// TO-
    LastTimeout,
    /// RCR+
    GoodRequest,
    /// RCR-
    BadRequest,
    /// RCA
    Ack,
    /// RCN
    NakOrReject,
    /// RTR
    TerminateRequest,
    /// RTA
    TerminateAck,
    /// RUC
    UnknownCode,
    /// RXJ+
    PermittedReject,
    /// RXJ-
    CatastrophicReject,
}

/// Section 4.4, by its abbreviations. This-Layer-Up and -Down are entering and leaving `Opened`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// Initialize the restart count.
    Irc,
    /// Zero the restart count.
    Zrc,
    /// Send a Configure-Request.
    Scr,
    /// Send a Configure-Ack.
    Sca,
    /// Send a Configure-Nak or Configure-Reject.
    Scn,
    /// Send a Terminate-Request.
    Str,
    /// Send a Terminate-Ack.
    Sta,
    /// Send a Code-Reject.
    Scj,
}

pub(super) fn transition(state: PppState, event: Event) -> (&'static [Action], PppState) {
    use {Action::*, Event::*, PppState::*};
    match (event, state) {
        // The passive option: the customer may speak first. The restart option then has Open ask.
        (Up, Starting) => (&[], Stopped),
        (Open, Stopped) => (&[Irc, Scr], RequestSent),
        (Down, _) | (_, Starting) => (&[], Starting),
        (Up | Open, _) => (&[], state),

        (Timeout, Stopping) => (&[Str], Stopping),
        (Timeout, RequestSent | AckReceived) => (&[Scr], RequestSent),
        (Timeout, AckSent) => (&[Scr], AckSent),
        (Timeout | LastTimeout, Stopped | Opened) => (&[], state),
        (LastTimeout, _) => (&[], Stopped),

        (GoodRequest | BadRequest | Ack | NakOrReject, Stopping) => (&[], Stopping),

        (GoodRequest, Stopped) => (&[Irc, Scr, Sca], AckSent),
        (GoodRequest, RequestSent | AckSent) => (&[Sca], AckSent),
        (GoodRequest, AckReceived) => (&[Sca], Opened),
        (GoodRequest, Opened) => (&[Scr, Sca], AckSent),

        (BadRequest, Stopped) => (&[Irc, Scr, Scn], RequestSent),
        (BadRequest, RequestSent | AckSent) => (&[Scn], RequestSent),
        (BadRequest, AckReceived) => (&[Scn], AckReceived),
        (BadRequest, Opened) => (&[Scr, Scn], RequestSent),

        (Ack | NakOrReject, Stopped) => (&[Sta], Stopped),
        (Ack | NakOrReject, AckReceived | Opened) => (&[Scr], RequestSent),
        (Ack, RequestSent) => (&[Irc], AckReceived),
        (Ack, AckSent) => (&[Irc], Opened),
        (NakOrReject, RequestSent | AckSent) => (&[Irc, Scr], state),

        (TerminateRequest, Stopped | Stopping) => (&[Sta], state),
        (TerminateRequest, RequestSent | AckReceived | AckSent) => (&[Sta], RequestSent),
        (TerminateRequest, Opened) => (&[Zrc, Sta], Stopping),

        (TerminateAck, Stopped | Stopping) => (&[], Stopped),
        (TerminateAck, RequestSent | AckReceived) => (&[], RequestSent),
        (TerminateAck, AckSent) => (&[], AckSent),
        (TerminateAck, Opened) => (&[Scr], RequestSent),

        (UnknownCode, _) => (&[Scj], state),

        (PermittedReject, AckReceived) => (&[], RequestSent),
        (PermittedReject, _) => (&[], state),

        (CatastrophicReject, Opened) => (&[Irc, Str], Stopping),
        (CatastrophicReject, _) => (&[], Stopped),
    }
}
