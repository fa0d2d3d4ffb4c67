//! Shell completions and manual pages, made from the command line's own definition.

use std::{fs, io::Write, path::Path};

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use crate::{arguments::Arguments, output::Output};

pub(crate) fn completions(shell: Shell, output: &mut Output) -> Result<()> {
    // The generator panics if it cannot write, as to a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "spanwire", &mut script);
    Ok(output.write_all(&script)?)
}

/// One page for each command.
pub(crate) fn pages(folder: &Path) -> Result<()> {
    let mut command = Arguments::command().disable_help_subcommand(true);
    command.build();
    fs::create_dir_all(folder)
        .and_then(|()| write_pages(&command, folder))
        .with_context(|| format!("cannot write to {}", folder.display()))
}

fn write_pages(command: &clap::Command, folder: &Path) -> std::io::Result<()> {
    // The examples get a section of their own, in which lines are not joined.
    let page = clap_mangen::Man::new(command.clone().after_help(None::<&str>))
        .source(concat!("Spanwire ", env!("CARGO_PKG_VERSION")));
    let mut text = Vec::new();
    page.render(&mut text)?;
    if let Some(examples) = command.get_after_help() {
        writeln!(text, ".SH EXAMPLES\n.nf")?;
        for line in examples.to_string().lines().skip(1) {
            writeln!(text, "{}", line.trim().replace('-', "\\-").replace('\'', "\\(aq"))?;
        }
        writeln!(text, ".fi")?;
    }
    fs::write(folder.join(page.get_filename()), text)?;
    command.get_subcommands().try_for_each(|command| write_pages(command, folder))
}
