//! `spanwire check`: the file, and then whether this host can do what it asks.

mod devices;
mod interfaces;
mod machine;

use std::{io::Write, path::Path};

use anyhow::{Result, ensure};
use spanwire_model::{Printable, config::Config};

use crate::output::Output;

/// What is wrong, each with the way to mend it.
#[derive(Default)]
struct Findings(Vec<Finding>);

struct Finding {
    /// The daemons would not start.
    fatal: bool,
    problem: String,
    remedy: String,
}

impl Findings {
    fn error(&mut self, problem: String, remedy: String) {
        self.0.push(Finding { fatal: true, problem, remedy });
    }

    fn warning(&mut self, problem: String, remedy: String) {
        self.0.push(Finding { fatal: false, problem, remedy });
    }
}

pub(crate) fn check(path: &Path, output: &mut Output) -> Result<()> {
    let config = Config::load(path)?;
    let mut findings = Findings::default();
    machine::check(&config, &mut findings);
    devices::check(&config, Path::new("/sys"), &mut findings);
    interfaces::check(&config, &mut findings);
    let errors = findings.0.iter().filter(|finding| finding.fatal).count();
    for Finding { fatal, problem, remedy } in &findings.0 {
        let (problem, remedy) = (Printable::new(problem), Printable::new(remedy));
        if *fatal {
            crate::output::note(format_args!("error: {problem}\n  fix: {remedy}"));
        } else {
            writeln!(output, "{}: {problem}\n  fix: {remedy}", output.paint("warning"))?;
        }
    }
    ensure!(errors == 0, "{} is valid, but this host cannot run it yet", path.display());
    let (ports, pseudowires, warnings) =
        (config.ports.len(), config.pseudowires.len(), findings.0.len());
    Ok(writeln!(
        output,
        "{}: {} (ports: {ports}, pseudowires: {pseudowires}, warnings: {warnings})",
        output.paint("ok"),
        path.display()
    )?)
}
