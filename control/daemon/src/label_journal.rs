//! Keeping the record of the labels in use: in the store or, while that cannot be written, in
//! `run-dir`, which outlasts everything but a reboot.

use std::{
    collections::BTreeSet,
    fs,
    io::{self, ErrorKind},
    net::Ipv4Addr,
    path::{Path, PathBuf},
    sync::{
        MutexGuard,
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use spanwire_ldp::{LabelPurpose, LabelRecord, LabelSpan};
use spanwire_model::Label;
use tokio::sync::mpsc::UnboundedSender;
use tracing::{info, warn};

use crate::store::{SharedStore, Store};

/// How long the store is left alone after a failure. A busy one holds each attempt up.
const RETRY: Duration = Duration::from_secs(30);

/// How long a record waits while a change is being stored. LDP's sessions wait with it.
const PATIENCE: Duration = Duration::from_millis(250);

/// Spans are a first label, a last label and the seconds of rest.
#[derive(Default, Serialize, Deserialize)]
struct Stored {
    signalled: Vec<(Label, Label, u32)>,
    unknown: Vec<(Label, Label, u32)>,
    #[serde(rename = "static")]
    fixed: Vec<(Label, Label, u32)>,
    neighbors: Option<BTreeSet<Ipv4Addr>>,
}

fn encode(record: &LabelRecord) -> String {
    let mut stored = Stored { neighbors: record.neighbors.clone(), ..Stored::default() };
    for span in &record.spans {
        let list = match span.purpose {
            LabelPurpose::Signalled => &mut stored.signalled,
            LabelPurpose::Unknown => &mut stored.unknown,
            LabelPurpose::Static => &mut stored.fixed,
        };
        let seconds = span.rest.as_millis().div_ceil(1000).try_into().unwrap_or(u32::MAX);
        list.push((span.first, span.last, seconds));
    }
    // Numbers and addresses cannot fail to be written.
    serde_json::to_string(&stored).unwrap_or_default()
}

fn decode(text: &[u8]) -> Result<LabelRecord> {
    let stored: Stored = serde_json::from_slice(text)?;
    let mut spans = Vec::new();
    for (purpose, list) in [
        (LabelPurpose::Signalled, stored.signalled),
        (LabelPurpose::Unknown, stored.unknown),
        (LabelPurpose::Static, stored.fixed),
    ] {
        for (first, last, seconds) in list {
            spans.push(LabelSpan {
                first,
                last,
                purpose,
                rest: Duration::from_secs(seconds.into()),
            });
        }
    }
    Ok(LabelRecord { spans, neighbors: stored.neighbors })
}

pub(crate) struct LabelJournal {
    spare: PathBuf,
    /// The last record.
    latest: String,
    /// When to try again, if the store lacks it.
    retry_at: Option<Instant>,
    /// The last attempt on the store failed.
    failing: bool,
}

fn lock_soon(store: &SharedStore) -> Option<MutexGuard<'_, Store>> {
    let until = Instant::now() + PATIENCE;
    loop {
        match store.try_lock() {
            Ok(store) => return Some(store),
            Err(_) if Instant::now() >= until => return None,
            Err(_) => thread::sleep(Duration::from_millis(5)),
        }
    }
}

impl LabelJournal {
    pub(crate) fn new(run_dir: &Path) -> Self {
        Self {
            spare: run_dir.join("labels.json"),
            latest: String::new(),
            retry_at: None,
            failing: false,
        }
    }

    /// What earlier processes left. `presume` stands in for those that left nothing.
    pub(crate) fn read(
        &self,
        store: &Store,
        presume: impl FnOnce() -> LabelRecord,
    ) -> Result<LabelRecord> {
        let mut record = LabelRecord::default();
        let mut whole = !store.is_open();
        if let Some((text, current)) = store.labels()? {
            record = decode(text.as_bytes()).with_context(|| {
                format!("{} is damaged, and has been left as it is", store.path().display())
            })?;
            whole = current;
        }
        let spare = match fs::read(&self.spare) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            read => Some(read.map_err(anyhow::Error::from).and_then(|text| decode(&text))),
        };
        match spare {
            Some(Ok(spare)) => record.merge(spare),
            Some(Err(error)) => {
                warn!("cannot read {}: {error:#}", self.spare.display());
                record.merge(presume());
            }
            None if whole => {}
            None => record.merge(presume()),
        }
        Ok(record)
    }

    /// Writes records on a thread of its own, and tells `stored` of each.
    pub(crate) fn spawn(
        mut self,
        store: SharedStore,
        stored: UnboundedSender<()>,
    ) -> io::Result<mpsc::Sender<LabelRecord>> {
        let (sender, records) = mpsc::channel();
        let work = move || {
            loop {
                match records.recv_timeout(Duration::from_secs(1)) {
                    Ok(record) => {
                        self.write(&record, lock_soon(&store).as_deref_mut());
                        let _ = stored.send(());
                    }
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return,
                }
                if let Ok(mut store) = store.try_lock() {
                    self.retry(&mut store, Instant::now());
                }
            }
        };
        thread::Builder::new().name("label-journal".into()).spawn(work)?;
        Ok(sender)
    }

    /// A failure is only logged: a full disk should not take pseudowires down. `store` is `None`
    /// if it is busy.
    fn write(&mut self, record: &LabelRecord, store: Option<&mut Store>) {
        let text = encode(record);
        if text == self.latest {
            return;
        }
        self.latest = text;
        match store {
            _ if self.retry_at.is_some() => {}
            Some(store) => self.write_to_store(store, Instant::now()),
            None => self.retry_at = Some(Instant::now()),
        }
        if self.retry_at.is_some()
            && let Err(error) = self.write_spare()
        {
            warn!("cannot write {}: {error}", self.spare.display());
        }
    }

    fn retry(&mut self, store: &mut Store, now: Instant) {
        if self.retry_at.is_some_and(|at| at <= now) {
            self.write_to_store(store, now);
        }
    }

    fn write_to_store(&mut self, store: &mut Store, now: Instant) {
        if let Err(error) = store.write_labels(&self.latest) {
            if !std::mem::replace(&mut self.failing, true) {
                warn!("the labels in use will not be known after a reboot: {error:#}");
            }
            self.retry_at = Some(now + RETRY);
            return;
        }
        self.retry_at = None;
        if std::mem::take(&mut self.failing) {
            info!("the labels in use are stored again");
        }
        // One that stays only makes labels rest for longer.
        let _ = fs::remove_file(&self.spare);
    }

    fn write_spare(&self) -> io::Result<()> {
        let new = self.spare.with_extension("new");
        fs::write(&new, &self.latest)?;
        fs::rename(new, &self.spare)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORED: &str = r#"{"signalled":[[16,99,300]],"unknown":[[500,600,7]],"static":[[900,900,300]],"neighbors":["192.0.2.2"]}"#;

    #[test]
    fn the_stored_form_stays_readable() {
        let record = decode(STORED.as_bytes()).unwrap();
        let span = LabelSpan {
            first: Label::constant::<16>(),
            last: Label::constant::<99>(),
            purpose: LabelPurpose::Signalled,
            rest: Duration::from_secs(300),
        };
        assert_eq!((record.spans[0], encode(&record).as_str()), (span, STORED));
    }

    #[test]
    fn the_record_waits_in_run_dir_while_the_store_cannot_take_it() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = Store::open(&folder.path().join("state")).unwrap();
        let mut journal = LabelJournal::new(folder.path());
        let record = decode(STORED.as_bytes()).unwrap();
        assert_eq!(journal.read(&store, || record.clone()).unwrap(), record, "it is presumed");
        journal.write(&LabelRecord::default(), Some(&mut store));

        let other = rusqlite::Connection::open(store.path()).unwrap();
        let refuse =
            "CREATE TRIGGER refuse BEFORE INSERT ON labels BEGIN SELECT RAISE(FAIL, 'full'); END";
        other.execute_batch(refuse).unwrap();
        journal.write(&record, Some(&mut store));
        assert_eq!(journal.read(&store, || unreachable!()).unwrap(), record);

        other.execute_batch("DROP TRIGGER refuse").unwrap();
        journal.retry(&mut store, Instant::now() + RETRY);
        assert!(!journal.spare.exists());
        assert_eq!(journal.read(&store, || unreachable!()).unwrap(), record);

        journal.write(&LabelRecord::default(), None);
        assert!(journal.spare.exists(), "the store is busy");
        journal.retry(&mut store, Instant::now());
        assert_eq!(journal.read(&store, || unreachable!()).unwrap(), LabelRecord::default());
    }
}
