//! The common writes of parallel requests, as one run of their script where one node has every key.

use std::sync::Arc;
use std::time::Duration;

use redis::{RedisResult, RedisWrite, ToRedisArgs, Value};
use session_policy_core::store::StoreError;
use session_policy_core::store::batch::{Batch, Queue};

use super::Script;
use crate::link::{Link, failure, parse};

/// A larger part would hold up the others of its batch.
const MAX_PART_BYTES: usize = 16 * 1024;

/// A script's word, and a value.
pub(crate) type Reply = (String, Vec<u8>);

/// One caller's keys and arguments.
pub(crate) struct Part {
    keys: Vec<String>,
    arguments: redis::Cmd,
}

impl Part {
    pub(crate) fn new(keys: Vec<String>, values: impl ToRedisArgs) -> Arc<Self> {
        // Enough for most, which would otherwise grow several times.
        let mut arguments = redis::Cmd::with_capacity(16, 640);
        arguments.arg(values);
        Arc::new(Self { keys, arguments })
    }

    fn arguments(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.arguments.args_iter().map(|argument| match argument {
            redis::Arg::Simple(bytes) => bytes,
            _ => &[],
        })
    }

    fn bytes(&self) -> usize {
        self.arguments().map(<[u8]>::len).sum()
    }
}

/// What follows the script's name in a command, as `each.lua` reads it.
struct Parts<'a>(&'a [Arc<Part>]);

impl ToRedisArgs for Parts<'_> {
    fn write_redis_args<W: ?Sized + RedisWrite>(&self, out: &mut W) {
        let keys = self.0.iter().flat_map(|part| &part.keys);
        keys.clone().count().write_redis_args(out);
        keys.for_each(|key| out.write_arg(key.as_bytes()));
        for part in self.0 {
            (part.keys.len(), part.arguments().len()).write_redis_args(out);
            part.arguments().for_each(|argument| out.write_arg(argument));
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
        if part.bytes() <= MAX_PART_BYTES
            && self.runs.link.is_one_node()
            && let Some(reply) = self.queue.submit(part.clone()).await?
        {
            return Ok(Some(reply));
        }
        // Boxed, so that the usual future stays small.
        let reply = match Box::pin(self.runs.send(std::slice::from_ref(part))).await {
            reply if part.keys.len() == 1 => Some(reply.map_err(failure)?),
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
        let key = parts.first().and_then(|part| part.keys.first()).map_or("", String::as_str);
        self.script.send_with(&self.link, key, &Parts(parts), parts.len()).await
    }
}

impl Batch for Runs {
    /// Redis serves nobody else during a script, and this many take it about a millisecond.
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
