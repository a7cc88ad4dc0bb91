//! One multiplexed connection, opened on demand and replaced when it fails.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{BoxFuture, join, try_join_all};
use parking_lot::Mutex;
use redis::cluster_async::ClusterConnection;
use redis::cluster_routing::{
    MultipleNodeRoutingInfo, ResponsePolicy, Route, RoutingInfo, SingleNodeRoutingInfo, SlotAddr,
};
use redis::{
    AsyncConnectionConfig, Cmd, ErrorKind, Pipeline, RedisError, RedisResult, ServerErrorKind,
    Value,
};

use super::cluster::{Cluster, ClusterNode, master_ids};
use super::endpoint::{Endpoint, Node, Protection};
use super::role::{Mastership, Mode, Question, is_from_replica};
use super::url::Address;

pub(crate) enum Server {
    /// With a key of ours that never exists, for [`Question::Write`].
    Master(Endpoint, String),
    Sentinel(Endpoint),
    Cluster(Box<Cluster>),
}

/// Where in a cluster a command goes. Elsewhere there is only one place.
#[derive(Clone, Copy)]
pub(crate) enum To<'a> {
    /// The master of this key, even if the client is set to read from replicas.
    Key(&'a str),
    /// One of [`Line::masters`].
    Master(&'a str),
    /// Every master. A cluster replies with a map by address.
    Masters,
}

impl To<'_> {
    pub(crate) fn routing(self) -> RoutingInfo {
        RoutingInfo::SingleNode(match self {
            Self::Key(key) => {
                SingleNodeRoutingInfo::SpecificNode(Route::with_key(key, SlotAddr::Master))
            }
            Self::Master(address) => {
                let (host, port) = split_address(address);
                SingleNodeRoutingInfo::ByAddress { host, port }
            }
            Self::Masters => {
                let policy = Some(ResponsePolicy::Special);
                return RoutingInfo::MultiNode((MultipleNodeRoutingInfo::AllMasters, policy));
            }
        })
    }
}

fn split_address(address: &str) -> Address {
    let (host, port) = address.rsplit_once(':').unwrap_or_default();
    (host.trim_matches(['[', ']']).to_owned(), port.parse().unwrap_or(0))
}

enum Connection {
    Master(Node, Mastership),
    Sentinel(Node),
    /// With the ids of the masters that it began with.
    Cluster(ClusterConnection<ClusterNode>, BTreeSet<Vec<u8>>),
}

/// Says whether a server that has just been connected to is still the one to use.
type Check = Box<dyn Fn() -> BoxFuture<'static, RedisResult<()>> + Send + Sync>;

pub(crate) struct Line {
    pub(crate) server: Server,
    check: Option<Check>,
    open: Mutex<Option<Arc<Connection>>>,
    dialing: tokio::sync::Mutex<()>,
    pub(crate) timeout: Duration,
}

impl Line {
    /// `deadline` is the caller's. A line gives up a little sooner: otherwise the caller would always
    /// drop the call first, and a connection that has gone silent would never be replaced.
    pub(crate) fn new(server: Server, deadline: Duration) -> Self {
        let timeout = deadline - deadline / 10;
        Self { server, check: None, open: Mutex::default(), dialing: Default::default(), timeout }
    }

    /// No command is sent on a new connection until it has passed `check`.
    pub(super) fn checked_by(self, check: Check) -> Self {
        Self { check: Some(check), ..self }
    }

    /// How to connect to one of [`Line::masters`]. `None` behind an application's cluster client.
    pub(crate) fn endpoint(&self, master: &str) -> Option<Endpoint> {
        match &self.server {
            Server::Master(endpoint, _) | Server::Sentinel(endpoint) => Some(endpoint.clone()),
            Server::Cluster(cluster) => Some(cluster.template.as_ref()?.at(split_address(master))),
        }
    }

    /// `None` if that is not known, or no network is crossed.
    pub(crate) fn protection(&self) -> Option<Protection> {
        self.endpoint("")?.protection()
    }

    /// What the master at the other end has told of itself, while there is a connection to one.
    pub(crate) fn master(&self) -> Option<(Question, Mode)> {
        match self.open.lock().as_deref()? {
            Connection::Master(_, role) => Some((role.question, role.mode)),
            _ => None,
        }
    }

    /// Fails unless the server is a master now, whatever its lease says.
    pub(crate) async fn confirm_role(&self) -> RedisResult<()> {
        let confirm = |connection: Arc<Connection>| async move {
            match &*connection {
                Connection::Master(node, role) => role.renew(&node.connection).await,
                _ => Ok(()),
            }
        };
        self.run(confirm).await
    }

    pub(crate) async fn send(&self, command: &Cmd, to: To<'_>) -> RedisResult<Value> {
        self.run(|connection| async move { connection.send(command, to).await }).await
    }

    /// The keys' values, in order. A key that holds anything but a string gives no bytes.
    pub(crate) async fn get(&self, keys: &[String]) -> RedisResult<Vec<Option<Vec<u8>>>> {
        self.run(|connection| async move { connection.get(keys).await }).await
    }

    /// Does `work`, and once more on a new connection if the old one turns out to be closed or to
    /// lead to a replica. The new one looks the host name up again.
    async fn run<T, F: Future<Output = RedisResult<T>>>(
        &self,
        work: impl Fn(Arc<Connection>) -> F,
    ) -> RedisResult<T> {
        let mut may_repeat = true;
        loop {
            let open = self.open.lock().clone();
            let connection = match open {
                Some(connection) => connection,
                None => self.reconnect_in_time().await?,
            };
            let error = match self.in_time(connection.under_lease(work(connection.clone()))).await {
                Err(error) if spoils_connection(&error) => error,
                reply => return reply,
            };
            self.close(&connection);
            if error.is_timeout() || !std::mem::take(&mut may_repeat) {
                return Err(error);
            }
        }
    }

    /// A cluster's masters' addresses, in order, once each has answered. Elsewhere, one that is empty.
    pub(crate) async fn masters(&self) -> RedisResult<Vec<String>> {
        if !matches!(self.server, Server::Cluster(_)) {
            return Ok(vec![String::new()]);
        }
        let Value::Map(replies) = self.send(&redis::cmd("PING"), To::Masters).await? else {
            return Ok(vec![String::new()]);
        };
        let addresses = replies.into_iter().map(|(address, _)| redis::from_redis_value(address));
        let mut addresses = addresses.collect::<Result<Vec<String>, _>>()?;
        addresses.sort();
        Ok(addresses)
    }

    /// Starts afresh if a cluster has other masters now. The driver itself finds out only when a
    /// command is redirected, which on an idle instance is never.
    pub(crate) async fn follow_masters(&self) -> RedisResult<()> {
        let Some(connection) = self.open.lock().clone() else { return Ok(()) };
        if let Connection::Cluster(nodes, masters) = &*connection
            && self.in_time(master_ids(nodes.clone())).await? != *masters
        {
            self.close(&connection);
        }
        Ok(())
    }

    fn close(&self, connection: &Arc<Connection>) {
        self.open.lock().take_if(|open| Arc::ptr_eq(open, connection));
    }

    pub(crate) async fn in_time<T>(
        &self,
        work: impl Future<Output = RedisResult<T>>,
    ) -> RedisResult<T> {
        let late = |_| Err(io::Error::new(io::ErrorKind::TimedOut, "no answer in time").into());
        tokio::time::timeout(self.timeout, work).await.unwrap_or_else(late)
    }

    /// The box hides the driver's futures, which nest too deeply for the compiler to follow from every caller.
    fn reconnect_in_time(&self) -> BoxFuture<'_, RedisResult<Arc<Connection>>> {
        Box::pin(self.in_time(self.reconnect()))
    }

    async fn reconnect(&self) -> RedisResult<Arc<Connection>> {
        let _turn = self.dialing.lock().await;
        if let Some(connection) = self.open.lock().clone() {
            return Ok(connection);
        }
        let connection = Arc::new(self.dial().await?);
        if let Some(check) = &self.check {
            check().await?;
        }
        *self.open.lock() = Some(connection.clone());
        Ok(connection)
    }

    async fn dial(&self) -> RedisResult<Connection> {
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        Ok(match &self.server {
            Server::Master(endpoint, absent_key) => {
                let node = endpoint.connect(config).await?;
                let role = Mastership::establish(&node.connection, absent_key).await?;
                Connection::Master(node, role)
            }
            Server::Sentinel(endpoint) => Connection::Sentinel(endpoint.connect(config).await?),
            Server::Cluster(cluster) => {
                let nodes = cluster.client.get_async_generic_connection().await?;
                let masters = master_ids(nodes.clone()).await?;
                Connection::Cluster(nodes, masters)
            }
        })
    }
}

impl Connection {
    /// A cluster needs no lease: a node that was replaced redirects.
    async fn under_lease<T>(&self, work: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
        match self {
            Self::Master(node, role) if role.is_due() => {
                let (renewed, reply) = Box::pin(join(role.renew(&node.connection), work)).await;
                renewed.and(reply)
            }
            _ => work.await,
        }
    }

    async fn send(&self, command: &Cmd, to: To<'_>) -> RedisResult<Value> {
        let reply = match self {
            Self::Master(node, _) | Self::Sentinel(node) => {
                node.connection.clone().send_packed_command(command).await
            }
            Self::Cluster(nodes, _) => {
                nodes.clone().route_command(command.clone(), to.routing()).await
            }
        };
        reply?.extract_error()
    }

    async fn get(&self, keys: &[String]) -> RedisResult<Vec<Option<Vec<u8>>>> {
        let value = |reply: RedisResult<Value>| match reply {
            Ok(Value::BulkString(value)) => Ok(Some(value)),
            Ok(Value::Nil) => Ok(None),
            Err(error) if error.code() != Some("WRONGTYPE") => Err(error),
            _ => Ok(Some(Vec::new())),
        };
        let Self::Master(node, _) = self else {
            let get = async |key: &String| value(self.send(&Cmd::get(key), To::Key(key)).await);
            return try_join_all(keys.iter().map(get)).await;
        };
        // Not MGET, to which a key of another type looks like a missing one.
        let mut gets = Pipeline::with_capacity(keys.len());
        for key in keys {
            let mut get = Cmd::with_capacity(2, "GET".len() + key.len());
            get.arg("GET").arg(key);
            gets.add_command(get);
        }
        let replies = node.connection.clone().send_packed_commands(&gets, 0, keys.len()).await?;
        replies.into_iter().map(|reply| value(reply.extract_error())).collect()
    }
}

fn spoils_connection(error: &RedisError) -> bool {
    error.is_io_error()
        || error.is_unrecoverable_error()
        || is_from_replica(error)
        || error.kind() == ErrorKind::Server(ServerErrorKind::Moved)
}
