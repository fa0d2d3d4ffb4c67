//! The connection to spanwire-dataplane, which is made again whenever it breaks.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use spanwire_api::{
    Endpoint,
    dataplane::{dataplane_client::DataplaneClient, *},
};
use spanwire_router::DataplaneEvent;
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};
use tonic::{Code, transport::Channel};
use tracing::{info, warn};

pub(crate) type Client = DataplaneClient<Channel>;

/// A dataplane that has not answered in this time is as good as gone.
const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) const STOPPED: &str = "spanwire-dataplane has stopped";

/// A dataplane that is stopping forwards until this is dropped, or its own patience ends.
pub(crate) type Reprieve = oneshot::Sender<()>;

pub(crate) enum Event {
    /// Each attachment has its own channel for batches, so none can reach a later one.
    Attached {
        client: Box<Client>,
        batches: mpsc::Sender<ProgramRequest>,
        report: Report,
        found: Vec<Entries>,
        /// What was found is an earlier control process's, and LDP has yet to start.
        first: bool,
    },
    Stopping(Reprieve),
    News(DataplaneEvent),
}

/// Keeps attaching, and tells `events` how it goes.
pub(crate) async fn follow(run_dir: PathBuf, events: mpsc::Sender<Event>) {
    let mut first = true;
    loop {
        let ended = attend(&run_dir, first, &events).await;
        let (attached, why) = match ended {
            Ok(why) => (true, why),
            Err(error) => (false, format!("{error:#}")),
        };
        if (std::mem::take(&mut first) || attached)
            && events.send(Event::News(DataplaneEvent::Detached(why))).await.is_err()
        {
            return;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

/// What a dataplane holds, if one is running, without attaching to it.
pub(crate) async fn look(run_dir: &std::path::Path) -> Result<Vec<Entries>> {
    let look = async {
        match Endpoint::Dataplane.connect(run_dir).await {
            Ok(channel) => list(&mut Client::new(channel)).await,
            Err(_) => Ok(Vec::new()),
        }
    };
    timeout(PATIENCE, look).await.context("spanwire-dataplane does not answer")?
}

async fn list(client: &mut Client) -> Result<Vec<Entries>> {
    let mut found = Vec::new();
    let mut pieces = client.list_entries(ListEntriesRequest {}).await?.into_inner();
    while let Some(piece) = pieces.message().await? {
        found.push(piece);
    }
    Ok(found)
}

/// Fails if it cannot attach. Otherwise it returns why the attachment ended.
async fn attend(
    run_dir: &std::path::Path,
    first: bool,
    events: &mpsc::Sender<Event>,
) -> Result<String> {
    let attach = async {
        let mut client = Client::new(Endpoint::Dataplane.connect(run_dir).await?)
            .max_decoding_message_size(usize::MAX);
        let mut reports = client.attach(AttachRequest {}).await?.into_inner();
        let report = reports.message().await?.context("spanwire-dataplane sent no report")?;
        ensure!(!report.stopping, STOPPED);
        let found = list(&mut client).await?;
        anyhow::Ok((client, reports, report, found))
    };
    let (mut client, mut reports, report, found) =
        timeout(PATIENCE, attach).await.context("spanwire-dataplane does not answer")??;
    let (session, (batches, mut queue)) = (report.session, mpsc::channel(1));
    let mut stuck = Vec::new();
    log_stuck_workers(&mut stuck, &report);
    events
        .send(Event::Attached { client: Box::new(client.clone()), batches, report, found, first })
        .await?;

    let listen = async {
        while let Ok(Some(report)) = reports.message().await {
            if report.stopping {
                let (reprieve, over) = oneshot::channel();
                let _ = events.send(Event::Stopping(reprieve)).await;
                tokio::select! {
                    _ = over => {}
                    () = async { while let Ok(Some(_)) = reports.message().await {} } => {}
                }
                break;
            }
            log_stuck_workers(&mut stuck, &report);
            let _ = events.send(Event::News(DataplaneEvent::Report(report))).await;
        }
        STOPPED.to_owned()
    };
    let program = async {
        // The last attachment may have ended in the middle of a change.
        let mut more_follows = true;
        loop {
            // With nothing to send, an empty batch shows that the dataplane still answers.
            let batch = timeout(Duration::from_secs(1), queue.recv()).await.ok().flatten();
            let real = batch.is_some();
            let batch = batch.unwrap_or(ProgramRequest { more_follows, ..Default::default() });
            more_follows = batch.more_follows;
            let has_ports = batch.port_tables.is_some();
            match timeout(PATIENCE, client.program(ProgramRequest { session, ..batch })).await {
                Ok(Ok(response)) if real => {
                    let answer = DataplaneEvent::Programmed(response.into_inner());
                    let _ = events.send(Event::News(answer)).await;
                }
                Ok(Err(status)) if has_ports && status.code() == Code::InvalidArgument => {
                    let answer = DataplaneEvent::PortTablesRefused(status.message().to_owned());
                    let _ = events.send(Event::News(answer)).await;
                }
                Ok(Ok(_)) if queue.is_closed() => return std::future::pending().await,
                Ok(Ok(_)) => {}
                Ok(Err(status)) => {
                    return format!("spanwire-dataplane failed: {}", status.message());
                }
                Err(_) => return "spanwire-dataplane does not answer".to_owned(),
            }
        }
    };
    Ok(tokio::select! { biased; why = listen => why, why = program => why })
}

fn log_stuck_workers(known: &mut Vec<u32>, report: &Report) {
    let before = std::mem::replace(known, report.stuck_workers.clone());
    for worker in known.iter().filter(|worker| !before.contains(worker)) {
        warn!(worker, "a worker is stuck, and its queues are not served; see `spanwire top`");
    }
    for worker in before.iter().filter(|worker| !known.contains(worker)) {
        info!(worker, "a worker that was stuck runs again");
    }
}
