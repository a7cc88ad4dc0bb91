//! The measurements. Each runs alone, with servers and a runtime of its own.

mod cache;
mod contest;
mod features;
mod flood;
pub mod heap;
mod http;
mod in_process;
pub mod profile;
mod rates;
mod revocation;
mod scale;
mod sweep;
mod threads;
mod traffic;

use crate::error::Result;
use crate::report::Report;
use crate::runtime::runtime;
use crate::size::Size;
use crate::stores::{Kind, Server};

#[derive(Clone, Copy)]
pub enum Section {
    InProcess,
    Rates(Kind),
    Delayed(Kind),
    Threads,
    Heap,
    Sweep,
    Http(Kind),
    Cache(Kind),
    Traffic,
    Features,
    Revocation,
    Scale(Kind),
}

impl Section {
    pub const ALL: [Self; 26] = [
        Self::InProcess,
        Self::Rates(Kind::Memory),
        Self::Rates(Kind::Redis),
        Self::Rates(Kind::Postgres),
        Self::Rates(Kind::MySql),
        Self::Delayed(Kind::Redis),
        Self::Delayed(Kind::Postgres),
        Self::Delayed(Kind::MySql),
        Self::Threads,
        Self::Heap,
        Self::Sweep,
        Self::Http(Kind::Memory),
        Self::Http(Kind::Redis),
        Self::Http(Kind::Postgres),
        Self::Http(Kind::MySql),
        Self::Http(Kind::Sqlite),
        Self::Cache(Kind::Redis),
        Self::Cache(Kind::Postgres),
        Self::Traffic,
        Self::Features,
        Self::Revocation,
        Self::Scale(Kind::Memory),
        Self::Scale(Kind::Redis),
        Self::Scale(Kind::Postgres),
        Self::Scale(Kind::MySql),
        Self::Scale(Kind::Sqlite),
    ];

    pub fn name(self) -> String {
        let (section, store) = match self {
            Self::InProcess => ("in-process", None),
            Self::Rates(kind) => ("rates", Some(kind)),
            Self::Delayed(kind) => ("delayed", Some(kind)),
            Self::Threads => ("threads", None),
            Self::Heap => ("heap", None),
            Self::Sweep => ("sweep", None),
            Self::Http(kind) => ("http", Some(kind)),
            Self::Cache(kind) => ("cache", Some(kind)),
            Self::Traffic => ("traffic", None),
            Self::Features => ("features", None),
            Self::Revocation => ("revocation", None),
            Self::Scale(kind) => ("scale", Some(kind)),
        };
        let store = store.map_or("", |kind| match kind {
            Kind::Memory => "-memory",
            Kind::Sqlite => "-sqlite",
            Kind::Redis => "-redis",
            Kind::Postgres => "-postgres",
            Kind::MySql => "-mariadb",
        });
        format!("{section}{store}")
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|section| section.name() == name)
    }

    pub fn run(self, size: &Size) -> Result<Report> {
        let kinds = match self {
            Self::Rates(kind) | Self::Delayed(kind) | Self::Http(kind) | Self::Cache(kind) => {
                vec![kind]
            }
            Self::Scale(kind) => vec![kind, kind],
            Self::Traffic => vec![Kind::Redis, Kind::Postgres, Kind::MySql],
            Self::Revocation | Self::Features => vec![Kind::Redis, Kind::Postgres],
            _ => Vec::new(),
        };
        // The servers outlive the runtime, and so the connections to them.
        let servers = kinds.into_iter().map(Server::start).collect::<Result<Vec<_>>>()?;
        let runtime = runtime()?;
        match self {
            Self::InProcess => runtime.block_on(in_process::measure(size)),
            Self::Rates(_) => runtime.block_on(rates::measure(size, &servers[0], None)),
            Self::Delayed(_) => {
                runtime.block_on(rates::measure(size, &servers[0], Some(rates::NETWORK_DELAY)))
            }
            Self::Threads => runtime.block_on(threads::measure(size)),
            Self::Heap => heap::in_own_process(size),
            Self::Sweep => runtime.block_on(sweep::measure(size)),
            Self::Http(_) => runtime.block_on(http::measure(size, &servers[0])),
            Self::Cache(_) => runtime.block_on(cache::measure(size, &servers[0])),
            Self::Traffic => runtime.block_on(traffic::measure(size, &servers)),
            Self::Features => runtime.block_on(features::measure(size, &servers)),
            Self::Revocation => runtime.block_on(revocation::measure(size, &servers)),
            Self::Scale(kind) => runtime.block_on(scale::measure(size, kind, &servers)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::apps::Layer;

    #[test]
    fn every_layer_serves_its_sessions_in_process_and_over_http() {
        let size = Size { sessions: 20, rounds: 1, turn: Duration::from_millis(5), ..Size::QUICK };
        for (section, targets) in [(Section::InProcess, 2), (Section::Http(Kind::Memory), 1)] {
            let report = section.run(&size).unwrap();
            let table = report.tables[0].to_string();
            assert!(Layer::IN_MEMORY.iter().all(|(layer, _)| table.contains(layer.label())));
            assert_eq!(report.targets.len(), targets);
        }
    }

    #[test]
    fn the_rates_cover_reads_writes_and_logins_unless_only_reads_are_chosen() {
        let size = Size { sessions: 200, rounds: 1, turn: Duration::from_millis(5), ..Size::QUICK };
        for (reads_only, jobs) in [(false, 3), (true, 1)] {
            let report = Section::Rates(Kind::Memory).run(&Size { reads_only, ..size }).unwrap();
            assert_eq!(report.targets.len(), jobs);
            assert!(!report.tables[0].to_string().contains("n/a"));
        }
    }
}
