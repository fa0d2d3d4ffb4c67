//! The labels that this router receives.

use serde_json::{Value, json};
use spanwire_api::v1::{Label, Path, label::Action};

use super::{Shown, words::*};
use crate::output::row;

fn source(label: &Label) -> String {
    suffix(label.source().as_str_name())
}

/// Where a transit label's packets go.
fn onward(label: &Label) -> Vec<String> {
    let describe = |one: &Path| {
        if one.unlabelled {
            format!("drop all but bare IP: no label from {}", next_hop(one))
        } else if one.labels.is_empty() {
            format!("pop via {}", next_hop(one))
        } else {
            path(one)
        }
    };
    if label.action() == Action::Transit && label.paths.is_empty() {
        return vec!["drop: no next hop can be reached".to_owned()];
    }
    label.paths.iter().map(describe).collect()
}

fn onward_json(path: &Path) -> Value {
    let mut json = path_json(path);
    json["unlabelled"] = path.unlabelled.into();
    json
}

impl Shown for Label {
    const KIND: &str = "label";
    const HEADINGS: &[&str] = &["LABEL", "ACTION", "FOR", "SOURCE", "PACKETS", "ONWARD"];

    fn is_named(&self, name: &str) -> bool {
        self.label.to_string() == name || self.owner == name
    }

    fn row(&self) -> Vec<String> {
        row![
            self.label,
            suffix(self.action().as_str_name()),
            or_dash(given(&self.owner)),
            source(self),
            or_dash(self.packets),
            onward(self).join("; ")
        ]
    }

    fn page(&self) -> Vec<Vec<Vec<String>>> {
        let headed = ["Label", "Action", "For", "Source", "Packets"]
            .into_iter()
            .zip(self.row())
            .map(|(heading, value)| row![heading, value]);
        vec![headed.chain(rows("Onward", onward(self))).collect()]
    }

    fn json(&self) -> Value {
        json!({
            "label": self.label,
            "action": suffix(self.action().as_str_name()),
            "owner": given(&self.owner),
            "source": source(self),
            "packets": self.packets,
            "paths": self.paths.iter().map(onward_json).collect::<Value>(),
        })
    }
}
