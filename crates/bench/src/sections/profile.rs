//! A fixed amount of work for a profiler.

use std::sync::Arc;
use std::time::Duration;

use crate::apps::{App, Layer};
use crate::error::Result;
use crate::load::http::Site;
use crate::load::{Browser, Job, in_parallel, repeat, visit_all};
use crate::runtime::runtime;
use crate::series::number;
use crate::size::{CONNECTIONS, Size};
use crate::stopwatch::Stopwatch;
use crate::stores::{Kind, Place, Server};

const REQUESTS: usize = 10_000;
const SERVING: Duration = Duration::from_secs(4);

pub fn run(layer: Layer, job: Job, size: &Size) -> Result {
    let runtime = runtime()?;
    let app = runtime.block_on(App::new(layer, Place::memory(), size))?;
    let browser = Browser::new(&runtime.block_on(app.log_in_all(0..size.sessions))?);
    let _running = app.clock.run();
    profiled(&runtime, &app, &browser, job)?;
    println!("{}: {REQUESTS} requests", layer.label());
    Ok(())
}

/// Serves GETs on the main thread, for a sampling profiler to attach to once it says so.
pub fn serve(layer: Layer, kind: Kind, size: &Size) -> Result {
    let server = Server::start(kind)?;
    runtime()?.block_on(async {
        let app = App::busy(layer, server.place(), &Size { on_loopback: true, ..*size }).await?;
        server.settle(&app.place);
        let browser = Browser::new(&app.cookies);
        visit_all(&app.router, &browser, Job::Read).await?;
        let (site, _running) = (Site::serve(&app.router).await?, app.clock.run());
        println!("serving on thread {}", std::process::id());
        let turn = site.load(&browser.wires(Job::Read), SERVING).await?;
        let (rate, busy) = (number(turn.per_second), turn.server_busy * 100.0);
        println!("{}: {rate} requests a second, server {busy:.0}% busy", layer.label());
        Ok(())
    })
}

/// The same with requests in process, many at once.
pub fn press(layer: Layer, job: Job, kind: Kind, size: &Size) -> Result {
    const EACH: usize = 50;
    let server = Server::start(kind)?;
    runtime()?.block_on(async {
        let app = App::busy(layer, server.place(), size).await?;
        server.settle(&app.place);
        let (browser, _running) = (Arc::new(Browser::new(&app.cookies)), app.clock.run());
        println!("pressing on thread {}", std::process::id());
        let (watch, mut requests) = (Stopwatch::start(), 0.0);
        while watch.elapsed() < SERVING {
            in_parallel(&app.router, &browser, job, EACH).await?;
            requests += (EACH * CONNECTIONS) as f64;
        }
        let [took, busy] =
            [watch.elapsed(), watch.busy()].map(|it| number(it.as_secs_f64() * 1e6 / requests));
        println!("{}: {took} µs a request, of which {busy} on this thread", layer.label());
        Ok(())
    })
}

/// Kept as a symbol for `valgrind --tool=callgrind --toggle-collect='*::profiled'`.
#[inline(never)]
fn profiled(runtime: &tokio::runtime::Runtime, app: &App, browser: &Browser, job: Job) -> Result {
    runtime.block_on(repeat(&app.router, browser, job, REQUESTS))
}
