use std::sync::Arc;
use std::time::Duration;

use session_policy_core::Reason;
use session_policy_core::store::{Create, Eviction, Index, Store, StoreOptions};
use session_policy_redis::RedisStore;
use session_policy_tests::servers::redis::{Cluster, Redis, Sentinel};

use super::scene::*;

/// A store with the default deadline.
async fn impatient(url: &str) -> Arc<RedisStore> {
    Arc::new(eventually(async || RedisStore::connect(url, &StoreOptions::default()).await).await)
}

macro_rules! recovers {
    ($($name:ident: $servers:ty),*) => {$(
        #[tokio::test(flavor = "multi_thread")]
        async fn $name() {
            let (servers, call) = (<$servers>::start(), now());
            let record = insert(&*open(&servers.url(), "sessions").await, &call, header(&call, "ann")).await;
            let store = impatient(&servers.url()).await;
            let outages: [(fn(&$servers), fn(&$servers)); 2] =
                [(<$servers>::freeze, <$servers>::thaw), (<$servers>::stop, <$servers>::restart)];
            for (begin, end) in outages {
                let watch = Watch::start(&store).await.unwrap();
                begin(&servers);
                let (load, ping, ()) = tokio::join!(store.load(record.id), store.ping(), watch.fails());
                assert!(load.is_err() && ping.is_err());
                end(&servers);
                assert_eq!(eventually(async || store.load(record.id).await).await.unwrap(), record);
            }
            let mut watch = Watch::start(&store).await.unwrap();
            eventually(async || store.end(&call, &[record.id], &Reason::USER_LOGOUT).await).await;
            watch.hears_of(record.id).await;
        }
    )*};
}

recovers!(
    a_node_serves_again_after_a_freeze_and_a_restart: Redis,
    sentinel_serves_again_after_a_freeze_and_a_restart: Sentinel,
    a_cluster_serves_again_after_a_freeze_and_a_restart: Cluster
);

#[tokio::test]
async fn the_first_call_after_a_restart_succeeds() {
    let (server, call) = (Redis::start(), now());
    let store = open(&server.url(), "restart").await;
    let record = insert(&store, &call, header(&call, "ann")).await;
    server.restart();
    assert_eq!(store.load(record.id).await.unwrap(), Some(record));
}

#[tokio::test]
async fn a_flushed_script_cache_fails_no_call() {
    let (cluster, call) = (Cluster::shared(), now());
    let store = open(&cluster.url(), "flushed").await;
    for _ in 0..3 {
        let login = login(&call, "ann", limit(1, Eviction::Oldest));
        assert!(is_written(&store.create(&call, &login).await.unwrap()));
        assert_eq!(listed(&store, &call, by(Index::Subject, "ann")).await, ids(&[login.record]));
        cluster.masters().iter().for_each(|master| master.query(&["SCRIPT", "FLUSH"]));
    }
}

#[tokio::test]
async fn a_server_that_is_out_of_memory_still_ends_sessions() {
    let (server, call) = (Redis::start(), now());
    let store = open(&server.url(), "full").await;
    let record = insert(&store, &call, header(&call, "ann")).await;
    server.query::<()>(&["CONFIG", "SET", "maxmemory", "1"]);
    store.create(&call, &login(&call, "bob", limit(1, Eviction::Never))).await.unwrap_err();
    store.end(&call, &[record.id], &Reason::USER_LOGOUT).await.unwrap();
    assert!(store.load(record.id).await.unwrap().unwrap().was_ended_by(&call));
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_failover_nothing_is_read_from_the_old_master() {
    let (servers, call) = (Sentinel::start(), now());
    let store = open(&servers.url(), "failover").await;
    let record = insert(&store, &call, header(&call, "ann")).await;
    let (old, watch) = (servers.masters()[0], Watch::start(&store).await.unwrap());
    servers.failover();

    let other = open(&servers.url(), "failover").await;
    other.end(&call, &[record.id], &Reason::USER_LOGOUT).await.unwrap();
    watch.fails().await;
    assert_ne!(servers.masters()[0].port(), old.port());
    assert!(store.load(record.id).await.unwrap().unwrap().ending.is_some());

    let mut watch = Watch::start(&store).await.unwrap();
    let next = insert(&store, &call, header(&call, "ann")).await;
    assert_eq!(other.end(&call, &[next.id], &Reason::USER_LOGOUT).await.unwrap().len(), 1);
    watch.hears_of(next.id).await;
}

/// It could be a replaced master that has come back from a crash.
#[tokio::test]
async fn a_new_connection_to_the_master_is_not_used_on_the_sentinels_earlier_word() {
    let (servers, call) = (Sentinel::start(), now());
    let (master, store) = (servers.masters()[0], impatient(&servers.url()).await);
    let create = Create::new(record(&call, header(&call, "ann")));
    // The lease runs in real time, and this is to begin a new one.
    tokio::time::sleep(Duration::from_millis(250)).await;
    eventually(async || store.ping().await).await;
    servers.sentinel().stop();
    master.query::<()>(&["CLIENT", "KILL", "TYPE", "normal"]);
    store.create(&call, &create).await.unwrap_err();
    assert!(!master.dump().contains(&create.record.id.to_string()));
}

#[tokio::test]
async fn one_sentinel_that_answers_is_enough_and_none_is_an_outage() {
    let (servers, frozen, call) = (Sentinel::start(), Redis::start_sentinel(""), now());
    frozen.freeze();
    let url = servers.url().replace("://", &format!("://{},", frozen.address()));
    let store = impatient(&url).await;
    let record = insert(&*open(&url, "sessions").await, &call, header(&call, "ann")).await;
    assert!(eventually(async || store.load(record.id).await).await.is_some());
    servers.sentinel().stop();
    tokio::time::timeout(MINUTE, async { while store.load(record.id).await.is_ok() {} })
        .await
        .unwrap();
}

#[tokio::test]
async fn watching_a_cluster_fails_when_any_master_drops_the_subscription() {
    let cluster = Cluster::start();
    let store = open(&cluster.url(), "dropped").await;
    for master in cluster.masters() {
        let watch = Watch::start(&store).await.unwrap();
        master.query::<()>(&["CLIENT", "KILL", "TYPE", "pubsub"]);
        watch.fails().await;
    }
}

#[tokio::test]
async fn a_master_that_died_is_followed_by_the_one_that_sentinel_promotes() {
    let (servers, call) = (Sentinel::start(), now());
    let store = open(&servers.url(), "died").await;
    let old = servers.masters()[0];
    let record = insert(&store, &call, header(&call, "ann")).await;
    let replicated = redis::pipe().set("mark", 1).ignore().cmd("WAIT").arg(1).arg(30_000).clone();
    assert_eq!(replicated.query::<(u8,)>(&mut old.connection().unwrap()).unwrap(), (1,));
    old.stop();
    store.load(record.id).await.unwrap_err();
    servers.failover();
    assert_eq!(eventually(async || store.load(record.id).await).await, Some(record));
    insert(&store, &call, header(&call, "ann")).await;
}
