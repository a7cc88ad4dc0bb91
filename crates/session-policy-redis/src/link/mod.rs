//! The way to the masters, whatever the topology.

pub(crate) mod cluster;
pub(crate) mod endpoint;
pub(crate) mod line;
pub(crate) mod role;
pub(crate) mod sentinel;
mod tls;
pub(crate) mod url;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use redis::{
    Cmd, ConnectionAddr, FromRedisValue, IntoConnectionInfo, RedisConnectionInfo, RedisError,
    RedisResult, Value,
};
use session_policy_core::store::StoreError;

use self::url::{Login, Place, Url};
use cluster::Cluster;
use endpoint::Endpoint;
use line::{Line, Server, To};
use role::Mode;
use sentinel::Sentinels;
use tls::Tls;

/// How many commands one call keeps in flight, so that a bulk call does not hold up the others.
pub(crate) const IN_FLIGHT: usize = 128;

pub(crate) struct Link {
    way: Way,
    /// Set once a server that calls itself standalone has refused a script for its keys' slots.
    is_sharded: AtomicBool,
}

enum Way {
    Fixed(Arc<Line>),
    Sentinel(Box<Sentinels>),
}

impl Link {
    pub(crate) fn to(server: Server, deadline: Duration) -> Self {
        Self { way: Way::Fixed(Arc::new(Line::new(server, deadline))), is_sharded: false.into() }
    }

    pub(crate) fn through(sentinels: Sentinels) -> Self {
        Self { way: Way::Sentinel(Box::new(sentinels)), is_sharded: false.into() }
    }

    pub(crate) fn from_url(
        url: &Url,
        absent_key: String,
        deadline: Duration,
    ) -> Result<Self, StoreError> {
        let tls = url.tls.as_ref().map(Tls::new).transpose()?.map(Arc::new);
        let endpoint = |address: ConnectionAddr, login: &Login, database| {
            let mut settings = RedisConnectionInfo::default().set_db(database);
            settings = login.user.iter().fold(settings, RedisConnectionInfo::set_username);
            settings = login.password.iter().fold(settings, RedisConnectionInfo::set_password);
            let info = address.into_connection_info().map_err(failure)?;
            Ok::<_, StoreError>(Endpoint {
                info: info.set_redis_settings(settings),
                tls: tls.clone(),
            })
        };
        let nowhere = || ConnectionAddr::Tcp(String::new(), 0);
        let master = endpoint(nowhere(), &url.login, url.database)?;
        let server = match &url.place {
            Place::Node(address) => Server::Master(master.at(address.clone()), absent_key),
            Place::Socket(path) => {
                let socket = endpoint(ConnectionAddr::Unix(path.clone()), &url.login, url.database);
                Server::Master(socket?, absent_key)
            }
            Place::Cluster(nodes) => {
                Server::Cluster(Box::new(Cluster::new(master, nodes, deadline).map_err(failure)?))
            }
            Place::Sentinel { sentinels, name } => {
                let sentinel = endpoint(nowhere(), &url.sentinel_login, 0)?;
                let all = sentinels.iter().map(|address| sentinel.at(address.clone())).collect();
                let sentinels = Sentinels::new(all, name.clone(), master, absent_key, deadline);
                return Ok(Self::through(sentinels));
            }
        };
        Ok(Self::to(server, deadline))
    }

    pub(crate) async fn line(&self) -> RedisResult<Arc<Line>> {
        match &self.way {
            Way::Fixed(line) => Ok(line.clone()),
            Way::Sentinel(sentinels) => sentinels.master().await,
        }
    }

    pub(crate) fn is_cluster(&self) -> bool {
        matches!(&self.way, Way::Fixed(line) if matches!(line.server, Server::Cluster(_)))
    }

    /// Whether one command may name any keys. A proxy that shards might send it to the first key's
    /// node without a word, so this takes a server that says that it stands alone.
    pub(crate) fn is_one_node(&self) -> bool {
        let master = match &self.way {
            Way::Fixed(line) => line.master(),
            Way::Sentinel(sentinels) => sentinels.latest().and_then(|line| line.master()),
        };
        matches!(master, Some((_, Mode::Standalone))) && !self.is_sharded.load(Relaxed)
    }

    /// Takes the reply to a command with several keys. `None` means that it did not run, because the
    /// server shards after all, as some hosted ones do behind one address.
    pub(crate) fn unless_sharded(
        &self,
        reply: RedisResult<Value>,
    ) -> Result<Option<Value>, StoreError> {
        let is_about_slots = |error: &RedisError| {
            error.code() == Some("CROSSSLOT") || error.detail().is_some_and(|d| d.contains("slot"))
        };
        match reply {
            Err(error) if is_about_slots(&error) => {
                self.is_sharded.store(true, Relaxed);
                Ok(None)
            }
            reply => reply.map(Some).map_err(failure),
        }
    }

    pub(crate) async fn send(&self, command: &Cmd, to: To<'_>) -> RedisResult<Value> {
        self.line().await?.send(command, to).await
    }

    pub(crate) async fn query<T: FromRedisValue>(
        &self,
        command: &Cmd,
        to: To<'_>,
    ) -> Result<T, StoreError> {
        parse(self.send(command, to).await.map_err(failure)?)
    }
}

/// Runs commands side by side, and gives their results in order.
pub(crate) async fn all<T, F: Future<Output = Result<T, StoreError>>>(
    commands: Vec<F>,
) -> Result<Vec<T>, StoreError> {
    stream::iter(commands).buffered(IN_FLIGHT).try_collect().await
}

/// The driver's own error would quote the reply, which can be a record.
pub(crate) fn parse<T: FromRedisValue>(reply: Value) -> Result<T, StoreError> {
    T::from_redis_value(reply).map_err(|_| StoreError::new("Redis gave an unexpected reply"))
}

pub(crate) fn failure(error: RedisError) -> StoreError {
    // A server that does not know a command quotes its arguments, which can be a password.
    let text = error.to_string();
    let text = text.split(", with args").next().unwrap_or_default();
    StoreError::new(format_args!("Redis: {text}"))
}
