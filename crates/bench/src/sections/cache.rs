//! What is left of a server's cost when the cache answers: GETs over HTTP, beside the memory store.

use super::contest::turns;
use crate::apps::{App, Layer};
use crate::error::Result;
use crate::load::http::{Site, Turn};
use crate::load::{Browser, Job, visit_all};
use crate::report::{Report, Table, Target};
use crate::series::Series;
use crate::size::Size;
use crate::stores::{Kind, LeastActivity, Place, Server};

#[derive(Clone, Copy, PartialEq)]
enum SetUp {
    Memory,
    Cache,
    /// Its clock never runs, so no activity is written and no entry expires.
    OnlyHits,
    /// The memory store, while the server does [`LeastActivity`] on the same cores.
    Bound,
}

impl SetUp {
    fn label(self) -> &'static str {
        match self {
            Self::Memory => "the memory store",
            Self::Cache => "the cache",
            Self::OnlyHits => "the cache, with the clock stopped",
            Self::Bound => "the memory store, beside two bare statements a session and minute",
        }
    }

    async fn app(self, server: &Server, size: &Size) -> Result<App> {
        if matches!(self, Self::Memory | Self::Bound) {
            return App::busy(Layer::Ours, Place::memory(), size).await;
        }
        let app = App::busy(Layer::OursCached, server.place(), size).await?;
        server.settle(&app.place);
        visit_all(&app.router, &Browser::new(&app.cookies), Job::Read).await?;
        Ok(app)
    }
}

pub async fn measure(size: &Size, server: &Server) -> Result<Report> {
    let (size, kind) = (&Size { on_loopback: true, ..*size }, server.kind());
    let mut set_ups = vec![SetUp::Memory, SetUp::Cache, SetUp::OnlyHits];
    let mut least = None;
    if kind == Kind::Postgres {
        least = Some(LeastActivity::new(&server.place(), size.sessions).await?);
        set_ups.push(SetUp::Bound);
    }
    let mut lanes = Vec::new();
    for set_up in &set_ups {
        let app = set_up.app(server, size).await?;
        let requests = Browser::new(&app.cookies).wires(Job::Read);
        lanes.push((Site::serve(&app.router).await?, requests, app, Vec::<Turn>::new()));
    }

    let length = size.turn / 10;
    for turn in turns(size.rounds * 25, lanes.len()) {
        let (site, requests, app, results) = &mut lanes[turn];
        let _running = (set_ups[turn] != SetUp::OnlyHits).then(|| app.clock.run());
        let beside = least.as_ref().filter(|_| set_ups[turn] == SetUp::Bound);
        // A turn begins with a fifth that does not count.
        let beside = beside.map(|least| least.start(length + length / 5)).unwrap_or_default();
        results.push(site.load(requests, length).await?);
        beside.join_all().await.into_iter().collect::<sqlx::Result<()>>()?;
    }

    let title = format!("The cache over HTTP, {}", kind.label());
    let columns =
        ["Set-up", "rate over the memory store's", "the same by the server thread's time"];
    let (mut table, mut targets) = (Table::new(&title, &columns), Vec::new());
    let figures: [fn(&Turn) -> f64; 2] = [|it| it.per_second, |it| it.per_second / it.server_busy];
    for (set_up, lane) in set_ups.iter().zip(&lanes).skip(1) {
        let ratios = figures.map(|figure| {
            let [own, memory]: [Series; 2] =
                [&lane.3, &lanes[0].3].map(|turns| turns.iter().map(figure).collect());
            own.over(&memory)
        });
        table.row(set_up.label(), ratios.each_ref().map(Series::to_string));
        if *set_up == SetUp::Cache {
            targets.push(Target::at_least(format!("{title}: over memory"), 0.9, &ratios[0]));
        }
    }
    Ok(Report { tables: vec![table], targets })
}
