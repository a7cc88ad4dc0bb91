//! Following the master that the Sentinels name.
//!
//! A replaced master can go on answering as one for many seconds, so a connection that works proves
//! nothing. The Sentinels' word is a short lease, and no command is sent without one. A master that crashed
//! can be back within that lease, believing that it is one still, so each new connection needs their word too.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::future::try_join;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use redis::sentinel::SentinelClient;
use redis::{ErrorKind, FromRedisValue, RedisResult};

use super::endpoint::Endpoint;
use super::line::{Line, Server, To};
use super::url::Address;

const LEASE: Duration = Duration::from_millis(250);
/// How long the first answer waits for a majority.
const STRAGGLERS: Duration = Duration::from_millis(50);

type Fields = HashMap<String, String>;

pub(crate) struct Sentinels {
    council: Arc<Council>,
    /// How to connect to a master, but for its address.
    template: Endpoint,
    absent_key: String,
    lease: Mutex<Option<Lease>>,
    asking: tokio::sync::Mutex<()>,
}

struct Lease {
    epoch: u64,
    address: Address,
    line: Arc<Line>,
    /// When the Sentinels were asked.
    since: Instant,
}

/// The Sentinels themselves.
struct Council {
    lines: Vec<Line>,
    name: String,
    deadline: Duration,
    /// They have named another master than the lease's.
    contradicted: AtomicBool,
}

/// The latest master that any of them has named.
struct Named {
    epoch: u64,
    address: Address,
    /// Whether most of them answered.
    has_majority: bool,
}

impl Sentinels {
    pub(crate) fn new(
        sentinels: Vec<Endpoint>,
        name: String,
        template: Endpoint,
        absent_key: String,
        deadline: Duration,
    ) -> Self {
        let line = |endpoint| Line::new(Server::Sentinel(endpoint), deadline);
        let lines = sentinels.into_iter().map(line).collect();
        Self {
            council: Arc::new(Council { lines, name, deadline, contradicted: false.into() }),
            template,
            absent_key,
            lease: Mutex::default(),
            asking: Default::default(),
        }
    }

    /// Learns from a client what it does not show: its master's name and the other Sentinels.
    pub(crate) async fn behind(
        mut client: SentinelClient,
        absent_key: String,
        deadline: Duration,
    ) -> RedisResult<Self> {
        let template = Endpoint::of(&client.async_get_client().await?);
        let first = Endpoint::of(&client.async_get_sentinel_client().await?);
        let line = Line::new(Server::Sentinel(first.clone()), deadline);
        let is_ours = |master: &Fields| {
            address_in(master).is_some_and(|at| template.at(at).info.addr() == template.info.addr())
        };
        let masters: Vec<Fields> = ask(&line, &["MASTERS"]).await?;
        let name = masters.into_iter().find(is_ours).and_then(|mut master| master.remove("name"));
        let name =
            name.ok_or((ErrorKind::InvalidClientConfig, "the client is not for a master"))?;
        let peers: Vec<Fields> = ask(&line, &["SENTINELS", &name]).await?;
        let mut all: Vec<_> = peers.iter().filter_map(address_in).map(|at| first.at(at)).collect();
        all.push(first);
        Ok(Self::new(all, name, template, absent_key, deadline))
    }

    pub(crate) async fn master(&self) -> RedisResult<Arc<Line>> {
        let wanted_at = Instant::now();
        let leased = |within| {
            let lease = self.lease.lock();
            let stands = !self.council.contradicted.load(Relaxed);
            Some(lease.as_ref().filter(|it| stands && wanted_at < it.since + within)?.line.clone())
        };
        if let Some(line) = leased(LEASE / 2) {
            return Ok(line);
        }
        // One call renews the lease early, and the others go on meanwhile.
        let _turn = match (self.asking.try_lock(), leased(LEASE)) {
            (Ok(turn), _) => turn,
            (Err(_), Some(line)) => return Ok(line),
            (Err(_), None) => self.asking.lock().await,
        };
        match leased(LEASE / 2) {
            Some(line) => Ok(line),
            None => Box::pin(self.renew()).await,
        }
    }

    /// The master that was named last, which no command may be sent to on that account.
    pub(super) fn latest(&self) -> Option<Arc<Line>> {
        Some(self.lease.lock().as_ref()?.line.clone())
    }

    async fn renew(&self) -> RedisResult<Arc<Line>> {
        let since = Instant::now();
        let Named { epoch, address, has_majority } = self.council.named().await?;
        let mut lease = self.lease.lock();
        let line = match &*lease {
            Some(old) if old.address == address => old.line.clone(),
            Some(old) if epoch < old.epoch && !has_majority => {
                return Err((ErrorKind::Client, "only outdated Sentinels answer").into());
            }
            _ => Arc::new(self.line_to(address.clone())),
        };
        *lease = Some(Lease { epoch, address, line: line.clone(), since });
        self.council.contradicted.store(false, Relaxed);
        Ok(line)
    }

    fn line_to(&self, address: Address) -> Line {
        let master = Server::Master(self.template.at(address.clone()), self.absent_key.clone());
        let council = self.council.clone();
        Line::new(master, council.deadline).checked_by(Box::new(move || {
            let (council, address) = (council.clone(), address.clone());
            Box::pin(async move {
                if council.named().await?.address == address {
                    return Ok(());
                }
                council.contradicted.store(true, Relaxed);
                Err((ErrorKind::Client, "the Sentinels name another master").into())
            })
        }))
    }
}

impl Council {
    async fn named(&self) -> RedisResult<Named> {
        let majority = self.lines.len() / 2 + 1;
        let mut asked: FuturesUnordered<_> = self.lines.iter().map(|l| self.view(l)).collect();
        let mut views = Vec::new();
        let mut error = (ErrorKind::EmptySentinelList, "no Sentinel was given").into();
        while views.len() < majority {
            let patience = if views.is_empty() { self.deadline } else { STRAGGLERS };
            match tokio::time::timeout(patience, asked.next()).await {
                Ok(Some(Ok(view))) => views.push(view),
                Ok(Some(Err(failed))) => error = failed,
                Ok(None) | Err(_) => break,
            }
        }
        let has_majority = views.len() >= majority;
        let (epoch, address) = views.into_iter().max().ok_or(error)?;
        Ok(Named { epoch, address, has_majority })
    }

    /// One Sentinel's configuration epoch and master. The address in the first reply stays the old
    /// one until a failover is over, while the second changes as soon as a replica is promoted.
    async fn view(&self, line: &Line) -> RedisResult<(u64, Address)> {
        let [details, address] = ["MASTER", "GET-MASTER-ADDR-BY-NAME"].map(|w| [w, &self.name]);
        let (master, address): (Fields, _) =
            try_join(ask(line, &details), ask(line, &address)).await?;
        let epoch = master.get("config-epoch").and_then(|epoch| epoch.parse().ok());
        Ok((epoch.unwrap_or(0), address))
    }
}

async fn ask<T: FromRedisValue>(line: &Line, words: &[&str]) -> RedisResult<T> {
    let reply = line.send(redis::cmd("SENTINEL").arg(words), To::Masters).await?;
    Ok(T::from_redis_value(reply)?)
}

fn address_in(fields: &Fields) -> Option<Address> {
    Some((fields.get("ip")?.clone(), fields.get("port")?.parse().ok()?))
}
