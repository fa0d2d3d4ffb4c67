//! spanwire-dataplane: owns the ports and forwards packets. It knows nothing of LDP.

mod cores;
mod host;
mod kernel;
mod packet;
mod ports;
mod service;
mod startup;
mod worker;

use std::{path::PathBuf, process::ExitCode};

use clap::Parser;
use spanwire_api::{Endpoint, daemon};
use spanwire_model::config::{self, Config};

/// Spanwire's dataplane. It forwards what spanwire-control programs into it.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// The router's configuration file
    #[arg(short, long, value_name = "FILE", default_value = config::DEFAULT_PATH)]
    config: PathBuf,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    daemon::main(|| {
        let mut config = Config::load(&arguments.config)?;
        // Pseudowires come from the control process, not from the file.
        config.pseudowires = Vec::new();
        let claim = Endpoint::Dataplane.claim(&config.run_dir)?;
        let running = startup::start(&config)?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(service::serve(running, &claim, config.ldp.restart_time.into()))?;
        tracing::info!("stopped");
        Ok(())
    })
}
