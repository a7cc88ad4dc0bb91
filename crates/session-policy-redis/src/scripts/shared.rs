//! The common writes of parallel requests, as one run of their script where one node has every key.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use redis::{RedisResult, RedisWrite, ToRedisArgs, Value};
use session_policy_core::store::StoreError;
use session_policy_core::store::batch::{Batch, Queue};

use super::Script;
use crate::link::{Link, failure, parse};

/// A script's word, and a value.
pub(crate) type Reply = (String, Vec<u8>);

/// One caller's keys and arguments.
pub(crate) struct Part {
    /// The keys come first.
    words: redis::Cmd,
    keys: usize,
}

impl Part {
    pub(crate) fn new(key: impl Display, others: &[String], values: impl ToRedisArgs) -> Arc<Self> {
        // Enough for most, which would otherwise grow several times.
        let mut words = redis::Cmd::with_capacity(20, 900);
        words.write_arg_fmt(key);
        words.arg(others).arg(values);
        Arc::new(Self { words, keys: 1 + others.len() })
    }

    fn words(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.words.args_iter().map(|word| match word {
            redis::Arg::Simple(bytes) => bytes,
            _ => &[],
        })
    }

    /// A larger part would hold up the others of its batch.
    fn may_share(&self) -> bool {
        self.words().map(<[u8]>::len).sum::<usize>() <= 16 * 1024
    }
}

/// What follows the script's name in a command, as `each.lua` reads it.
struct Parts<'a>(&'a [Arc<Part>]);

impl ToRedisArgs for Parts<'_> {
    fn write_redis_args<W: ?Sized + RedisWrite>(&self, out: &mut W) {
        self.0.iter().map(|part| part.keys).sum::<usize>().write_redis_args(out);
        for part in self.0 {
            part.words().take(part.keys).for_each(|key| out.write_arg(key));
        }
        for part in self.0 {
            let arguments = part.words().skip(part.keys);
            (part.keys, arguments.len()).write_redis_args(out);
            arguments.for_each(|argument| out.write_arg(argument));
        }
    }
}

/// A script that ends in `each.lua`.
pub(crate) struct Shared {
    runs: Runs,
    queue: Queue<Runs>,
}

impl Shared {
    pub(crate) fn start(script: &'static Script, link: &Arc<Link>, deadline: Duration) -> Self {
        let runs = Runs { script, link: link.clone() };
        // A batch outlasts its callers, since only its own time-out replaces a silent connection.
        Self { queue: Queue::start(runs.clone(), deadline), runs }
    }

    /// `None` if the part's keys are not on one node.
    pub(crate) async fn run(&self, part: &Arc<Part>) -> Result<Option<Reply>, StoreError> {
        if part.may_share()
            && self.runs.link.is_one_node()
            && let Some(reply) = self.queue.submit(part.clone()).await?
        {
            return Ok(Some(reply));
        }
        // Boxed, so that the usual future stays small.
        let reply = match Box::pin(self.runs.send(std::slice::from_ref(part))).await {
            reply if part.keys == 1 => Some(reply.map_err(failure)?),
            reply => self.runs.link.unless_sharded(reply)?,
        };
        reply.map(parse).transpose()
    }
}

#[derive(Clone)]
struct Runs {
    script: &'static Script,
    link: Arc<Link>,
}

impl Runs {
    async fn send(&self, parts: &[Arc<Part>]) -> RedisResult<Value> {
        let key = parts.first().and_then(|part| str::from_utf8(part.words().next()?).ok());
        let key = key.unwrap_or_default();
        self.script.send_with(&self.link, key, &Parts(parts), parts.len()).await
    }
}

impl Batch for Runs {
    /// Redis serves nobody else during a script, so a batch stays short.
    const SIZE: usize = 64;
    const LANES: usize = 4;
    const WORTH_SPLITTING: usize = 32;
    type Call = Arc<Part>;
    /// `None` if the part must be run alone.
    type Answer = Option<Reply>;
    type Kept = ();

    async fn run(&self, _: &mut (), parts: &[Arc<Part>]) -> Result<Vec<Self::Answer>, StoreError> {
        let Some(replies) = self.link.unless_sharded(self.send(parts).await)? else {
            return Ok(vec![None; parts.len()]);
        };
        let replies = parse::<Vec<Reply>>(replies)?.into_iter();
        Ok(replies.map(|reply| Some(reply).filter(|(word, _)| word != "failed")).collect())
    }
}
