//! Measures session-policy beside tower-sessions, axum-login and axum_session.
//!
//! `apps` builds the same application on each layer, `load` sends it requests, `sections` are the
//! measurements, and `report` prints them.

mod apps;
mod error;
mod load;
mod options;
mod report;
mod runtime;
mod sections;
mod series;
mod servers;
mod size;
mod stopwatch;
mod stores;

use std::alloc::System;
use std::process::ExitCode;

use stats_alloc::StatsAlloc;

use error::Result;
use options::{Command, Options};
use report::Report;
use runtime::runtime;

/// Runs the command line. Given the allocator in use, it measures the heap and prints that as JSON.
pub fn main(counter: Option<&StatsAlloc<System>>) -> ExitCode {
    match Options::parse(std::env::args().skip(1)).and_then(|options| run(&options, counter)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("bench: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options, counter: Option<&StatsAlloc<System>>) -> Result {
    if let Some(counter) = counter {
        let report = runtime()?.block_on(sections::heap::measure(&options.size, counter))?;
        println!("{}", serde_json::to_string(&report)?);
        return Ok(());
    }
    match &options.command {
        Command::Help => println!("{}", options::HELP),
        Command::Chart(file) => print!("{}", report::chart(&std::fs::read_to_string(file)?)?),
        Command::Profile(layer, job) => sections::profile::run(*layer, *job, &options.size)?,
        Command::Press(layer, job, kind) => {
            sections::profile::press(*layer, *job, *kind, &options.size)?
        }
        Command::Serve(layer, kind) => sections::profile::serve(*layer, *kind, &options.size)?,
        Command::Measure(chosen) => {
            println!("{}", report::preamble(&options.size));
            let (mut targets, mut failed) = (Vec::new(), Vec::new());
            // A section that fails does not cost the results of the others.
            for section in chosen {
                let started = std::time::Instant::now();
                match section.run(&options.size) {
                    Ok(Report { tables, targets: more }) => {
                        tables.iter().for_each(|table| println!("{table}"));
                        targets.extend(more);
                    }
                    Err(error) => failed.push(format!("{}: {error}", section.name())),
                }
                eprintln!("{} took {:.0?}", section.name(), started.elapsed());
            }
            print!("{}", report::verdicts(&targets));
            if !failed.is_empty() {
                return Err(failed.join("; ").into());
            }
        }
    }
    Ok(())
}
