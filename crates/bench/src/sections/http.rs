//! Throughput and latency over HTTP, and the store's own read rate as the limit.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use session_policy::SessionId;

use super::contest::{apps_in_memory, result_of, turns};
use crate::apps::{App, Layer, ours};
use crate::error::Result;
use crate::load::http::{Site, Turn};
use crate::load::{Browser, Job, visit_all};
use crate::report::{Report, Table, Target};
use crate::series::{Series, number};
use crate::size::{CONNECTIONS, Size};
use crate::stores::{Kind, Server};

const ON_A_SERVER: [Layer; 8] = [
    Layer::Ours,
    Layer::OursKeys,
    Layer::OursCached,
    Layer::TowerSessions,
    Layer::TowerSessionsReadOnly,
    Layer::AxumLogin,
    Layer::AxumSession,
    Layer::AxumSessionCached,
];

pub async fn measure(size: &Size, server: &Server) -> Result<Report> {
    let size = &Size { on_loopback: true, ..*size };
    let (apps, kind) = (contenders(size, server).await?, server.kind());
    let mut report = Report::default();
    // Reads come first: the other jobs leave data and sessions behind.
    for &job in Job::chosen(size) {
        let takes_part = |app: &&App| job == Job::Read || app.layer.has_own_writes();
        let taking_part: Vec<_> = apps.iter().filter(takes_part).collect();
        // Many short turns, so that a slow spell of the machine meets all contenders.
        let rounds = size.rounds * if job == Job::Read { 5 } else { 3 };
        let results = race(&taking_part, job, rounds, size.turn / 5).await?;
        let mut table = tabulate(job, kind, &taking_part, &results);
        if job == Job::Read {
            let rates: Vec<_> = results.iter().map(|turns| each(turns, |t| t.per_second)).collect();
            report.targets = targets(kind, &apps, &rates)?;
            let raw = raw_reads(result_of(Layer::Ours, &apps, &apps)?, size).await?;
            table = table.note(format!(
                "Our store alone, with {CONNECTIONS} readers and no HTTP: {raw} reads a second."
            ));
        }
        report.tables.push(table);
    }
    Ok(report)
}

async fn contenders(size: &Size, server: &Server) -> Result<Vec<App>> {
    let layers = match server.kind() {
        Kind::Memory => return apps_in_memory(size).await,
        Kind::Sqlite => &ON_A_SERVER[..1],
        Kind::MySql => &[Layer::Ours, Layer::TowerSessions],
        Kind::Redis | Kind::Postgres => &ON_A_SERVER,
    };
    let mut apps = Vec::new();
    for layer in layers {
        let app = App::busy(*layer, server.place(), size).await?;
        server.settle(&app.place);
        apps.push(app);
    }
    for app in apps.iter().filter(|app| app.layer == Layer::OursCached) {
        visit_all(&app.router, &Browser::new(&app.cookies), Job::Read).await?;
    }
    Ok(apps)
}

async fn race(apps: &[&App], job: Job, rounds: usize, length: Duration) -> Result<Vec<Vec<Turn>>> {
    let mut lanes = Vec::new();
    for app in apps {
        let requests = Browser::new(&app.cookies).wires(job);
        lanes.push((Site::serve(&app.router).await?, requests, Vec::new()));
    }
    for turn in turns(rounds, apps.len()) {
        let (app, (site, requests, results)) = (apps[turn], &mut lanes[turn]);
        let _running = app.clock.run();
        let result = site.load(requests, length).await;
        results.push(result.map_err(|error| format!("{}: {error}", app.layer.label()))?);
    }
    Ok(lanes.into_iter().map(|(_, _, results)| results).collect())
}

fn each(turns: &[Turn], figure: impl Fn(&Turn) -> f64) -> Series {
    turns.iter().map(figure).collect()
}

fn tabulate(job: Job, kind: Kind, apps: &[&App], results: &[Vec<Turn>]) -> Table {
    let title = format!("{} over HTTP, {}", job.label(), kind.label());
    let columns = [
        "Layer",
        "requests/s",
        "session-policy's rate over it",
        "p99, ms",
        "server µs a request",
        "server busy, %",
        "client busy, %",
    ];
    let mut table = Table::new(title, &columns);
    let ours = apps.iter().position(|app| app.layer == Layer::Ours);
    let ours = ours.map(|at| each(&results[at], |turn| turn.per_second)).unwrap_or_default();
    for (app, turns) in apps.iter().zip(results) {
        let rate = each(turns, |turn| turn.per_second);
        let cells = [
            rate.to_string(),
            ours.over(&rate).to_string(),
            each(turns, |turn| turn.p99.as_secs_f64() * 1e3).to_string(),
            number(each(turns, |turn| turn.server_busy / turn.per_second * 1e6).median()),
            number(each(turns, |turn| turn.server_busy * 100.0).median()),
            number(each(turns, |turn| turn.client_busy * 100.0).median()),
        ];
        table.row(app.layer.label(), cells);
    }
    table
}

fn targets(kind: Kind, apps: &[App], rates: &[Series]) -> Result<Vec<Target>> {
    let (other, bound) = match kind {
        Kind::Memory => (Layer::Bare, 0.9),
        Kind::Redis => (Layer::TowerSessions, 1.5),
        Kind::Postgres => (Layer::TowerSessions, 5.0),
        Kind::Sqlite | Kind::MySql => return Ok(Vec::new()),
    };
    let work = format!("HTTP, {}: requests/s, over {}", kind.label(), other.label());
    let ratio = result_of(Layer::Ours, apps, rates)?.over(result_of(other, apps, rates)?);
    Ok(vec![Target::at_least(work, bound, &ratio)])
}

async fn raw_reads(app: &App, size: &Size) -> Result<Series> {
    let store = app.ours()?.store(&app.place).await?;
    let ids: Arc<[SessionId]> =
        app.cookies.iter().map(|cookie| ours::session_id(cookie)).collect::<Result<_>>()?;
    let mut rates = Series::default();
    for _ in 0..size.rounds {
        let (start, length) = (Instant::now(), size.turn / 2);
        let readers = (0..CONNECTIONS).map(|_| {
            let (store, ids) = (store.clone(), ids.clone());
            tokio::spawn(async move {
                let mut reads = 0_usize;
                // Looking at the time costs as much as a read from memory.
                while !reads.is_multiple_of(8) || start.elapsed() < length {
                    store
                        .load(ids[fastrand::usize(..ids.len())])
                        .await?
                        .ok_or("a session is gone")?;
                    reads += 1;
                }
                Result::Ok(reads)
            })
        });
        let reads = try_join_all(readers).await?.into_iter().sum::<Result<usize>>()?;
        rates.push(reads as f64 / start.elapsed().as_secs_f64());
    }
    Ok(rates)
}
