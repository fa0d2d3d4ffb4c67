//! `add`, `apply`, `delete`, `export` and `reload`.

use std::{
    io::Write,
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use spanwire_api::v1::*;
use spanwire_model::{Printable, config::Services};
use tonic::Status;
use tonic_types::StatusExt;

use crate::{
    arguments::{Add, Apply, Delete},
    client::{Client, each_peer, each_pseudowire},
    output::{Output, note},
};

pub(crate) async fn add(client: &mut Client, what: Add, output: &mut Output) -> Result<()> {
    let added = match what {
        Add::Pseudowire(settings) => {
            let request = CreatePseudowireRequest {
                pseudowire: Some((*settings).into()),
                validate_only: false,
            };
            format!("pseudowire {}", client.create_pseudowire(request).await?.into_inner().name)
        }
        Add::Peer(settings) => {
            let request = CreatePeerRequest { peer: Some(settings.into()), validate_only: false };
            format!("peer {}", client.create_peer(request).await?.into_inner().address)
        }
    };
    Ok(writeln!(output, "added {added}")?)
}

pub(crate) async fn apply(
    connect: impl Future<Output = Result<Client>>,
    what: &Apply,
    output: &mut Output,
) -> Result<()> {
    let services = Services::load(if what.file == Path::new("-") {
        Path::new("/dev/stdin")
    } else {
        &what.file
    })?;
    let request = ApplyBatchRequest {
        pseudowires: services.pseudowires.iter().map(Into::into).collect(),
        peers: services.peers.iter().map(Into::into).collect(),
        validate_only: what.dry_run,
        ..Default::default()
    };
    let doing = format!(
        "{} {} pseudowires and {} peers",
        if what.dry_run { "checking" } else { "applying" },
        request.pseudowires.len(),
        request.peers.len()
    );
    if request.pseudowires.len() >= 1000 {
        note(&doing);
    }
    let answer = with_progress(&doing, connect.await?.apply_batch(request)).await;
    let changes = answer
        .map_err(|status| at_its_line(&services, &status).unwrap_or_else(|| status.into()))?
        .into_inner();
    report([None, changes.peers, changes.pseudowires], what.dry_run, output)
}

/// Says every second that the work goes on.
async fn with_progress<T>(doing: &str, work: impl Future<Output = T>) -> T {
    let (started, mut work) = (Instant::now(), std::pin::pin!(work));
    loop {
        match tokio::time::timeout(Duration::from_secs(1), &mut work).await {
            Ok(done) => return done,
            Err(_) => note(format_args!("still {doing} ({} s)", started.elapsed().as_secs())),
        }
    }
}

/// The router names a field such as `pseudowires[3].config.local_label`.
fn at_its_line(services: &Services, status: &Status) -> Option<anyhow::Error> {
    let field = status.get_details_bad_request()?.field_violations.pop()?.field;
    let (table, rest) = field.split_once("s[")?;
    let (index, path) = rest.split_once(']')?;
    let key = path.rsplit('.').next()?.trim_start_matches("pw_").replace('_', "-");
    let message = status.message().trim_start_matches(&field).trim_start_matches(": ");
    Some(services.explain(table, index.parse().ok()?, &key, message).into())
}

/// `changes` are those of ports, peers and pseudowires.
fn report(changes: [Option<Changes>; 3], dry_run: bool, output: &mut Output) -> Result<()> {
    let mut totals = [0; 3];
    for (kind, changes) in ["port", "peer", "pseudowire"].into_iter().zip(changes) {
        let changes = changes.unwrap_or_default();
        let lists = [('+', changes.created), ('~', changes.updated), ('-', changes.deleted)];
        for ((sign, names), total) in lists.into_iter().zip(&mut totals) {
            *total += names.len();
            names.iter().try_for_each(|name| writeln!(output, "{sign} {kind} {name}"))?;
        }
    }
    let [created, updated, deleted] = totals;
    Ok(match (totals, dry_run) {
        ([0, 0, 0], _) => writeln!(output, "nothing to change"),
        (_, true) => writeln!(
            output,
            "dry run: {created} to create, {updated} to update, {deleted} to delete"
        ),
        (_, false) => writeln!(output, "{created} created, {updated} updated, {deleted} deleted"),
    }?)
}

pub(crate) async fn delete(client: &mut Client, what: Delete, output: &mut Output) -> Result<()> {
    let request = ApplyBatchRequest {
        delete_pseudowires: what.names,
        delete_peers: what.peers,
        ..Default::default()
    };
    // The API passes over what does not exist. Here that is more likely a typing mistake.
    let trial = client
        .apply_batch(ApplyBatchRequest { validate_only: true, ..request.clone() })
        .await?
        .into_inner();
    for (kind, asked, found) in [
        ("pseudowire", &request.delete_pseudowires, trial.pseudowires),
        ("peer", &request.delete_peers, trial.peers),
    ] {
        let found: std::collections::HashSet<_> =
            found.unwrap_or_default().deleted.into_iter().collect();
        for name in asked {
            ensure!(
                found.contains(name),
                "there is no {kind} \"{}\"; nothing was deleted",
                Printable::new(name)
            );
        }
    }
    let changes = client.apply_batch(request).await?.into_inner();
    report([None, changes.peers, changes.pseudowires], false, output)
}

pub(crate) async fn export(client: &mut Client, all: bool, output: &mut Output) -> Result<()> {
    Ok(output.write_all(provisioned(client, all).await?.to_toml()?.as_bytes())?)
}

/// What was made through the API and, with `all`, what the file has too.
pub(crate) async fn provisioned(client: &mut Client, all: bool) -> Result<Services> {
    let wanted = |origin| origin == Origin::Api || (all && origin == Origin::File);
    let mut services = Services::default();
    each_peer(client, ListPeersRequest::default(), |peer| {
        services.peers.extend(wanted(peer.origin()).then(|| (&peer).try_into()).transpose()?);
        Ok(())
    })
    .await?;
    each_pseudowire(client, ListPseudowiresRequest::default(), |pseudowire| {
        services
            .pseudowires
            .extend(wanted(pseudowire.origin()).then(|| (&pseudowire).try_into()).transpose()?);
        Ok(())
    })
    .await?;
    Ok(services)
}

pub(crate) async fn reload(client: &mut Client, output: &mut Output) -> Result<()> {
    let changes =
        with_progress("reloading", client.reload_configuration(ReloadConfigurationRequest {}))
            .await?
            .into_inner();
    report([changes.ports, changes.peers, changes.pseudowires], false, output)
}
