//! The writes that share a statement.

use futures_util::future::join_all;
use session_policy_core::store::{Create, Merge, MergeOutcome, Record, Update, WriteOutcome};
use session_policy_core::{Reason, SessionId};
use session_policy_tests::harness::{Backend, Browser, World};
use session_policy_tests::servers::postgres::PgBouncer;

use super::*;

fn based_on(record: &Arc<Record>, key: &str, value: &str) -> Merge {
    Merge::based_on(record, set(record, key, value).changes, 100)
}

/// Counts the messages that make a server of the test's own run SQL.
struct Counter {
    server: Postgres,
    seen: usize,
}

impl Counter {
    fn start() -> Self {
        let server = Postgres::start();
        let settings = "ALTER DATABASE postgres SET log_statement = 'all'; \
                        ALTER DATABASE postgres SET log_parameter_max_length = 0";
        server.psql(&server.url(), settings);
        Self { server, seen: 0 }
    }

    fn take(&mut self) -> usize {
        let log = self.server.log();
        let all = log.matches("LOG:  statement: ").count() + log.matches("LOG:  execute ").count();
        all - std::mem::replace(&mut self.seen, all)
    }
}

/// The conformance suite touches one record at a time, for which there is another statement.
#[tokio::test]
async fn shared_touches_pass_over_what_has_ended_has_expired_or_is_not_due() {
    let database = Database::new();
    let (store, mut records) = (database.store().await, Vec::new());
    for minute in [20, 20, 0, 40] {
        records.push(insert(&*store, minute, session("ada", minute)).await);
    }
    store.end(&at(21), &[records[1].id], &Reason::USER_LOGOUT).await.unwrap();

    let call = &at(40);
    let touched = join_all(records.iter().map(|it| store.touch(call, it, MINUTE))).await;
    assert_eq!(Vec::from_iter(touched.into_iter().flatten()), [true, false, false, false]);
    for (record, minute) in records.iter().zip([40, 20, 0, 40]) {
        assert_eq!(store.load(record.id).await.unwrap().unwrap().last_seen, at(minute).now);
    }
}

#[tokio::test]
async fn parallel_writes_share_a_statement_and_no_data_reaches_the_log() {
    let mut counter = Counter::start();
    let store = &PostgresStore::connect(&counter.server.url(), &options("app")).await.unwrap();
    counter.take();
    let records = join_all((0..32).map(|_| insert(store, 0, session("zzzz", 0)))).await;
    assert_eq!(counter.take(), 1);

    let call = &at(2);
    let twice = || records.iter().chain(&records);
    let touched = join_all(twice().map(|it| store.touch(call, it, MINUTE))).await;
    assert_eq!(
        (touched.into_iter().filter(|it| *it.as_ref().unwrap()).count(), counter.take()),
        (32, 1)
    );

    let merges: Vec<_> =
        twice().enumerate().map(|(n, it)| based_on(it, &n.to_string(), "zzzz")).collect();
    let merged = join_all(merges.iter().map(|merge| store.merge(call, merge))).await;
    assert!(merged.iter().all(|outcome| matches!(outcome, Ok(MergeOutcome::Merged))));
    assert_eq!(counter.take(), 1);
    let stored = store.load(records[1].id).await.unwrap().unwrap();
    assert_eq!(stored.data.iter().collect::<Vec<_>>(), [("1", "zzzz"), ("33", "zzzz")]);
    assert_eq!((stored.data_revision, stored.last_seen), (2, call.now));

    counter.take();
    let successor = |old: &Arc<Record>| {
        let mut login = session("zzzz", 2);
        login.replaces = Some(old.id);
        insert(store, 2, login)
    };
    join_all(records.iter().map(successor)).await;
    assert_eq!(counter.take(), 1);
    let log = counter.server.log();
    assert!(!log.contains("zzzz") && !log.contains("7a7a7a7a") && !log.contains("<unnamed>"));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outdated_copy_decides_nothing() {
    let (database, bouncer) = (Database::new(), PgBouncer::start(Postgres::shared()));
    let name = database.url.rsplit('/').next().unwrap();
    let pooled = format!("{}/{name}", bouncer.url().rsplit_once('/').unwrap().0);
    database.set_default("default_transaction_isolation = serializable").await;
    for url in [database.url.clone(), format!("{pooled}?pgbouncer=true"), pooled] {
        let store = &PostgresStore::connect(&url, &options("app")).await.unwrap();
        let (call, large) = (&at(0), "x".repeat(60));
        let merge = async |base: &Arc<Record>, key: &str, value: &str| {
            store.merge(call, &based_on(base, key, value)).await.unwrap()
        };
        let stored = async |id| store.load(id).await.unwrap().unwrap();

        let first = insert(store, 0, session("ada", 0)).await;
        let keys = ["a", "b", "c", "d", "e", "f", "g", "h"];
        for keys in keys.chunks(4) {
            join_all(keys.iter().map(|key| merge(&first, key, ""))).await;
        }
        assert_eq!(stored(first.id).await.data.len(), keys.len());
        assert_eq!(merge(&first, "one", &large).await, MergeOutcome::Merged);
        assert_eq!(merge(&first, "two", &large).await, MergeOutcome::TooLarge);
        let full = stored(first.id).await;
        merge(&full, "one", "").await;
        assert_eq!(merge(&full, "two", &large).await, MergeOutcome::Merged);

        let [ended, rotated, damaged] = <[_; 3]>::try_from(
            join_all([(); 3].map(|()| insert(store, 0, session("ada", 0)))).await,
        )
        .unwrap();
        store.end(call, &[ended.id], &Reason::USER_LOGOUT).await.unwrap();
        let update = Update::new(rotated.clone(), fixture("ada", 0).next_epoch().0);
        assert!(matches!(store.update(call, &update).await, Ok(WriteOutcome::Written { .. })));
        let damage = sqlx::query(WRITE_HEADER).bind("app").bind(damaged.id.as_bytes()).bind(b"?");
        damage.execute(&mut database.connection().await).await.unwrap();
        for base in [ended, rotated, damaged] {
            assert_eq!(merge(&base, "a", "1").await, MergeOutcome::Gone);
        }
    }
}

#[tokio::test]
async fn a_write_that_must_wait_or_fail_holds_up_no_other_of_its_batch() {
    let database = Database::new();
    let store = &*database.store().await;
    let locked = insert(store, 0, session("ada", 0)).await;
    let mut holder = database.connection().await;
    holder.execute("BEGIN; SELECT FROM session_policy_records FOR UPDATE").await.unwrap();
    let free = insert(store, 0, session("bob", 0)).await;
    let replacing = |id: SessionId| {
        let mut login = session("ada", 0);
        login.replaces = Some(id);
        login
    };
    let (call, twin) = (at(2), session("eve", 0));
    let (on_locked, on_free) = (based_on(&locked, "a", "1"), based_on(&free, "a", "1"));

    let waiting = async {
        tokio::join!(insert(store, 2, replacing(locked.id)), store.merge(&call, &on_locked))
    };
    let others = async {
        let taken = Create::new(free.clone());
        let creates = [&twin, &twin, &taken, &replacing(SessionId::random())];
        let (created, merged) = tokio::join!(
            join_all(creates.map(|it| store.create(&call, it))),
            store.merge(&call, &on_free)
        );
        let written: Vec<_> =
            created.iter().map(|it| matches!(it, Ok(WriteOutcome::Written { .. }))).collect();
        assert!(written[0] != written[1] && !written[2] && written[3], "{created:?}");
        assert_eq!(merged.unwrap(), MergeOutcome::Merged);
        holder.execute("COMMIT").await.unwrap();
    };
    let ((_, merged), ()) = tokio::join!(waiting, others);
    merged.unwrap();
    let ending = store.load(locked.id).await.unwrap().unwrap().ending.clone().unwrap();
    assert_eq!(ending.replaced_at, Some(call.now));
}

#[tokio::test]
async fn a_request_takes_as_few_round_trips_as_the_manual_says() {
    let mut counter = Counter::start();
    let mut world = World::new(Backend::Memory);
    (world.backend, world.url) = (Backend::Postgres, counter.server.url());
    let app = world.instance(&[]).await.app;
    let (mut browser, mut trips) = (Browser::default(), Vec::new());
    counter.take();
    for (wait, line) in [
        (0, "POST /login?user=ann"),
        (0, "GET /me"),
        (0, "PUT cart"),
        (0, "PUT cart"),
        (1, "GET /me"),
        (0, "POST /login?user=bob"),
    ] {
        world.clock.advance(MINUTE * wait);
        match line.strip_prefix("PUT ") {
            Some(key) => browser.put(&app, key, trips.len()).await.assert_ok(),
            None => browser.go(&app, line).await.assert_ok(),
        };
        trips.push(counter.take());
    }
    // All but the first begin with a read of the session. A login reads it again, for data that came meanwhile.
    assert_eq!(trips, [1, 1, 2, 2, 2, 3]);
}
