//! What outlasts this process: one SQLite database in `state-dir`.
//!
//! Settings are stored as JSON with the configuration file's keys, which never change meaning.

mod opening;
mod witness;

use std::{
    fs::File,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::SystemTime,
};

use anyhow::{Context, Result, anyhow, bail};
use opening::is_blank;
use rusqlite::{Connection, Transaction};
use serde::{Serialize, de::DeserializeOwned};
use spanwire_model::{
    Name, Printable,
    config::{Peer, Pseudowire},
};
use spanwire_router::{Change, PortNumbers, ShutKind};
use tracing::warn;
pub(crate) use witness::{check_not_lost, note_provisioned};

/// Made on first use and with no new schema version, so that an older release still opens the
/// store. `run` is the count of runs when the row was written: it falls behind if such a release runs.
const LABELS: &str =
    "CREATE TABLE IF NOT EXISTS labels (run INTEGER NOT NULL, record TEXT NOT NULL) STRICT";

/// Made in the same way. Its one row is a JSON object, from each port's name to its number.
const PORT_NUMBERS: &str = "CREATE TABLE IF NOT EXISTS port_numbers (numbers TEXT NOT NULL) STRICT";

fn word(kind: ShutKind) -> &'static str {
    match kind {
        ShutKind::Port => "port",
        ShutKind::Pseudowire => "pseudowire",
    }
}

/// Its writes take a while, so the router's task never locks it.
pub(crate) type SharedStore = Arc<Mutex<Store>>;

pub(crate) fn lock(store: &SharedStore) -> MutexGuard<'_, Store> {
    store.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) struct Store {
    path: PathBuf,
    /// With the lock on `state-dir`, or why there is none. The file's pseudowires work without.
    database: Result<(Connection, File), String>,
    /// This run is in the count.
    counted: bool,
}

impl Store {
    /// Fails rather than start without what was stored, and then leaves the file as it is.
    pub(crate) fn open(state_dir: &Path) -> Result<Self> {
        let path = opening::database_path(state_dir);
        let database = match opening::open(state_dir)? {
            Ok(database) => Ok(database),
            Err(error) if !is_blank(state_dir)? => {
                bail!("cannot use {}, and have left it as it is: {error:#}", path.display())
            }
            Err(error) => {
                Err(format!("`state-dir` {} cannot be used: {error:#}", state_dir.display()))
            }
        };
        if let Err(why) = &database {
            warn!("nothing can be provisioned through the API: {why}");
        }
        Ok(Self { path, database, counted: false })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn is_open(&self) -> bool {
        self.database.is_ok()
    }

    /// How many times a control process has started here before.
    pub(crate) fn run(&self) -> u32 {
        let count = |(database, _): &(Connection, _)| {
            database.query_row("SELECT count FROM runs", [], |row| row.get(0)).ok()
        };
        let by_the_clock =
            || SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| (time.as_secs() & 0xffff) as u32);
        self.database.as_ref().ok().and_then(count).unwrap_or_else(by_the_clock)
    }

    fn has_table(&self, name: &str) -> Result<bool> {
        let query = "SELECT name FROM sqlite_schema WHERE name = ?1";
        Ok(!self.rows(query, [name], |_| Ok(()))?.is_empty())
    }

    pub(crate) fn port_numbers(&self) -> Result<PortNumbers> {
        if !self.has_table("port_numbers")? {
            return Ok(PortNumbers::new());
        }
        Ok(self.rows("SELECT numbers FROM port_numbers", [], parse)?.pop().unwrap_or_default())
    }

    /// A failure is only logged: the file's changes do not depend on the disk.
    pub(crate) fn keep_port_numbers(&mut self, numbers: &PortNumbers) {
        if !self.is_open() || self.port_numbers().is_ok_and(|stored| stored == *numbers) {
            return;
        }
        let written = self.transact(|transaction| {
            transaction.execute_batch(PORT_NUMBERS)?;
            transaction.execute_batch("DELETE FROM port_numbers")?;
            let text = serde_json::to_string(numbers)?;
            transaction.execute("INSERT INTO port_numbers VALUES (?1)", [text])?;
            Ok(())
        });
        if let Err(error) = written {
            warn!("default group IDs may change at the next start: {error:#}");
        }
    }

    /// A failure is only logged, for the same reason.
    pub(crate) fn forget_shutdowns(&mut self, lapsed: &[(ShutKind, Name)]) {
        if lapsed.is_empty() {
            return;
        }
        let written = self.transact(|transaction| {
            let mut forget =
                transaction.prepare("DELETE FROM shut WHERE kind = ?1 AND name = ?2")?;
            for (kind, name) in lapsed {
                forget.execute([word(*kind), name.as_str()])?;
            }
            Ok(())
        });
        if let Err(error) = written {
            warn!("cannot forget that what has left the file was disabled: {error:#}");
        }
    }

    /// The record of labels, and whether the last run wrote it.
    pub(crate) fn labels(&self) -> Result<Option<(String, bool)>> {
        let text = |text: &str| Ok(text.to_owned());
        if !self.has_table("labels")? {
            return Ok(None);
        }
        let current = self.rows("SELECT 'yes' FROM labels, runs WHERE run = count", [], text)?;
        let record = self.rows("SELECT record FROM labels", [], text)?.pop();
        Ok(record.map(|record| (record, !current.is_empty())))
    }

    /// The first call counts this run, so make it only once what was stored has been accepted.
    pub(crate) fn write_labels(&mut self, record: &str) -> Result<()> {
        let counted = self.counted;
        self.transact(|transaction| {
            if !counted {
                transaction.execute_batch("UPDATE runs SET count = count % 65536 + 1")?;
            }
            transaction.execute_batch(LABELS)?;
            transaction.execute_batch("DELETE FROM labels")?;
            transaction.execute("INSERT INTO labels SELECT count, ?1 FROM runs", [record])?;
            Ok(())
        })?;
        self.counted = true;
        Ok(())
    }

    pub(crate) fn read(&self) -> Result<Change> {
        let (pseudowires, peers): (Vec<Pseudowire>, Vec<Peer>) = (
            self.rows("SELECT settings FROM pseudowires", [], parse)?,
            self.rows("SELECT settings FROM peers", [], parse)?,
        );
        Ok(Change {
            pseudowires: pseudowires
                .into_iter()
                .map(|pseudowire| (pseudowire.name.clone(), Some(pseudowire)))
                .collect(),
            peers: peers.into_iter().map(|peer| (peer.address, Some(peer))).collect(),
        })
    }

    pub(crate) fn shut(&self, kind: ShutKind) -> Result<Vec<Name>> {
        self.rows("SELECT name FROM shut WHERE kind = ?1", [word(kind)], |name| Ok(name.parse()?))
    }

    fn rows<T>(
        &self,
        query: &str,
        values: impl rusqlite::Params,
        read: fn(&str) -> Result<T>,
    ) -> Result<Vec<T>> {
        let Ok((database, _)) = &self.database else { return Ok(Vec::new()) };
        let rows = || {
            database
                .prepare(query)?
                .query_and_then(values, |row| read(row.get_ref(0)?.as_str()?))?
                .collect::<Result<_>>()
        };
        rows().map_err(|error| {
            let fault = if error.is::<Unknown>() { "cannot be used" } else { "is damaged" };
            error.context(format!("{} {fault}, and has been left as it is", self.path.display()))
        })
    }

    /// On disk, whole, when it returns; or not at all.
    pub(crate) fn write(&mut self, change: &Change) -> Result<()> {
        if change.pseudowires.is_empty() && change.peers.is_empty() {
            return Ok(());
        }
        self.transact(|transaction| {
            write_rows(transaction, "pseudowires", &change.pseudowires)?;
            write_rows(transaction, "peers", &change.peers)?;
            let mut forget =
                transaction.prepare("DELETE FROM shut WHERE kind = 'pseudowire' AND name = ?1")?;
            for (name, _) in change.pseudowires.iter().filter(|(_, wanted)| wanted.is_none()) {
                forget.execute([name.as_str()])?;
            }
            Ok(())
        })
    }

    pub(crate) fn set_shut(&mut self, kind: ShutKind, name: &str, shut: bool) -> Result<()> {
        let statement = if shut {
            "INSERT OR IGNORE INTO shut VALUES (?1, ?2)"
        } else {
            "DELETE FROM shut WHERE kind = ?1 AND name = ?2"
        };
        self.transact(|transaction| {
            Ok(transaction.execute(statement, [word(kind), name]).map(drop)?)
        })
    }

    fn transact(&mut self, work: impl FnOnce(&Transaction<'_>) -> Result<()>) -> Result<()> {
        let (database, _) = self.database.as_mut().map_err(|why| anyhow!("{why}"))?;
        let done = database.transaction().map_err(anyhow::Error::from).and_then(|transaction| {
            work(&transaction)?;
            Ok(transaction.commit()?)
        });
        done.with_context(|| format!("cannot write to {}", self.path.display()))
    }
}

/// Whether an error from the store is for lack of room.
pub(crate) fn is_full(error: &anyhow::Error) -> bool {
    error.downcast_ref::<rusqlite::Error>().and_then(rusqlite::Error::sqlite_error_code)
        == Some(rusqlite::ErrorCode::DiskFull)
}

/// Settings that are whole, but not in this release's terms.
#[derive(Debug, thiserror::Error)]
#[error("a newer Spanwire may have written {}: {}", Printable::new(.0), Printable::new(.1))]
struct Unknown(String, String);

fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    let settings: serde_json::Map<_, _> = serde_json::from_str(text)?;
    Ok(T::deserialize(settings).map_err(|error| Unknown(text.into(), error.to_string()))?)
}

/// `table` is one of our own names, never a user's text.
fn write_rows(
    transaction: &Transaction<'_>,
    table: &'static str,
    rows: &[(impl ToString, Option<impl Serialize>)],
) -> Result<()> {
    let mut put =
        transaction.prepare(&format!("INSERT OR REPLACE INTO {table} VALUES (?1, ?2)"))?;
    let mut delete = transaction.prepare(&format!("DELETE FROM {table} WHERE key = ?1"))?;
    for (key, settings) in rows {
        let Some(settings) = settings else {
            delete.execute([key.to_string()])?;
            continue;
        };
        // Only what is set, so that a release with fewer keys can still read it.
        let mut settings = serde_json::to_value(settings)?;
        if let Some(keys) = settings.as_object_mut() {
            keys.retain(|_, value| !value.is_null());
        }
        put.execute([key.to_string(), settings.to_string()])?;
    }
    Ok(())
}

#[cfg(test)]
mod tests;
