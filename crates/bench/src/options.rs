//! The command line.

use std::path::PathBuf;

use crate::apps::Layer;
use crate::error::Result;
use crate::load::Job;
use crate::sections::Section;
use crate::size::Size;
use crate::stores::Kind;

pub const HELP: &str = "\
cargo run --release -p bench -- [--quick] [--reads] [--peer-pool N] [SECTION...] > results.md
cargo run --release -p bench -- chart results.md > chart.svg
cargo run --release -p bench -- profile [--quick] LAYER [write|login|http-STORE]
cargo run --release -p bench -- profile [--quick] LAYER read|write|login rates-STORE

Sections (all, if none is named):
  in-process      time a request, without HTTP
  rates-memory    our rate over tower-sessions', 64 at once: reads, writes and logins
  rates-redis, rates-postgres, rates-mariadb
  delayed-redis   the same, with the store 1 ms away
  delayed-postgres, delayed-mariadb
  threads         the gain from a second thread
  heap            allocations a request, bytes a session, and a flood of strangers
  sweep           the longest pause that the memory store's upkeep causes
  http-memory     requests a second and p99 over HTTP: reads, writes and logins
  http-redis, http-postgres, http-mariadb, http-sqlite
  cache-redis     the cache beside the memory store, over HTTP
  cache-postgres
  traffic         round trips, commands and bytes to Redis, PostgreSQL and MariaDB
  features        API tokens, refresh, impersonation, atomic updates, the gateway, device binding
  revocation      how long a revocation takes to reach another instance's cache
  scale-memory    from 100,000 sessions to a million
  scale-redis, scale-postgres, scale-mariadb, scale-sqlite

--quick           small sizes, to see that it works; the figures mean little
--reads           time no writes and no logins in in-process, rates, delayed and http
--peer-pool N     the peers' connections to an SQL server (default 10, as many as ours)

`profile` sends 10,000 requests in process from the function `profiled`, for a profiler. With
an http or a rates section it runs that load for a few seconds, and first names the thread to sample.
Layers: bare, floor, ours, ours-keys, ours-cached, tower-sessions, tower-sessions-read-only,
axum-login, axum-session

Redis, PostgreSQL and MariaDB must be installed; the benchmark starts its own on loopback.";

pub struct Options {
    pub command: Command,
    pub size: Size,
}

pub enum Command {
    Measure(Vec<Section>),
    Profile(Layer, Job),
    Press(Layer, Job, Kind),
    Serve(Layer, Kind),
    Chart(PathBuf),
    Help,
}

impl Options {
    pub fn parse(mut arguments: impl Iterator<Item = String>) -> Result<Self> {
        let (mut size, mut peer_pool, mut words) = (Size::FULL, Size::FULL.peer_pool, Vec::new());
        let mut reads_only = false;
        while let Some(argument) = arguments.next() {
            match argument.as_str() {
                "--quick" => size = Size::QUICK,
                "--reads" => reads_only = true,
                "--peer-pool" => {
                    let number = arguments.next().and_then(|text| text.parse().ok());
                    peer_pool = number
                        .filter(|number| (1..=64).contains(number))
                        .ok_or("--peer-pool takes a number from 1 to 64")?;
                }
                _ => words.push(argument),
            }
        }
        let unknown = |word: &str| format!("{word:?} is unknown; see --help");
        let layer = |name: &str| Layer::named(name).ok_or(unknown(name));
        let command = match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            [] => Command::Measure(Section::ALL.to_vec()),
            ["--help" | "-h"] => Command::Help,
            ["chart", file] => Command::Chart(file.into()),
            ["profile", name] => Command::Profile(layer(name)?, Job::Read),
            ["profile", name, job, section] => match (Job::named(job), Section::named(section)) {
                (Some(job), Some(Section::Rates(kind))) => Command::Press(layer(name)?, job, kind),
                (None, _) => return Err(unknown(job).into()),
                _ => return Err(unknown(section).into()),
            },
            ["profile", name, what] => match (Job::named(what), Section::named(what)) {
                (Some(job), _) => Command::Profile(layer(name)?, job),
                (_, Some(Section::Http(kind))) => Command::Serve(layer(name)?, kind),
                _ => return Err(unknown(what).into()),
            },
            ref names => {
                let sections = names.iter().map(|name| Section::named(name).ok_or(unknown(name)));
                Command::Measure(sections.collect::<std::result::Result<_, _>>()?)
            }
        };
        Ok(Self { command, size: Size { peer_pool, reads_only, ..size } })
    }
}
