//! G12: a late response does no harm, and no token reaches a shared cache.

use session_policy_tests::harness::*;
use session_policy_tests::{on_every_store, on_memory};

use super::script::*;

on_every_store!(
    a_request_and_a_login_find_each_other_when_the_session_ends_during_an_admission,
    a_token_that_dies_during_its_admission_fares_as_if_it_had_come_a_moment_later,
);

on_memory!(
    a_request_in_flight_leaves_the_cookie_of_a_later_login,
    a_rotation_that_answers_after_a_login_leaves_the_new_cookie,
    a_rotation_whose_request_then_fails_still_leaves_the_new_cookie,
    a_replaced_token_changes_no_cookie_until_the_grace_time_is_over,
    a_late_login_does_set_its_cookie,
    a_token_that_is_due_waits_for_a_response_that_no_shared_cache_keeps,
);

/// What a request can do to the cookie, short of a login.
const DOINGS: [&str; 9] = [
    "who",
    "set:k=1",
    "save",
    "expire:600",
    "cycle",
    "rotate",
    "logout",
    "flush,set:flash=1",
    "clear",
];

async fn a_request_in_flight_leaves_the_cookie_of_a_later_login(backend: Backend) {
    let (world, a, b) = pair(backend, &[]).await;
    let before = DOINGS.map(|steps| format!("HOLD,{steps}"));
    let after = DOINGS.iter().filter(|steps| **steps != "rotate").map(|it| format!("{it},HOLD"));
    for steps in before.into_iter().chain(after) {
        let mut browser = ann(&a).await;
        // A periodic rotation is due as well.
        world.clock.advance(16 * MINUTE);
        let late = held(&world, &browser, &a.app, &steps).await;
        browser.go(&b.app, "POST /login?user=bob").await.assert_ok();
        // Longer than the grace time, which does not bound a request in flight.
        world.clock.advance(5 * MINUTE);
        assert_eq!(browser.apply(late.await).cookies().len(), 0, "{steps}");
        assert_eq!(me(&browser, &a).await, "bob", "{steps}");
    }
}

async fn a_rotation_that_answers_after_a_login_leaves_the_new_cookie(backend: Backend) {
    let (world, a, b) = pair(backend, &[]).await;
    let mut browser = ann(&a).await;
    let late = held(&world, &browser, &a.app, "rotate,HOLD").await;
    browser.go(&b.app, "POST /login?user=bob").await.assert_ok();
    browser.apply(late.await);
    assert_eq!(me(&browser, &a).await, "bob");
}

async fn a_rotation_whose_request_then_fails_still_leaves_the_new_cookie(backend: Backend) {
    for (overtaken, user) in [(true, "bob"), (false, "ann")] {
        let (world, a, b) = pair(backend, &[]).await;
        let mut browser = ann(&a).await;
        let late = held(&world, &browser, &a.app, "rotate,set:a=1,HOLD").await;
        if overtaken {
            browser.go(&b.app, "POST /login?user=bob").await.assert_ok();
        }
        a.spy.once(Op::Merge, Fault::FailBefore);
        browser.apply(late.await).assert_refused(503, "store-unavailable");
        assert_eq!(me(&browser, &a).await, user);
    }
}

async fn a_replaced_token_changes_no_cookie_until_the_grace_time_is_over(backend: Backend) {
    let (world, a, b) = pair(backend, &[("CREATION", "always")]).await;
    for (idle, change) in [(0, "login:ann"), (31, "login:ann"), (0, "rotate")] {
        let old = ann(&a).await;
        world.clock.advance(idle * MINUTE);
        let mut browser = old.clone();
        browser.go(&b.app, &format!("POST /do/{change}")).await.assert_ok();
        world.clock.advance(29 * SECOND);
        assert_eq!(old.replay(&a.app, "GET /me").await.assert_no_cookie().status, 401);
        // A token that a rotation cut off may repeat that rotation, and its logout ends the session.
        let still_counts = |steps: &str| {
            ["rotate", "logout", "flush", "clear", "delete"].iter().any(|it| steps.contains(it))
        };
        for steps in DOINGS.into_iter().filter(|steps| change != "rotate" || !still_counts(steps)) {
            let reply = old.replay(&a.app, &format!("POST /do/{steps}")).await;
            assert_eq!(reply.cookies().len(), 0, "{change}: {steps}");
        }
        assert_eq!(me(&browser, &a).await, "ann");

        world.clock.advance(2 * SECOND);
        let mut stale = old.clone();
        assert_eq!(stale.go(&a.app, "GET /me").await.status, 401);
        // A login on a token that a rotation cut off leaves no trace, so that cookie is never cleared.
        assert_eq!(stale.token().is_some(), change == "rotate", "{change}");
    }
}

async fn a_late_login_does_set_its_cookie(backend: Backend) {
    let (world, a, b) = pair(backend, &[]).await;
    let mut browser = ann(&a).await;
    let late = held(&world, &browser, &a.app, "HOLD,login:cid").await;
    browser.go(&b.app, "POST /login?user=bob").await.assert_ok();
    browser.apply(late.await).assert_ok();
    assert_eq!(me(&browser, &b).await, "cid");
}

async fn a_token_that_is_due_waits_for_a_response_that_no_shared_cache_keeps(backend: Backend) {
    let (world, a, b) = pair(backend, &[]).await;
    let mut browser = ann(&a).await;
    world.clock.advance(16 * MINUTE);
    for control in ["public", "PUBLIC", "s-maxage=60"] {
        let reply = browser.go(&a.app, &format!("GET /do/cache:{control}")).await;
        assert_eq!(reply.assert_no_cookie().header("cache-control"), Some(control));
    }
    browser.go(&a.app, "GET /do/cdn:max-age=60").await.assert_ok().assert_no_cookie();
    let reply = browser.go(&b.app, "GET /do/cache:max-age=60").await;
    assert_eq!((reply.cookies().len(), reply.header("cache-control")), (1, Some("no-store")));
    browser.go(&a.app, "GET /me").await.assert_ok().assert_no_cookie();
}

#[tokio::test]
async fn a_token_that_cannot_wait_makes_its_response_uncacheable() {
    let (_world, a) = single(&[]).await;
    for steps in ["login:bob", "bearer:bob", "rotate", "cycle", "logout", "logout,set:k=1"] {
        for (marking, left) in [
            ("who", "no-store"),
            ("cache:public", "no-store"),
            ("cache:private,cache:s-maxage=60", "no-store"),
            ("cache:private,cdn:max-age=60", "no-store"),
            // The browser's own cache would keep a token in the body.
            ("cache:private", if steps.starts_with("bearer") { "no-store" } else { "private" }),
        ] {
            let reply = ann(&a).await.go(&a.app, &format!("POST /do/{steps},{marking}")).await;
            let controls: Vec<_> = reply.headers.get_all("cache-control").into_iter().collect();
            assert_eq!(controls, [left], "{steps},{marking}");
            assert_eq!(reply.header("cdn-cache-control"), None, "{steps},{marking}");
        }
    }
}

#[tokio::test]
async fn a_refusal_clears_only_a_cookie_that_is_known_to_be_dead() {
    let (world, a) = single(&[]).await;
    let mut expired = ann(&a).await;
    world.clock.advance(31 * MINUTE);
    let (mut ended, mut anonymous) = (ann(&a).await, Browser::default());
    ended.replay(&a.app, "POST /logout").await.assert_ok();
    anonymous.put(&a.app, "k", 1).await.assert_ok();
    for dead in [&mut expired, &mut ended] {
        dead.go(&a.app, "GET /open").await.assert_ok().assert_no_cookie();
        assert_eq!(dead.go(&a.app, "GET /me").await.status, 401);
        assert_eq!(dead.token(), None);
    }
    let unknown = holding(&made_up(session_policy::SessionId::random()));
    for kept in [anonymous, unknown, holding("junk")] {
        assert_eq!(kept.replay(&a.app, "GET /me").await.assert_no_cookie().status, 401);
    }
    let weak = ann(&a).await.go(&a.app, "GET /sensitive").await;
    weak.assert_refused(401, "step-up-required").assert_no_cookie();
    Browser::default().go(&a.app, "POST /logout").await.assert_ok().assert_no_cookie();
}

async fn a_request_and_a_login_find_each_other_when_the_session_ends_during_an_admission(
    backend: Backend,
) {
    for (expires, login_is_caught) in [(false, false), (false, true), (true, false), (true, true)] {
        let (world, a, b) = pair(backend, &[]).await;
        let browser = ann(&a).await;
        world.clock.advance(MINUTE);
        a.spy.once(Op::Update, Fault::WaitBefore(gate(&world, "address")));
        let (late, login) = ("POST /do/hold:late,set:k=1", "POST /login?user=bob");
        let caught =
            browser.at("192.0.2.1").start(&a.app, if login_is_caught { login } else { late });
        world.gates.arrived("address", 1).await;
        if expires {
            // With another write first, the held one is tried again, by the later time.
            browser.at("192.0.2.2").replay(&b.app, "GET /me").await.assert_ok();
            world.clock.advance(HOUR);
        } else {
            browser.replay(&b.app, "POST /logout").await.assert_ok();
        }
        world.gates.release("address");

        let (late, login) = if login_is_caught {
            (browser.start(&b.app, late), caught)
        } else {
            world.gates.arrived("late", 1).await;
            (caught, browser.start(&b.app, login))
        };
        assert_eq!(login.await.unwrap().assert_ok().cookies().len(), 1);
        world.gates.release("late");
        late.await.unwrap().assert_ok().assert_no_cookie();
    }
}

/// Sends `line` from a new address, and `meanwhile` before that address is written.
async fn overtaken(backend: Backend, line: &str, meanwhile: &str) -> (Reply, Browser, Instance) {
    let (world, a, b) = pair(backend, &[]).await;
    let mut browser = ann(&a).await;
    world.clock.advance(MINUTE);
    a.spy.once(Op::Update, Fault::WaitBefore(gate(&world, "address")));
    let slow = browser.at("192.0.2.1").start(&a.app, line);
    world.gates.arrived("address", 1).await;
    browser.go(&b.app, meanwhile).await.assert_ok();
    world.gates.release("address");
    (slow.await.unwrap(), browser, b)
}

async fn a_token_that_dies_during_its_admission_fares_as_if_it_had_come_a_moment_later(
    backend: Backend,
) {
    let (reply, ..) = overtaken(backend, "GET /me", "POST /logout").await;
    assert_eq!(reply.assert_refused(401, "user-logout").cookies()[0].value(), "");

    for (meanwhile, status) in [("POST /login?user=bob", 200), ("POST /rotate", 409)] {
        let (reply, mut browser, b) = overtaken(backend, "POST /do/set:k=1", meanwhile).await;
        assert_eq!(reply.assert_no_cookie().status, status);
        assert_eq!(browser.data(&b.app, "k").await, None);
    }

    let (reply, rotated, b) = overtaken(backend, "POST /login?user=bob", "POST /rotate").await;
    reply.assert_ok();
    assert_eq!(me(&rotated, &b).await, "session-rotated");
}
