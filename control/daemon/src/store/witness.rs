//! A file in `run-dir` that says that pseudowires have been stored. A store that is lost, emptied
//! or not mounted cannot otherwise be told from a new one.

use std::{
    collections::HashSet,
    fs::{self, File},
    path::{Path, PathBuf},
};

use anyhow::{Result, bail};
use spanwire_model::config::Config;
use tracing::warn;

use super::opening::{database_path, is_blank};
use crate::dataplane;

fn path(run_dir: &Path) -> PathBuf {
    run_dir.join("provisioned")
}

pub(crate) fn note_provisioned(run_dir: &Path) {
    if let Err(error) = File::create(path(run_dir)) {
        warn!("cannot write {}: {error}", path(run_dir).display());
    }
}

/// Fails if the store has gone while the dataplane still carries pseudowires that the file lacks.
pub(crate) async fn check_not_lost(config: &Config) -> Result<()> {
    let witness = path(&config.run_dir);
    if !witness.exists() || !is_blank(&config.state_dir)? {
        return Ok(());
    }
    let in_file: HashSet<&str> = config.pseudowires.iter().map(|one| one.name.as_str()).collect();
    let found = dataplane::look(&config.run_dir).await?;
    let installed = found.iter().flat_map(|entries| &entries.pseudowires);
    let count = installed.filter(|update| !in_file.contains(update.name.as_str())).count();
    if count > 0 {
        bail!(
            "{} is missing or empty, and starting without it would remove {count} of the \
             dataplane's pseudowires; restore it, or delete {} to start all the same",
            database_path(&config.state_dir).display(),
            witness.display()
        );
    }
    // If it stays, this is only looked into again.
    let _ = fs::remove_file(witness);
    Ok(())
}
