//! The one task that owns the router. Everything else sends it events.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result};
use spanwire_api::{
    Claim,
    daemon::{Request, Signals},
};
use spanwire_ldp::Speaker;
use spanwire_model::config::Config;
use tokio::{sync::mpsc, time::MissedTickBehavior};
use tracing::{error, info};

use crate::{
    api, dataplane, kernel, metrics,
    router::Router,
    store,
    transport::{self, Transport},
};

pub(crate) async fn run(config: Config, path: PathBuf, claim: &Claim) -> Result<()> {
    let mut signals = Signals::listen()?;
    let (sender, mut kernel_news) = mpsc::channel(2);
    let tables = kernel::follow(sender).context("cannot read the kernel's routes")?;
    let (sender, mut ldp_events) = mpsc::channel(256);
    let transport = Transport::new(config.router_id, config.ldp.keepalive_time.into(), sender);
    let (sender, mut dataplane_events) = mpsc::channel(4);
    let follow_dataplane = dataplane::follow(config.run_dir.clone(), sender);
    let (api, metrics) = (config.api.clone(), config.metrics.clone());
    store::check_not_lost(&config).await?;
    let mut router = Router::new(config, tables, transport)?;

    // LDP starts only once we know whether a dataplane holds labels from before.
    tokio::spawn(follow_dataplane);
    tokio::select! {
        Some(event) = dataplane_events.recv() => router.on_dataplane(event),
        Request::Stop = signals.next() => return Ok(()),
    }

    let (sender, mut jobs) = mpsc::channel(16);
    let front = api::Front::new(sender, path);
    if let Some(settings) = metrics {
        metrics::start(front.clone(), settings).await?;
    }
    let mut servers = api::Servers::start(&front, claim, api).await?;
    let mut ticks = tokio::time::interval(Speaker::TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    info!("started");
    loop {
        router.settle();
        servers.report_dataplane(router.has_dataplane()).await;
        tokio::select! {
            Some(event) = ldp_events.recv() => {
                // Many at a time, since what follows from them is worked out once.
                let waiting = std::iter::from_fn(|| ldp_events.try_recv().ok()).take(63);
                router.at_present().on_ldp(std::iter::once(event).chain(waiting));
            }
            Some(event) = dataplane_events.recv() => router.at_present().on_dataplane(event),
            Some(news) = kernel_news.recv() => router.at_present().on_kernel(news),
            Some(job) = jobs.recv() => job(router.at_present()),
            _ = ticks.tick() => router.at_present().on_tick(),
            ended = servers.ended() => return ended.context("the gRPC server failed"),
            request = signals.next() => match request {
                Request::Stop => break,
                Request::Reload => drop(tokio::spawn(reload(front.clone()))),
            },
        }
    }

    stop(router, dataplane_events, ldp_events).await;
    Ok(())
}

/// Each wait is bounded, so that neither the dataplane nor a peer can hold a stop up.
async fn stop(
    mut router: Router,
    mut dataplane_events: mpsc::Receiver<dataplane::Event>,
    mut ldp_events: mpsc::Receiver<transport::Event>,
) {
    // When both daemons are told to stop, the peers should hear that it is not a restart.
    let news = async {
        while let Some(event) = dataplane_events.recv().await {
            router.on_dataplane(event);
        }
    };
    let _ = tokio::time::timeout(Duration::from_millis(150), news).await;
    // A peer may give its labels new meanings as soon as it has our Shutdown.
    router.prepare_to_stop();
    let programmed = async {
        while router.finish_programming()
            && let Some(event) = dataplane_events.recv().await
        {
            router.on_dataplane(event);
        }
    };
    let _ = tokio::time::timeout(Duration::from_secs(2), programmed).await;
    let mut closing = router.shut_down();
    // A peer closes its end once it has read our last words.
    let closed = async {
        while !closing.is_empty()
            && let Some(event) = ldp_events.recv().await
        {
            if let transport::Event::Closed(connection, _) = event {
                closing.remove(&connection);
            }
        }
    };
    let _ = tokio::time::timeout(Duration::from_secs(1), closed).await;
}

async fn reload(front: api::Front) {
    if let Err(status) = front.reload().await {
        error!("the configuration was not reloaded: {}", status.message());
    }
}
