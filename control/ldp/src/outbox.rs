//! What waits to be sent in one session, and what its peer may be sent.

use spanwire_model::Label;

use crate::{
    address::LsrId,
    wire::{
        Body, Code, Fec, LabelMessage, Notification, Parameters, PduWriter, Restart, Status, Verb,
    },
};

#[derive(Debug)]
pub(crate) struct Outbox {
    writer: PduWriter,
    /// What the peer said of graceful restart, if both ends have it.
    restart: Option<Restart>,
    /// The peer will not mind a notification that it does not know.
    takes_end_of_lib: bool,
    /// We have said "no label resources", or the peer has, and not yet the opposite.
    refused_labels: bool,
    peer_lacks_labels: bool,
}

impl Outbox {
    pub(crate) fn new(sender: LsrId) -> Self {
        Self {
            writer: PduWriter::new(sender.get()),
            restart: None,
            takes_end_of_lib: false,
            refused_labels: false,
            peer_lacks_labels: false,
        }
    }

    pub(crate) fn agree(&mut self, longest_pdu: u16, restart: Option<Restart>) {
        self.writer.set_longest(longest_pdu);
        self.restart = restart;
    }

    pub(crate) fn set_takes_end_of_lib(&mut self, takes: bool) {
        self.takes_end_of_lib = takes;
    }

    pub(crate) fn longest_pdu(&self) -> u16 {
        self.writer.longest()
    }

    pub(crate) fn restart(&self) -> Option<Restart> {
        self.restart
    }

    /// Whether the peer says that it kept its forwarding state from an earlier session.
    pub(crate) fn peer_kept_state(&self) -> bool {
        self.restart.is_some_and(|restart| !restart.recovery.is_zero())
    }

    /// RFC 5036 section 3.5.8.1: a peer that has run out of labels is not asked for one.
    pub(crate) fn peer_lacks_labels(&self) -> bool {
        self.peer_lacks_labels
    }

    pub(crate) fn set_peer_lacks_labels(&mut self, lacks: bool) {
        self.peer_lacks_labels = lacks;
    }

    pub(crate) fn has_refused_labels(&self) -> bool {
        self.refused_labels
    }

    /// Returns the message's ID.
    pub(crate) fn send(&mut self, body: &Body) -> u32 {
        self.writer.send(body)
    }

    /// Tells the peer of something that does not end the session.
    pub(crate) fn advise(&mut self, status: Status) {
        match status.code {
            Code::NO_LABEL_RESOURCES => self.refused_labels = true,
            Code::LABEL_RESOURCES_AVAILABLE => self.refused_labels = false,
            _ => {}
        }
        self.notify(status, LabelMessage::default());
    }

    pub(crate) fn notify(&mut self, status: impl Into<Status>, subject: LabelMessage) {
        self.send(&Body::Notification(Notification { subject, ..Notification::new(status) }));
    }

    /// Gives back a label of the peer's. `fec` is as the peer named it.
    pub(crate) fn release(&mut self, fec: &Fec, label: Option<Label>, status: Option<Status>) {
        let mut fec = fec.clone();
        if let Fec::Pseudowire(fec) = &mut fec {
            fec.parameters = Parameters::default();
        }
        let message = LabelMessage { status, ..LabelMessage::new(fec, label) };
        self.send(&Body::Label(Verb::Release, message));
    }

    /// Ends the labels that a new session starts with. A peer that has graceful restart and kept
    /// nothing has nothing to purge, and is spared a message that Wireshark calls malformed.
    pub(crate) fn end_initial_labels(&mut self, all: Fec) {
        if self.restart.is_none() || self.peer_kept_state() {
            self.send_end_of_lib(all);
        }
    }

    /// RFC 5919.
    pub(crate) fn send_end_of_lib(&mut self, all: Fec) {
        if self.takes_end_of_lib {
            self.notify(Code::END_OF_LIB, LabelMessage::new(all, None));
        }
    }

    /// How many bytes wait.
    pub(crate) fn unsent(&self) -> usize {
        self.writer.len()
    }

    pub(crate) fn take(&mut self) -> Vec<u8> {
        self.writer.take()
    }
}
