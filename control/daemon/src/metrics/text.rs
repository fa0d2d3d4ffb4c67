//! Prometheus's text format, sent as it is written: a large router's runs to tens of megabytes.

use std::fmt::{Display, Write};

use hyper::body::Frame;
use tokio::sync::mpsc::Sender;

use super::Piece;

const PIECE_BYTES: usize = 64 << 10;

pub(super) struct Text {
    client: Sender<Piece>,
    unsent: String,
    family: String,
}

impl Text {
    pub(super) fn new(client: Sender<Piece>) -> Self {
        Self { client, unsent: String::new(), family: String::new() }
    }

    /// Begins a family. As Prometheus's naming has it, those that end in `_total` are counters.
    pub(super) fn family(&mut self, name: &str, help: &str) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.family = format!("spanwire_{name}");
        let _ = writeln!(self.unsent, "# HELP {0} {help}\n# TYPE {0} {kind}", self.family);
    }

    pub(super) async fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) {
        self.unsent.push_str(&self.family);
        for (index, (label, text)) in labels.iter().enumerate() {
            self.unsent.extend([if index == 0 { "{" } else { "," }, label, "=\""]);
            if text.contains(['\\', '"', '\n']) {
                self.unsent +=
                    &text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
            } else {
                self.unsent += text;
            }
            self.unsent.push('"');
        }
        let _ = writeln!(self.unsent, "{} {value}", if labels.is_empty() { "" } else { "}" });
        if self.unsent.len() >= PIECE_BYTES {
            self.flush().await;
        }
    }

    pub(super) async fn flush(&mut self) {
        let piece = Frame::data(std::mem::take(&mut self.unsent).into());
        let _ = self.client.send(Ok(piece)).await;
    }
}
