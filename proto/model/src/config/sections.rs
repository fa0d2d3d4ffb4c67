//! The `[dataplane]`, `[mpls]` and `[ldp]` tables.

use std::path::PathBuf;

use serde::Deserialize;

use super::{Config, FieldError, PrefixLabels, Role, error::require};
use crate::{BufferCount, Label, Name, Seconds, keyword::keywords};

keywords! {
    /// What a worker does when there is no traffic.
    #[derive(Default)]
    Idle, "idle mode" {
        #[default]
        Sleep = "sleep",
        Poll = "poll",
    }
}

/// The `[dataplane]` table.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Dataplane {
    /// One worker on each of these cores; by default one, on the last usable core.
    pub workers: Option<Vec<u16>>,
    pub idle: Idle,
    /// By default hugepages are used when enough are free.
    pub hugepages: Option<bool>,
    /// By default, enough for every queue.
    pub buffers: Option<BufferCount>,
}

impl Dataplane {
    const MOST_WORKERS: usize = 64;

    /// The workers' cores, for a process that may run on `usable`.
    pub fn worker_cores(&self, usable: &[usize]) -> Vec<usize> {
        match &self.workers {
            Some(cores) => cores.iter().map(|&core| core.into()).collect(),
            None => usable.last().copied().into_iter().collect(),
        }
    }

    pub(super) fn check(&self) -> Result<(), FieldError> {
        let Some(workers) = &self.workers else { return Ok(()) };
        require((1..=Self::MOST_WORKERS).contains(&workers.len()), "workers", || {
            format!("list 1 to {} cores, or leave `workers` out", Self::MOST_WORKERS)
        })?;
        for (index, core) in workers.iter().enumerate() {
            require(!workers[..index].contains(core), "workers", || {
                format!("core {core} is listed twice; each worker needs a core of its own")
            })?;
        }
        Ok(())
    }
}

/// The `[mpls]` table.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Mpls {
    /// The first and last label that LDP may hand out.
    pub label_range: [Label; 2],
    /// Static tunnel labels that end at this router.
    pub pop_labels: Vec<Label>,
}

impl Default for Mpls {
    fn default() -> Self {
        Self { label_range: [Label::FIRST_UNRESERVED, Label::MAX], pop_labels: Vec::new() }
    }
}

impl Mpls {
    pub(super) fn check(&self) -> Result<(), FieldError> {
        let [first, last] = self.label_range;
        check_unreserved("label-range", first)?;
        require(first <= last, "label-range", || {
            format!("the first label, {first}, is above the last, {last}")
        })?;
        self.pop_labels.iter().try_for_each(|&label| check_unreserved("pop-labels", label))
    }
}

pub(super) fn check_unreserved(key: &'static str, label: Label) -> Result<(), FieldError> {
    require(!label.is_reserved(), key, || {
        format!("label {label} is reserved; allowed: {} to {}", Label::FIRST_UNRESERVED, Label::MAX)
    })
}

/// The `[ldp]` table.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Ldp {
    /// Core ports that run link discovery.
    pub interfaces: Vec<Name>,
    #[serde(rename = "link-hold-seconds")]
    pub link_hold_time: Seconds,
    #[serde(rename = "targeted-hold-seconds")]
    pub targeted_hold_time: Seconds,
    #[serde(rename = "keepalive-seconds")]
    pub keepalive_time: Seconds,
    /// Ask neighbours for explicit null on our own prefixes, so the traffic class survives.
    pub explicit_null: bool,
    pub gtsm: bool,
    pub graceful_restart: bool,
    /// How long signalled labels stay in use while a control process, ours or a peer's, is away.
    #[serde(rename = "restart-seconds")]
    pub restart_time: Seconds,
    /// The TCP MD5 key for every neighbour that has none of its own.
    pub password_file: Option<PathBuf>,
    /// Without it, all have labels, except that of BIRD's routes only those to hosts do.
    pub prefix_labels: Option<PrefixLabels>,
}

impl Default for Ldp {
    fn default() -> Self {
        Self {
            interfaces: Vec::new(),
            link_hold_time: Seconds::constant::<15>(),
            targeted_hold_time: Seconds::constant::<45>(),
            keepalive_time: Seconds::constant::<180>(),
            explicit_null: false,
            gtsm: true,
            graceful_restart: true,
            restart_time: Seconds::constant::<120>(),
            password_file: None,
            prefix_labels: None,
        }
    }
}

impl Ldp {
    pub(super) fn check(&self, config: &Config) -> Result<(), FieldError> {
        self.interfaces.iter().try_for_each(|name| {
            config.port_in_role("interfaces", name.as_str(), Role::Core).map(drop)
        })
    }
}
