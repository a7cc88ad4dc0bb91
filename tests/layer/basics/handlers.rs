//! What a handler's calls give back.

use axum::routing::{get, post};
use axum::{Json, Router};
use http::request::Parts;
use serde_json::json;
use session_policy::*;
use session_policy_tests::harness::*;

/// Names the subject after its header, whose value says whether the credential is good.
struct Key(&'static str);

#[async_trait]
impl SubjectResolver for Key {
    async fn resolve(&self, request: &Parts) -> Result<Resolution, BoxError> {
        Ok(match request.headers.get(self.0) {
            None => Resolution::Absent,
            Some(value) if value == "bad" => Resolution::Invalid,
            Some(_) => Resolution::Verified(Credential::untracked(Subject::new(self.0))),
        })
    }
}

#[tokio::test]
async fn the_first_resolver_that_finds_its_credential_decides() {
    let a = World::new(Backend::Memory).instance(&[]).await;
    let app = a.app_with(Router::new(), |layer| layer.resolver(Key("one")).resolver(Key("two")));
    let two = Browser::default().with("two", "good");
    assert_eq!(two.replay(&app, "GET /me").await.json()["subject"], "two");
    assert_eq!(two.with("one", "good").replay(&app, "GET /me").await.json()["subject"], "one");
    two.with("one", "bad").replay(&app, "GET /me").await.assert_refused(401, "unknown-session");
}

#[tokio::test]
async fn a_change_of_privileges_can_remove_the_class() {
    let a = World::new(Backend::Memory).instance(&[]).await;
    let demote = post(async |auth: Auth| auth.privileges_changed(None).await.map(drop));
    let subject = get(async |who: Authenticated| Json(who.subject().clone()));
    let app = a.app_with(Router::new().route("/class", demote.merge(subject)), |layer| layer);
    let mut ann = Browser::logged_in(&app, "user=ann&tenant=acme&class=admin").await;
    ann.go(&app, "POST /class").await.assert_ok();
    assert_eq!(ann.go(&app, "GET /class").await.json(), json!({"id": "ann", "tenant": "acme"}));
}

#[tokio::test]
async fn writes_around_a_login_are_kept_whether_or_not_the_handler_holds_its_session() {
    let a = World::new(Backend::Memory).instance(&[]).await;
    let login = |holds: bool| {
        post(async move |auth: Auth, session: Session| {
            session.insert("before", 1).await.unwrap();
            let session = holds.then_some(session);
            auth.login(Subject::new("ann")).await.unwrap();
            if let Some(session) = session {
                assert_eq!(session.get("cart").await.unwrap(), Some(0));
                session.insert("after", 2).await.unwrap();
            }
        })
    };
    for holds in [false, true] {
        let app = a.app_with(Router::new().route("/in", login(holds)), |it| it.public("/in"));
        let mut ann = Browser::default();
        ann.put(&app, "cart", 0).await.assert_ok();
        ann.go(&app, "POST /in").await.assert_ok();
        assert_eq!(ann.go(&app, "GET /me").await.json()["subject"], "ann");
        for (key, value) in [("cart", Some(0)), ("before", Some(1)), ("after", holds.then_some(2))]
        {
            assert_eq!(ann.data(&app, key).await, value.map(Into::into), "{key}, {holds}");
        }
    }
}

#[tokio::test]
async fn only_a_bearer_token_is_called_one() {
    let a = World::new(Backend::Memory).instance(&[("TOKEN_HEADER", "x-token")]).await;
    let login = post(async |auth: Auth| auth.login_header(Subject::new("ann")).await);
    let app = a.app_with(Router::new().route("/in", login), |layer| layer.public("/in"));
    let reply = Browser::default().go(&app, "POST /in").await;
    let by_header = Browser::default().with("x-token", reply.header("x-token").unwrap());
    let by_bearer = Browser::with_bearer(&app, "user=ann").await;
    for (client, kind) in [(by_header, json!(null)), (by_bearer, json!("Bearer"))] {
        let issued = client.replay(&app, "POST /rotate").await.assert_ok().json();
        assert_eq!((issued["access_token"].is_string(), &issued["token_type"]), (true, &kind));
    }
}

#[tokio::test]
async fn a_sessions_error_says_that_the_store_is_unavailable() {
    let a = World::new(Backend::Memory).instance(&[]).await;
    let save = post(async |session: Session| {
        session.insert("k", 1).await.unwrap();
        let error = Error::from(session.save().await.unwrap_err());
        session.remove_value("k").await.unwrap();
        Json((error.is_unavailable(), error.status().as_u16()))
    });
    let app = a.app_with(Router::new().route("/save", save), |layer| layer);
    let ann = Browser::logged_in(&app, "user=ann").await;
    a.spy.once(Op::Merge, Fault::FailBefore);
    assert_eq!(ann.replay(&app, "POST /save").await.json(), json!([true, 503]));
}

#[tokio::test]
async fn no_csrf_token_is_made_for_a_response_whose_headers_have_left() {
    let a = World::new(Backend::Memory).instance(&[]).await;
    let (sender, mut kept) = tokio::sync::mpsc::unbounded_channel();
    let keep = get(async move |auth: Auth| sender.send(auth).unwrap());
    let app = a.app_with(Router::new().route("/keep", keep), |layer| layer);
    Browser::logged_in(&app, "user=ann").await.go(&app, "GET /keep").await.assert_ok();
    let late = kept.recv().await.unwrap().csrf_token().await;
    assert_eq!(*late.unwrap_err().reason(), Reason::MISCONFIGURED);
}
