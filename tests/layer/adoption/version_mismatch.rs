use std::sync::Arc;

use axum::Router;
use axum::extract::FromRequestParts;
use axum::routing::get;
use session_policy::{Auth, Session};
use session_policy_tests::harness::*;
use tower_sessions::{MemoryStore, SessionManagerLayer};

/// Another version's `Session` is another type, so its extractor finds nothing in the request.
async fn extracts_another_version() -> impl axum::response::IntoResponse {
    let (mut bare, ()) = http::Request::new(()).into_parts();
    Session::from_request_parts(&mut bare, &()).await.map(drop)
}

#[tokio::test]
async fn a_session_of_another_version_is_explained_in_the_log() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let subscriber = tracing_subscriber::fmt().with_writer(Arc::new(log.reopen().unwrap()));
    let _logging = tracing::subscriber::set_default(subscriber.finish());
    let instance = World::new(Backend::Memory).instance(&[]).await;
    let extra = Router::new().route("/other", get(extracts_another_version));
    let app = instance.app_with(extra, |layer| layer.public("/other"));

    assert_eq!(Browser::default().go(&app, "GET /other").await.status, 500);
    let log = std::fs::read_to_string(log.path()).unwrap();
    assert!(log.contains("cargo tree --invert tower-sessions-core"), "{log}");

    let wanted = include_str!("../../../Cargo.toml").split("\ntower-sessions = ").nth(1).unwrap();
    let version = wanted.split('"').nth(1).unwrap();
    assert!(log.contains(&format!("another version of tower-sessions than {version}:")), "{log}");
}

#[tokio::test]
async fn a_former_layer_that_was_left_in_closes_the_routes() {
    let instance = World::new(Backend::Memory).instance(&[]).await;
    let former = SessionManagerLayer::new(MemoryStore::default());
    let inside = Router::new().route("/in", get(async |_: Auth| ())).layer(former.clone());
    let inside = instance.app_with(inside, |layer| layer.public("/in"));
    Browser::default().go(&inside, "GET /in").await.assert_refused(500, "misconfigured");
    // Nor does it help a client to name one id to both layers.
    let id = "A".repeat(22);
    let twins = format!("id={id}; __Host-session=sp1_{id}{}", "A".repeat(43));
    let browser = Browser::default().with("cookie", twins);
    browser.replay(&inside, "GET /in").await.assert_refused(500, "misconfigured");
    let outside = instance.app.layer(former);
    Browser::default().go(&outside, "GET /open").await.assert_refused(500, "misconfigured");
}
