//! What each kind of request asks of the store. Requests go one at a time, so none shares a trip.

use crate::apps::{App, Layer, TOUCH_GAP};
use crate::error::Result;
use crate::load::{Browser, Job, visit_all};
use crate::report::{Report, Table, Target};
use crate::series::{Series, number};
use crate::size::Size;
use crate::stores::{Kind, Relay, Server};

/// Redis moves a session in its indexes only now and then, so activity is averaged over this many
/// minutes.
const MINUTES: usize = 60;

const LAYERS: [Layer; 5] = [
    Layer::Ours,
    Layer::TowerSessions,
    Layer::TowerSessionsReadOnly,
    Layer::AxumLogin,
    Layer::AxumSession,
];

pub async fn measure(size: &Size, servers: &[Server]) -> Result<Report> {
    let mut report = Report::default();
    for server in servers {
        let mut columns =
            vec!["Request", "round trips", "pings after", "bytes sent", "bytes received"];
        if server.kind() == Kind::Redis {
            report.tables.push(redis_footprint(size, server).await?);
            columns.push("commands, with those in scripts");
        }
        let mut table = Table::new(format!("Traffic to {}", server.kind().label()), &columns);
        let runs = |layer: &Layer| (*layer, server.kind()) != (Layer::AxumSession, Kind::MySql);
        for layer in LAYERS.into_iter().filter(runs) {
            watch(layer, size, server, &mut table, &mut report.targets).await?;
        }
        report.tables.push(table);
    }
    Ok(report)
}

async fn watch(
    layer: Layer,
    size: &Size,
    server: &Server,
    table: &mut Table,
    targets: &mut Vec<Target>,
) -> Result {
    let mut place = server.place();
    let relay = Relay::insert(&mut place).await?;
    let app = App::new(layer, place, &Size { rotates: false, ..*size }).await?;
    let browser = Browser::new(&app.log_in_all(0..size.sessions / 100).await?);
    let mut steps = vec![("GET", Job::Read, false)];
    if layer == Layer::Ours {
        steps.push(("a session's first GET in a minute", Job::Read, true));
    }
    if layer.has_own_writes() {
        steps.extend([("write", Job::Write, false), ("login", Job::Login, false)]);
    }
    for (name, job, later) in steps {
        let pass = async || {
            app.clock.advance(TOUCH_GAP * u32::from(later));
            visit_all(&app.router, &browser, job).await
        };
        // The first pass loads scripts and prepares statements.
        pass().await?;
        relay.take();
        let commands = server.redis_figure("total_commands_processed");
        let passes = if later && server.kind() == Kind::Redis { MINUTES } else { 3 };
        for _ in 0..passes {
            pass().await?;
        }
        let (traffic, requests) = (relay.take(), (browser.clients() * passes) as f64);
        let after = server.redis_figure("total_commands_processed");
        // The first `INFO` is a command too.
        let commands = after.zip(commands).map(|(after, before)| after - before - 1.0);
        let totals = [traffic.round_trips, traffic.pings, traffic.sent, traffic.received]
            .map(|total| total as f64);
        let cells = totals.into_iter().chain(commands).map(|total| number(total / requests));
        table.row(&format!("{}: {name}", layer.label()), cells);

        if layer != Layer::Ours {
            continue;
        }
        // To a tenth, since the sweeper may speak in between.
        let each = |total: f64| Series::once((total / requests * 10.0).round() / 10.0);
        let store = server.kind().label();
        if matches!(server.kind(), Kind::Redis | Kind::Postgres) {
            let most = if later || job == Job::Write { 2.0 } else { 1.0 };
            let work = format!("{store}, {name}: round trips");
            targets.push(Target::at_most(work, most, &each(totals[0])));
        }
        if let Some(commands) = commands.filter(|_| later) {
            targets.push(Target::at_most(
                format!("{store}, {name}: commands"),
                8.0,
                &each(commands),
            ));
        }
    }
    Ok(())
}

async fn redis_footprint(size: &Size, server: &Server) -> Result<Table> {
    let sessions = size.sessions * 2;
    let title = format!("Redis memory, {} sessions without data", number(sessions as f64));
    let mut table = Table::new(title, &["Layer", "bytes a session"])
        .note("The growth of `used_memory`, indexes included. Ours keep address and user agent.");
    for (layer, each) in [(Layer::Ours, 1), (Layer::Ours, 4), (Layer::TowerSessions, 1)] {
        server.empty_redis();
        let app = App::new(layer, server.place(), size).await?;
        let used = || server.redis_figure("used_memory").ok_or("Redis does not tell its memory");
        let before = used()?;
        app.fill((0..sessions).map(|session| session / each)).await?;
        let name = format!("{}, {each} a subject", layer.label());
        table.row(&name, [number((used()? - before) / sessions as f64)]);
    }
    Ok(table)
}
