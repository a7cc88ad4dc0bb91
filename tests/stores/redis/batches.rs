//! The writes of parallel requests, which share a run of their script. One thread, so that they do.

use futures_util::future::join_all;
use session_policy_core::Reason;
use session_policy_core::store::{Create, Index, Merge, MergeOutcome, Store, WriteOutcome};
use session_policy_tests::servers::redis::{Redis, Release};

use super::scene::*;

fn scripts_run(server: &Redis) -> usize {
    server.take_commands().get("evalsha").copied().unwrap_or_default()
}

#[tokio::test]
async fn parallel_writes_share_a_script_and_each_has_its_own_outcome() {
    for release in Release::ALL {
        let (server, call) = (Redis::start_release(release, ""), now());
        let store = open(&server.url(), "batches").await;
        let records = insert_many(&store, &call, 10, |n| header(&call, &format!("u{n}"))).await;
        assert_eq!(scripts_run(&server), 1, "{release:?}");

        let later = after(&call, MINUTE);
        let touches = [0, 1, 0].map(|n| store.touch(&later, &records[n], MINUTE));
        let touched: Vec<_> = join_all(touches).await.into_iter().map(Result::unwrap).collect();
        assert_eq!((touched, scripts_run(&server)), (vec![true, true, false], 1));

        store.end(&call, &[records[1].id], &Reason::USER_LOGOUT).await.unwrap();
        scripts_run(&server);
        let merge = |n: usize, key: &str, max_bytes| {
            Merge::based_on(&records[n], [(key.to_owned(), Some("1".to_owned()))].into(), max_bytes)
        };
        let merges = [merge(0, "a", 99), merge(1, "a", 99), merge(0, "b", 99), merge(2, "a", 1)];
        let merged = join_all(merges.iter().map(|merge| store.merge(&call, merge))).await;
        let merged: Vec<_> = merged.into_iter().map(Result::unwrap).collect();
        use MergeOutcome::{Gone, Merged, TooLarge};
        assert_eq!((merged, scripts_run(&server)), (vec![Merged, Gone, Merged, TooLarge], 1));
        let stored = store.load(records[0].id).await.unwrap().unwrap();
        assert_eq!(Vec::from_iter(stored.data.iter()), [("a", "1"), ("b", "1")]);
        assert_eq!((stored.data_revision, stored.last_seen), (2, later.now));
    }
}

#[tokio::test]
async fn a_write_that_fails_says_why_and_fails_no_other_of_its_batch() {
    for release in Release::ALL {
        let (server, call) = (Redis::start_release(release, ""), now());
        let store = open(&server.url(), "batches").await;
        let taken = insert(&store, &call, header(&call, "ann")).await;
        server.query::<()>(&[
            "SET",
            &format!("batches:s:{}", Index::Subject.key(&["bob"])),
            "text",
        ]);
        let new = |user| Create::new(record(&call, header(&call, user)));
        let creates = [new("ann"), new("bob"), Create::new(taken), new("cy")];

        let outcomes = join_all(creates.iter().map(|create| store.create(&call, create))).await;
        let [Ok(ann), Err(bob), Ok(WriteOutcome::Conflict), Ok(cy)] = &outcomes[..] else {
            panic!("{release:?}: {outcomes:?}");
        };
        assert!(
            is_written(ann) && is_written(cy) && bob.to_string().contains("WRONGTYPE"),
            "{bob}"
        );
        assert_eq!(store.load(creates[1].record.id).await.unwrap(), None);
        assert_eq!(listed(&store, &call, by(Index::Subject, "cy")).await.len(), 1);
    }
}

#[tokio::test]
async fn a_full_server_refuses_a_whole_batch_of_logins_even_if_one_has_entries_to_drop() {
    let (server, call) = (Redis::start(), now());
    let store = open(&server.url(), "batches").await;
    insert(&store, &call, header(&call, "ann")).await;
    server.query::<()>(&["CONFIG", "SET", "maxmemory", "1"]);
    let later = after(&call, 3 * HOUR);
    let creates = ["ann", "bob"].map(|user| Create::new(record(&later, header(&later, user))));
    for outcome in join_all(creates.iter().map(|create| store.create(&later, create))).await {
        assert!(outcome.unwrap_err().to_string().contains("maxmemory"));
    }
}

#[tokio::test]
async fn a_large_write_goes_alone() {
    let (server, call) = (Redis::start(), now());
    let store = open(&server.url(), "batches").await;
    let records = insert_many(&store, &call, 3, |n| header(&call, &format!("u{n}"))).await;
    let merges = [(0, 1), (1, 20_000), (2, 1)].map(|(n, bytes)| {
        Merge::new(&records[n], [("a".to_owned(), Some("x".repeat(bytes)))].into(), 99_999)
    });
    scripts_run(&server);
    for merged in join_all(merges.iter().map(|merge| store.merge(&call, merge))).await {
        assert_eq!(merged.unwrap(), MergeOutcome::Merged);
    }
    assert_eq!(scripts_run(&server), 2);
}
