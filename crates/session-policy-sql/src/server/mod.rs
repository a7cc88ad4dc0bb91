//! Connections to a database server, which may restart, stall or fall silent in the middle of a call.

mod lease;
mod spares;

use std::sync::Arc;
use std::time::Duration;

use sqlx::pool::{PoolConnection, PoolOptions};
use sqlx::{ConnectOptions, Connection, Pool};
use tokio::sync::Semaphore;
use tokio::time::timeout;

pub(crate) use lease::Lease;
use spares::Spares;

/// Start-up has no request waiting on it, and so allows for a slow first connection.
pub(crate) const CONNECT_TIME: Duration = Duration::from_secs(10);
/// Some serverless servers sleep only once no connection is open.
const IDLE_TIME: Duration = Duration::from_secs(120);

/// What differs between the drivers of PostgreSQL and MySQL.
pub(crate) trait Server: sqlx::Database {
    /// The name of the store's Cargo feature.
    const FEATURE: &str;
    /// The URL's option that names the authorities to trust.
    const ROOT_OPTION: &'static str;
    /// Ends a transaction that was left open.
    const ROLLBACK: &str;
    /// Returns a row while a call of ours is in a wait that no time limit ends.
    const STALLED: &str;

    fn send(
        connection: &mut Self::Connection,
        request: Request<Self>,
    ) -> impl Future<Output = sqlx::Result<Reply<Self>>> + Send;

    fn judge(error: &sqlx::Error) -> Fault;
}

pub(crate) enum Request<S: Server> {
    /// Any number of statements in one message.
    Text(String),
    /// One statement with values. Inside a transaction that is safe behind any pooler.
    Bound(String, S::Arguments),
    /// The same in one round trip, for a connection that stays ours between transactions.
    Prepared(&'static str, S::Arguments),
}

pub(crate) struct Reply<S: Server> {
    pub(crate) rows: Vec<S::Row>,
    /// The sum of what each statement reports. PostgreSQL counts the rows of a `SELECT` too.
    pub(crate) changed: u64,
}

/// What an error says of the connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fault {
    /// The server has closed it, perhaps long ago.
    Closed,
    /// It is sound: the call ran into another, or out of time.
    Contention,
    /// Nothing. It is closed, which also gets us away from a server that was demoted.
    Unknown,
}

/// What a call does, which decides how long it can take and what it can leave behind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Work {
    /// It waits for no row and for no replica.
    Read,
    /// It commits or rolls back by itself.
    Write,
    /// It leaves a transaction open.
    Transaction,
}

/// A pool in which writes never take the last connections.
pub(crate) struct Connections<S: Server> {
    pub(crate) pool: Pool<S>,
    pub(crate) timeout: Duration,
    /// A commit waits for as long as a synchronous replica is away, and reads must go on meanwhile.
    writers: Arc<Semaphore>,
    spares: Option<Arc<Spares<PoolConnection<S>>>>,
}

impl<S: Server> Clone for Connections<S> {
    fn clone(&self) -> Self {
        Self {
            pool: self.pool.clone(),
            timeout: self.timeout,
            writers: self.writers.clone(),
            spares: self.spares.clone(),
        }
    }
}

impl<S: Server> Connections<S> {
    /// For a pool of the application's.
    pub(crate) fn shared(pool: Pool<S>, timeout: Duration) -> Self {
        let size = pool.options().get_max_connections().min(u16::MAX.into()) as usize;
        let writers = size.saturating_sub((size / 4).max(1)).max(1);
        Self { pool, timeout, writers: Arc::new(Semaphore::new(writers)), spares: None }
    }

    /// For a pool that nothing else uses.
    pub(crate) fn own(pool: Pool<S>, timeout: Duration) -> Self {
        let spares = Spares::new(|connection: PoolConnection<S>| drop(connection.detach()));
        Self { spares: Some(spares), ..Self::shared(pool, timeout) }
    }

    /// Sends a call's first message, again if the server had closed the connection. After a restart
    /// that is so for the whole pool.
    pub(crate) async fn start(
        &self,
        mut kept: Option<Lease<S>>,
        work: Work,
        request: impl Fn() -> sqlx::Result<Request<S>>,
    ) -> sqlx::Result<(Lease<S>, Reply<S>)> {
        let (mut retries, mut repeated) = (self.pool.size().max(1), false);
        loop {
            let mut lease = match kept.take() {
                Some(lease) => lease,
                None => Lease::acquire(self, work).await?,
            };
            lease.repeated = repeated;
            match lease.send(request()?).await {
                Err(error) if S::judge(&error) == Fault::Closed && retries > 0 => {
                    (retries, repeated) = (retries - 1, true);
                }
                result => return Ok((lease, result?)),
            }
        }
    }

    /// Whether the server is still holding up a call of ours. `None` if it does not say.
    async fn is_stalled(&self) -> Option<bool> {
        let request = || Request::Text(S::STALLED.into());
        let ask = async {
            if self.pool.options().get_max_connections() > 1 {
                return Ok(self.start(None, Work::Read, || Ok(request())).await?.1);
            }
            // The only connection is the one in question.
            S::send(&mut self.pool.connect_options().connect().await?, request()).await
        };
        Some(!timeout(self.timeout, ask).await.ok()?.ok()?.rows.is_empty())
    }
}

/// Makes a pool, once a first connection has shown that the settings work.
pub(crate) async fn pool<S: Server>(
    settings: <S::Connection as Connection>::Options,
    size: u16,
    limit: Duration,
) -> Result<Pool<S>, String> {
    // A pool would report a refused connection late, and as a mere time-out.
    // A server may close its end before TLS has said goodbye, so how the closing goes tells nothing.
    let first = async { settings.connect().await?.close().await.or(sqlx::Result::Ok(())) };
    match timeout(limit, first).await.map_err(|_| "no answer in time")? {
        Ok(()) => {
            // A call that met a dead connection is repeated, which saves a ping on all others.
            let pool = PoolOptions::new().test_before_acquire(false).acquire_timeout(limit);
            Ok(pool
                .max_connections(size.into())
                .idle_timeout(IDLE_TIME)
                .connect_lazy_with(settings))
        }
        Err(sqlx::Error::Tls(error)) if error.to_string().contains("built without TLS") => {
            Err(format!(
                "the URL asks for TLS, which is not built in: \
                 turn on the feature `{0}-aws-lc-rs` or `{0}-ring`",
                S::FEATURE
            ))
        }
        Err(error) => Err(with_way_out::<S>(error.to_string())),
    }
}

/// What rustls says of a certificate of X.509 version 1, which `openssl x509 -req` makes by default.
pub(crate) const OLD_CERTIFICATE: &str = "UnsupportedCertVersion";

fn with_way_out<S: Server>(problem: String) -> String {
    let unusable = [OLD_CERTIFICATE, "CaUsedAsEndEntity", "not valid for any names"];
    if unusable.iter().any(|words| problem.contains(words)) {
        format!(
            "{problem}; reissue the certificate as version 3, with `basicConstraints=CA:FALSE` and a \
             `subjectAltName`"
        )
    } else if problem.contains("UnknownIssuer") {
        format!("{problem}; give the certificate's authority as `{}`", S::ROOT_OPTION)
    } else {
        problem
    }
}
