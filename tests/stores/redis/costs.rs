//! What requests cost in round trips and commands. One thread, so that what is sent together leaves together.

use std::time::Duration;

use session_policy_core::store::{Merge, Record, Selection, Store};
use session_policy_core::{SessionId, Subject};
use session_policy_tests::servers::redis::{Cluster, Redis, Release};
use session_policy_tests::servers::relay::Relay;

use super::scene::*;

/// The commands since the last call, but for those that renew the role's lease: they go by real time.
fn commands(masters: &[&Redis]) -> usize {
    let all = masters.iter().flat_map(|master| master.take_commands());
    all.filter(|(name, _)| name != "hello").map(|(_, calls)| calls).sum()
}

async fn round_trips_are_the_fewest(url: &str, relay: &Relay) {
    // A Sentinel passes the relay too.
    relay.count_clients_that_say("costs:");
    let (store, call) = (open(url, "costs").await, now());
    let mut trips = Vec::new();
    // The first pass loads the scripts.
    for _ in 0..2 {
        trips.clear();
        relay.take_round_trips();
        let record = insert(&store, &call, header(&call, "ann")).await;
        trips.push(("a login", relay.take_round_trips()));
        let seen = store.load(record.id).await.unwrap().unwrap();
        trips.push(("a read", relay.take_round_trips()));
        assert!(store.touch(&after(&call, MINUTE), &seen, MINUTE).await.unwrap());
        trips.push(("activity", relay.take_round_trips()));
        let merge = Merge::new(&seen, [("a".to_owned(), Some("1".to_owned()))].into(), 100);
        store.merge(&call, &merge).await.unwrap();
        trips.push(("a write", relay.take_round_trips()));
    }
    tokio::time::sleep(Duration::from_secs(1)).await;
    store.load(SessionId::random()).await.unwrap();
    trips.push(("a read after the role's lease has run out", relay.take_round_trips()));
    assert!(trips.iter().all(|(_, trips)| *trips == 1), "{trips:?}");
}

#[tokio::test]
async fn a_login_a_read_activity_and_a_write_are_one_round_trip_each_on_a_node() {
    let server = Redis::start();
    let (relay, url) = Relay::before(&server.url());
    round_trips_are_the_fewest(&url, &relay).await;
}

#[tokio::test]
async fn they_are_one_round_trip_each_to_the_master_behind_sentinel() {
    let server = Redis::start();
    let relay = Relay::to(server.port());
    let sentinel =
        Redis::start_sentinel(&format!("sentinel monitor main 127.0.0.1 {} 1", relay.port()));
    let url = format!("redis+sentinel://{}/main", sentinel.address());
    round_trips_are_the_fewest(&url, &relay).await;
}

#[tokio::test]
async fn a_write_swaps_the_data_also_after_activity_and_after_a_merge_on_the_server() {
    let server = Redis::start();
    let (store, call) = (open(&server.url(), "costs").await, now());
    let record = insert(&store, &call, header(&call, "ann")).await;
    assert!(store.touch(&after(&call, MINUTE), &record, MINUTE).await.unwrap());
    let set = |key: &str| [(key.to_owned(), Some("a/b".to_owned()))].into();
    store.merge(&call, &Merge::new(&record, set("z"), 100)).await.unwrap();
    for key in ["a", "b"] {
        let seen = store.load(record.id).await.unwrap().unwrap();
        commands(&[&server]);
        store.merge(&call, &Merge::based_on(&seen, set(key), 100)).await.unwrap();
        // The script, with one GET, the notice and the SET.
        assert_eq!(commands(&[&server]), 4);
    }
    assert_eq!(store.load(record.id).await.unwrap().unwrap().data.len(), 3);
}

/// The commands of a request that notes activity, its own read included, averaged over an hour of
/// one a minute. The session is in three indexes: its subject's, its device's and that of all.
async fn commands_of_activity(url: &str, masters: &[&Redis]) -> f64 {
    let (store, start) = (open(url, "costs").await, now());
    let mut cost = 0;
    // The first pass loads the scripts.
    for _ in 0..2 {
        let id =
            insert(&store, &start, header(&start, "ann").subject(Subject::new("ann"))).await.id;
        commands(masters);
        for minute in 1..=60 {
            let seen = store.load(id).await.unwrap().unwrap();
            assert!(store.touch(&after(&start, minute * MINUTE), &seen, MINUTE).await.unwrap());
        }
        cost = commands(masters);
    }
    cost as f64 / 60.0
}

#[tokio::test]
async fn a_request_with_activity_averages_under_eight_commands_on_a_node_and_on_a_cluster() {
    let (server, cluster) = (Redis::start(), Cluster::start());
    let on_a_node = commands_of_activity(&server.url(), &[&server]).await;
    let on_a_cluster = commands_of_activity(&cluster.url(), &cluster.masters()).await;
    println!("{on_a_node:.2} on a node, {on_a_cluster:.2} on a cluster");
    assert!(on_a_node < 8.0 && on_a_cluster < 8.0, "{on_a_node} and {on_a_cluster}");
}

/// How often an idle instance makes these calls is tested with the sweeper.
#[tokio::test]
async fn sweeping_and_counting_an_empty_store_are_one_command_each_or_one_a_shard() {
    let (server, cluster) = (Redis::start(), Cluster::start());
    for (url, masters, each) in
        [(server.url(), vec![&server], 1), (cluster.url(), cluster.masters(), 64)]
    {
        let store = open(&url, "costs").await;
        commands(&masters);
        assert!(!store.sweep(&now(), 100).await.unwrap().more);
        assert_eq!(commands(&masters), each);
        assert_eq!(store.count(&now(), Selection::All).await.unwrap(), 0);
        assert_eq!(commands(&masters), each);
    }
}

#[tokio::test]
async fn a_write_that_keeps_the_length_is_made_in_place_and_changes_nothing_else() {
    for release in Release::ALL {
        let (server, call) = (Redis::start_release(release, ""), now());
        let store = open(&server.url(), "costs").await;
        let record = insert(&store, &call, header(&call, "ann")).await;
        assert!(store.touch(&after(&call, MINUTE), &record, MINUTE).await.unwrap());
        // The tenth write makes the revision longer, by as much as it makes the value shorter.
        let values = ["aa", "bb", "é", "ccc", "d", "e", "ff", "gg", "hh", "i", "j"];
        let mut in_place = Vec::new();
        for value in values {
            let seen = store.load(record.id).await.unwrap().unwrap();
            let merge = Merge::based_on(&seen, [("a".to_owned(), Some(value.into()))].into(), 100);
            store.merge(&call, &merge).await.unwrap();
            in_place.extend(server.take_commands().contains_key("setrange").then_some(value));
            let mut expected = Record::clone(&seen);
            expected.apply_merge(&merge);
            assert_eq!(store.load(record.id).await.unwrap().as_deref(), Some(&expected));
        }
        assert_eq!(in_place, ["bb", "é", "e", "gg", "hh", "i", "j"], "{release:?}");
        assert!(server.query::<i64>(&["PTTL", &format!("costs:r:{}", record.id)]) > 0);
    }
}
