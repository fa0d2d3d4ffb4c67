//! Finding, locking and checking the database.

use std::{
    fs::{self, File, TryLockError},
    io::{self, ErrorKind},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use rusqlite::{Connection, ErrorCode};

/// "SPAN", in SQLite's `application_id`.
const APPLICATION: i32 = 0x5350_414e;

/// Entry N takes the schema from version N to N + 1. SQLite's `user_version` holds the version.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE pseudowires (key TEXT PRIMARY KEY, settings TEXT NOT NULL) STRICT, WITHOUT ROWID;
    CREATE TABLE peers (key TEXT PRIMARY KEY, settings TEXT NOT NULL) STRICT, WITHOUT ROWID;
    CREATE TABLE shut (kind TEXT, name TEXT, PRIMARY KEY (kind, name)) STRICT, WITHOUT ROWID;
    CREATE TABLE runs (count INTEGER NOT NULL) STRICT;
    INSERT INTO runs VALUES (0);
"];

pub(super) fn database_path(state_dir: &Path) -> PathBuf {
    state_dir.join("spanwire.db")
}

/// Whether it is certain that nothing is stored. Fails if that cannot be seen.
pub(super) fn is_blank(state_dir: &Path) -> Result<bool> {
    let path = database_path(state_dir);
    let leads_nowhere = |place: &Path| place.is_symlink() && !place.exists();
    match path.metadata() {
        Ok(found) => Ok(found.is_file() && found.len() == 0),
        Err(error)
            if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
                && !path.ancestors().any(leads_nowhere) =>
        {
            Ok(true)
        }
        Err(error) => bail!("cannot tell what {} holds: {error}", path.display()),
    }
}

/// The database and the lock on `state-dir`, or why there is none. The outer error is for when
/// there may be one that this process cannot have.
pub(super) fn open(state_dir: &Path) -> Result<Result<(Connection, File)>> {
    is_blank(state_dir)?;
    match lock(state_dir) {
        Ok(lock) => Ok(connect(&database_path(state_dir)).map(|database| (database, lock))),
        Err(error) if error.kind() == ErrorKind::WouldBlock => bail!(
            "another process has locked `state-dir` {}; each router needs its own, and `lslocks` \
             shows who holds it",
            state_dir.display()
        ),
        Err(error) => Ok(Err(error.into())),
    }
}

fn lock(state_dir: &Path) -> io::Result<File> {
    fs::create_dir_all(state_dir)?;
    let folder = File::open(state_dir)?;
    // One that was just killed may take a moment to let go.
    let mut locked = folder.try_lock();
    for _ in 0..20 {
        if matches!(locked, Err(TryLockError::WouldBlock)) {
            std::thread::sleep(Duration::from_millis(50));
            locked = folder.try_lock();
        }
    }
    locked?;
    Ok(folder)
}

fn connect(path: &Path) -> Result<Connection> {
    let mut database = Connection::open(path)?;
    let verdict: String = match database.pragma_query_value(None, "quick_check", |row| row.get(0)) {
        Ok(verdict) => verdict,
        Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
            bail!("another program is writing to it")
        }
        Err(error) => return Err(error).context("it is damaged"),
    };
    ensure!(verdict == "ok", "it is damaged: {}", verdict.replace('\n', " "));
    let number = |name| database.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
    let (version, application, blank) =
        (number("user_version")?, number("application_id")?, number("schema_version")? == 0);
    ensure!(application == APPLICATION || (blank && version == 0), "it is not a Spanwire store");
    let Some(pending) = usize::try_from(version).ok().and_then(|version| MIGRATIONS.get(version..))
    else {
        bail!(
            "a newer Spanwire wrote it (schema version {version}; this one knows up to {})",
            MIGRATIONS.len()
        );
    };
    // EXTRA also syncs the folder, so that a commit outlasts a power cut.
    database.pragma_update(None, "synchronous", "EXTRA")?;
    // Someone may be reading it, for a backup.
    database.busy_timeout(Duration::from_secs(1))?;
    if !pending.is_empty() {
        let transaction = database.transaction()?;
        for migration in pending {
            transaction.execute_batch(migration)?;
        }
        transaction.pragma_update(None, "application_id", APPLICATION)?;
        transaction.pragma_update(None, "user_version", i32::try_from(MIGRATIONS.len())?)?;
        transaction.commit()?;
    }
    Ok(database)
}
