//! What `scripts/bench` runs: Spanwire beside its peers, interleaved on one rig.

#![allow(clippy::unwrap_used)]

mod chart;
mod control_plane;
mod forwarding;
mod full_table;
mod intake;
mod series;
mod testpmd;
mod vpp;

use std::{fs, path::PathBuf};

use clap::{Parser, ValueEnum};

#[derive(Parser)]
#[command(name = "scripts/bench")]
struct Arguments {
    /// Only the cases whose names contain this
    #[arg(default_value = "")]
    filter: String,
    /// Only one of the two parts
    #[arg(long)]
    only: Option<Part>,
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// A VPP binary that has its DPDK plugin, to measure too
    #[arg(long, value_name = "FILE")]
    vpp: Option<PathBuf>,
    /// Put the tables into docs/performance.md, and draw its chart
    #[arg(long, conflicts_with = "filter")]
    write: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Forwarding,
    Control,
}

fn main() {
    let arguments = Arguments::parse();
    if let Some(vpp) = arguments.vpp.as_ref().filter(|vpp| !vpp.is_file()) {
        fail(&format!("--vpp: {} is not a file", vpp.display()));
    }
    let mut any = false;
    let mut publish = |name: &str, table: &str| {
        // The first two lines are its heading.
        if table.lines().count() == 2 {
            return;
        }
        any = true;
        println!("\n{table}");
        if arguments.write {
            replace_section(name, table);
        }
    };
    if arguments.only != Some(Part::Control) {
        let results =
            forwarding::measure(&arguments.filter, arguments.rounds, arguments.vpp.as_deref());
        publish("forwarding", &forwarding::table(&results));
        if arguments.write {
            fs::write("docs/performance.svg", chart::draw(&results)).unwrap();
        }
    }
    if arguments.only != Some(Part::Forwarding) {
        publish("control", &control_plane::table(&arguments.filter, arguments.rounds));
    }
    if !any {
        fail(&format!("no case has {:?} in its name", arguments.filter));
    }
}

fn fail(why: &str) -> ! {
    eprintln!("error: {why}");
    std::process::exit(1)
}

/// Replaces what stands between `<!-- name -->` and `<!-- end -->`.
fn replace_section(name: &str, table: &str) {
    const PAGE: &str = "docs/performance.md";
    let (page, mark) = (fs::read_to_string(PAGE).unwrap(), format!("<!-- {name} -->\n"));
    let (before, rest) = page.split_once(&mark).unwrap();
    let after = &rest[rest.find("<!-- end -->").unwrap()..];
    fs::write(PAGE, format!("{before}{mark}{table}{after}")).unwrap();
}
