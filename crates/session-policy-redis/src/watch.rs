//! Notices of changes, which the scripts publish in the same step as the change.
//!
//! A cluster's bus can lose a message without a sign, so there is a subscription on each master. A
//! heartbeat goes the way of a notice: in through the connection for commands, out through the
//! subscription. Its arrival shows that all earlier notices from that master have arrived.

use std::collections::HashSet;
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use futures_util::stream::{self, BoxStream, StreamExt};
use redis::cluster::{ClusterClient, ClusterConfig};
use redis::{ErrorKind, Msg, PushKind, RedisError, RedisResult, Value};
use session_policy_core::SessionId;
use session_policy_core::store::{Selection, Watcher};
use tokio::sync::mpsc;

use crate::keys::Keys;
use crate::link::Link;
use crate::link::line::{Line, Server, To};
use crate::scripts;

const BEAT_EVERY: Duration = Duration::from_millis(400);
const BEAT_WITHIN: Duration = Duration::from_millis(1500);

/// A master's address, and the channel of its heartbeat.
type Source = (String, String);

fn lost(why: &'static str) -> RedisError {
    (ErrorKind::Client, why).into()
}

struct Subscription {
    line: Arc<Line>,
    sources: Vec<Source>,
    /// Those of all masters. It ends when any connection does, and never resubscribes.
    messages: BoxStream<'static, Msg>,
}

/// Why there are no notices, for as long as the set-up stays as it is.
pub(crate) enum NoNotices {
    Refused,
    NeedsResp3,
}

/// Subscribes, and sees whether a heartbeat comes through.
pub(crate) async fn probe(link: &Link, keys: &Keys) -> RedisResult<Result<(), NoNotices>> {
    let Subscription { line, sources, mut messages } = match subscribe(link, keys).await? {
        Ok(subscription) => subscription,
        Err(none) => return Ok(Err(none)),
    };
    let Some((master, channel)) = sources.first() else { return Ok(Ok(())) };
    line.send(redis::cmd("PUBLISH").arg(channel).arg(""), To::Master(master)).await?;
    let mut beats = messages.by_ref().filter(|it| ready(it.get_channel_name() == channel));
    let heard = tokio::time::timeout(line.timeout / 4, beats.next()).await;
    Ok(heard.ok().flatten().map(drop).ok_or(NoNotices::Refused))
}

async fn subscribe(link: &Link, keys: &Keys) -> RedisResult<Result<Subscription, NoNotices>> {
    if !scripts_may_publish(link, keys).await? {
        return Ok(Err(NoNotices::Refused));
    }
    let line = link.line().await?;
    let source = |master| (master, keys.new_heartbeat());
    let sources: Vec<Source> = line.masters().await?.into_iter().map(source).collect();
    match line.in_time(messages(&line, keys.channel(), &sources)).await {
        Ok(messages) => Ok(Ok(Subscription { line, sources, messages })),
        Err(error) if needs_resp3(&error) => Ok(Err(NoNotices::NeedsResp3)),
        Err(error) if is_refusal(&error) => Ok(Err(NoNotices::Refused)),
        Err(error) => Err(error),
    }
}

/// A heartbeat does not show this. Where `PUBLISH` is sharded it works alone, and fails in a script
/// whose key is on another node, so a cluster is tried with keys of many slots.
async fn scripts_may_publish(link: &Link, keys: &Keys) -> RedisResult<bool> {
    let channels = &(keys.channel(), keys.new_heartbeat());
    let announce = |shard| async move {
        scripts::ANNOUNCE.send(link, &keys.set(Selection::All, shard), channels).await
    };
    let tries = if link.is_cluster() { 16 } else { 1 };
    let refusals = try_join_all((0..tries).map(announce)).await?;
    Ok(refusals.iter().all(|refusal| *refusal == Value::Nil))
}

pub(crate) async fn watch(link: &Link, keys: &Keys, watcher: Arc<dyn Watcher>) -> RedisResult<()> {
    let Ok(Subscription { line, sources, mut messages }) = subscribe(link, keys).await? else {
        return Ok(());
    };
    let (heard, mut beats) = mpsc::unbounded_channel();
    let relay = async {
        while let Some(message) = messages.next().await {
            if message.get_channel_name() != keys.channel() {
                let _ = heard.send(message.get_channel_name().to_owned());
            } else if let Some(id) = id_in(&message) {
                watcher.changed(id);
            }
        }
        Err(lost("the subscription was closed"))
    };
    let check = async {
        let mut ready = Some(&watcher);
        loop {
            let beat = tokio::time::timeout(BEAT_WITHIN, beat(link, &line, &sources, &mut beats));
            beat.await.map_err(|_| lost("a heartbeat did not come back"))??;
            if let Some(watcher) = ready.take() {
                watcher.ready();
            }
            tokio::time::sleep(BEAT_EVERY).await;
        }
    };
    tokio::select! {
        result = relay => result,
        result = check => result,
    }
}

async fn beat(
    link: &Link,
    line: &Arc<Line>,
    sources: &[Source],
    beats: &mut mpsc::UnboundedReceiver<String>,
) -> RedisResult<()> {
    line.follow_masters().await?;
    let is_same_line = Arc::ptr_eq(line, &link.line().await?);
    let masters: Vec<String> = sources.iter().map(|source| source.0.clone()).collect();
    if !is_same_line || line.masters().await? != masters {
        return Err(lost("the masters have changed"));
    }
    let mut awaited = HashSet::new();
    let mut sends = Vec::new();
    for (master, channel) in sources {
        awaited.insert(channel);
        sends.push(async move {
            line.send(redis::cmd("PUBLISH").arg(channel).arg(""), To::Master(master)).await
        });
    }
    try_join_all(sends).await?;
    while !awaited.is_empty() {
        awaited.remove(&beats.recv().await.ok_or_else(|| lost("the subscription was closed"))?);
    }
    Ok(())
}

fn needs_resp3(error: &RedisError) -> bool {
    matches!(error.kind(), ErrorKind::InvalidClientConfig | ErrorKind::RESP3NotSupported)
        && error.to_string().contains("RESP3")
}

fn is_refusal(error: &RedisError) -> bool {
    let says = |words| error.detail().is_some_and(|detail| detail.contains(words));
    error.code() == Some("NOPERM") || says("unknown command") || says("unsupported command")
}

fn id_in(message: &Msg) -> Option<SessionId> {
    str::from_utf8(message.get_payload_bytes()).ok()?.parse().ok()
}

async fn messages(
    line: &Line,
    channel: &str,
    sources: &[Source],
) -> RedisResult<BoxStream<'static, Msg>> {
    let mut streams = Vec::new();
    for (master, heartbeat) in sources {
        if let Some(endpoint) = line.endpoint(master) {
            streams.push(async move {
                let mut subscriber = endpoint.subscriber().await?;
                subscriber.subscribe(channel).await?;
                subscriber.subscribe(heartbeat).await?;
                let end = stream::iter([None]);
                RedisResult::Ok(subscriber.into_on_message().map(Some).chain(end).boxed())
            });
        } else if let Server::Cluster(cluster) = &line.server {
            return pushes(&cluster.client, channel, sources).await;
        }
    }
    let all = stream::select_all(try_join_all(streams).await?);
    Ok(all.scan((), |(), message| ready(message)).boxed())
}

/// The messages of an application's cluster client, which alone knows how to reach the nodes.
async fn pushes(
    cluster: &ClusterClient,
    channel: &str,
    sources: &[Source],
) -> RedisResult<BoxStream<'static, Msg>> {
    let (sender, pushes) = mpsc::unbounded_channel();
    let config = ClusterConfig::new().set_push_sender(sender);
    let mut connection = cluster.get_async_connection_with_config(config).await?;
    // Changes nothing, but is where the driver tells that the client does not speak RESP3.
    connection.unsubscribe(channel).await?;
    for (master, heartbeat) in sources {
        for channel in [channel, heartbeat] {
            let mut command = redis::cmd("SUBSCRIBE");
            command.arg(channel);
            connection
                .route_command(command, To::Master(master).routing())
                .await?
                .extract_error()?;
        }
    }
    let messages = stream::unfold((connection, pushes), |(connection, mut pushes)| async move {
        loop {
            let push = pushes.recv().await.filter(|push| push.kind != PushKind::Disconnection)?;
            if let Some(message) = Msg::from_push_info(push) {
                return Some((message, (connection, pushes)));
            }
        }
    });
    Ok(messages.boxed())
}
