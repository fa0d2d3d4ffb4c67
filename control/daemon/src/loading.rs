//! The start: the file and then the store, before anything else is heard.

use std::time::{Instant, SystemTime};

use anyhow::{Result, anyhow};
use spanwire_model::config::Config;
use spanwire_router::{Outcome, Proposal, Refusal, Router, ShutKind, Verdict};
use tracing::info;

use crate::{
    keys::Keys,
    label_journal::LabelJournal,
    store::{self, Store},
};

pub(crate) fn load(
    config: Config,
    store: &mut Store,
    journal: &LabelJournal,
) -> Result<(Router, Keys)> {
    let run_dir = config.run_dir.clone();
    let port_numbers = store.port_numbers()?;
    let mut router =
        Router::new(&config, store.run(), &port_numbers, Instant::now(), SystemTime::now());
    let mut keys = Keys::default();
    log_reload(&apply(Proposal::file(config), &mut router, &mut keys)?);

    let stored = store.read()?;
    if !stored.pseudowires.is_empty() {
        store::note_provisioned(&run_dir);
    }
    apply(Proposal::stored(stored), &mut router, &mut keys).map_err(|refusal| {
        anyhow!(
            "what was provisioned through the API, in {}, no longer fits the configuration file: \
             {refusal}",
            store.path().display()
        )
    })?;

    let mut lapsed = Vec::new();
    for kind in [ShutKind::Port, ShutKind::Pseudowire] {
        for name in store.shut(kind)? {
            match router.view().check_shutdown(kind, name.as_str(), true) {
                Ok(()) => router.set_shutdown(kind, name.as_str(), true),
                Err(_) => lapsed.push((kind, name)),
            }
        }
    }
    let record = journal.read(store, || router.speaker().presume_labels())?;
    router.recall_labels(record);
    store.forget_shutdowns(&lapsed);
    store.keep_port_numbers(router.view().port_numbers());
    Ok((router, keys))
}

pub(crate) fn log_reload(outcome: &Outcome) {
    let changes = &outcome.pseudowires;
    info!(
        created = changes.created.len(),
        updated = changes.updated.len(),
        deleted = changes.deleted.len(),
        "applied the file's pseudowires"
    );
}

fn apply(proposal: Proposal, router: &mut Router, keys: &mut Keys) -> Result<Outcome, Refusal> {
    router.propose(proposal)?;
    let mut outcome = Outcome::default();
    loop {
        match router.advance_change() {
            None => {}
            Some(Verdict::Accepted(accepted, what)) => {
                keys.load(accepted.change(), accepted.settings())?;
                router.commit(*accepted);
                outcome = *what;
            }
            Some(Verdict::Refused(refusal)) => return Err(refusal),
            Some(Verdict::Finished) => return Ok(outcome),
        }
    }
}
