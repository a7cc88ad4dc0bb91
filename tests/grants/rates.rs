//! Login rate limits that instances share.

use axum::Router;
use axum::routing::post;
use futures_util::future::join_all;
use session_policy::*;
use session_policy_tests::harness::*;
use session_policy_tests::on_every_store;

use crate::scene::*;

const SHARED: (&str, &str) = ("SHARE_LOGIN_LIMITS", "true");

on_every_store!(three_instances_together_allow_the_rate_once);

async fn login(app: &Router, address: &str, user: &str) -> Reply {
    Browser::default().at(address).go(app, &format!("POST /login?user={user}")).await
}

async fn three_instances_together_allow_the_rate_once(backend: Backend) {
    let (world, settings) = (World::new(backend), [SHARED, ("LOGINS_PER_ACCOUNT", "6/1m")]);
    let instances = join_all([(); 3].map(|()| world.instance(&settings))).await;
    let admitted = async || {
        let apps = instances.iter().cycle().take(18);
        let replies = join_all(apps.map(|it| login(&it.app, "192.0.2.1", "ann"))).await;
        assert!(
            replies.iter().all(|it| it.status == 200 || it.header("retry-after") == Some("10"))
        );
        replies.iter().filter(|it| it.status == 200).count()
    };
    assert_eq!(admitted().await, 6);
    // These steps cross the end of a window, which must give nothing back.
    for _ in 0..3 {
        world.clock.advance(20 * SECOND);
        assert_eq!(admitted().await, 2);
    }
    login(&instances[0].app, "192.0.2.1", "bob").await.assert_ok();
    world.clock.advance(HOUR);
    assert_eq!(admitted().await, 6);
}

#[tokio::test]
async fn failed_attempts_count_a_refusal_writes_nothing_and_an_outage_closes() {
    let world = World::new(Backend::Memory);
    let (a, b) = world.pair(&[SHARED, ("LOGINS_PER_ADDRESS", "2/1m")]).await;
    let right = async |auth: Auth| {
        auth.count_login_attempt(&Subject::new("ann")).await?;
        auth.login(Subject::new("ann")).await
    };
    let more = Router::new()
        .route("/try/right", post(right))
        .route(
            "/try/wrong",
            post(async |auth: Auth| auth.count_login_attempt(&Subject::new("bob")).await),
        )
        .route("/try/local", post(async |auth: Auth| auth.throttle_login("ann")));
    let (app, client) =
        (app_with(&a, more, |layer| layer.public("/try/*")), Browser::default().at("2001:db8::1"));
    client.replay(&app, "POST /try/local").await.assert_refused(500, "misconfigured");
    client.replay(&app, "POST /try/right").await.assert_ok();
    client.replay(&app, "POST /try/wrong").await.assert_ok();
    login(&b.app, "2001:db8::2", "cy").await.assert_refused(429, "rate-limited");
    assert_eq!(b.spy.take_calls(), [Op::LoadMany]);
    b.spy.once(Op::LoadMany, Fault::FailBefore);
    login(&b.app, "192.0.2.1", "cy").await.assert_refused(503, "store-unavailable");
    login(&b.app, "192.0.2.1", "cy").await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_hanging_store_costs_a_whole_queue_of_attempts_one_timeout() {
    let world = World::new(Backend::Memory);
    let a =
        world.instance(&[SHARED, ("LOGINS_PER_ACCOUNT", "20/1h"), ("STORE_TIMEOUT", "2s")]).await;
    a.spy.inject(|_| Some(Fault::WaitBefore(Box::pin(std::future::pending()))));
    let began = tokio::time::Instant::now();
    for reply in join_all((0..10).map(|_| login(&a.app, "192.0.2.1", "ann"))).await {
        reply.assert_refused(503, "store-unavailable");
    }
    assert!(began.elapsed() < 3 * SECOND, "{:?}", began.elapsed());
    a.spy.heal();
    login(&a.app, "192.0.2.1", "ann").await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_client_that_goes_away_while_its_login_is_counted_keeps_its_session() {
    let world = World::new(Backend::Memory);
    let a = world.instance(&[SHARED, ("LOGINS_PER_ACCOUNT", "20/1h")]).await;
    let mut client = Browser::default().at("192.0.2.1");
    client.go(&a.app, "POST /login?user=ann").await.assert_ok();
    a.spy.once(Op::LoadMany, Fault::WaitBefore(Box::pin(tokio::time::sleep(SECOND))));
    let again = client.start(&a.app, "POST /login?user=ann");
    tokio::time::sleep(SECOND / 2).await;
    again.abort();
    assert!(again.await.is_err());
    tokio::time::sleep(MINUTE).await;
    client.go(&a.app, "GET /me").await.assert_ok();
}
