//! The Lua scripts. Each does a bounded amount and can safely run twice. All work on one key, but for
//! the [`shared`] ones, which do whole writes at once where [one node](Link::is_one_node) has every key.

pub(crate) mod shared;

use std::sync::OnceLock;

use redis::{Cmd, ErrorKind, FromRedisValue, RedisResult, ServerErrorKind, ToRedisArgs, Value};
use session_policy_core::store::StoreError;

use crate::link::line::To;
use crate::link::{Link, failure, parse};

pub(crate) struct Script {
    source: &'static str,
    hash: OnceLock<String>,
}

/// The file after `each` is the body of a function, which is called for each part of a batch with its keys
/// and its arguments, and returns a word and a value.
macro_rules! scripts {
    ($($name:ident = [$($file:literal),*] $(each $body:literal)?,)*) => {$(
        pub(crate) static $name: Script = Script {
            source: concat!(
                include_str!("numbers.lua"),
                $(include_str!(concat!($file, ".lua")),)*
                $(
                    "local function one(KEYS, ...)\n",
                    include_str!(concat!($body, ".lua")),
                    "end\n",
                    include_str!("each.lua"),
                )?
            ),
            hash: OnceLock::new(),
        };
    )*};
}

scripts! {
    RESERVE = ["record", "reserve"],
    CLAIM = ["record", "claim"],
    COMMIT = ["record", "commit"],
    RELEASE = ["record", "release"],
    EXTENDED = ["record", "activity", "extended"],
    MERGE = ["record", "swap"] each "merge",
    END = ["record", "ending", "end"],
    ENTER = ["set", "enter"],
    LEAVE = ["set", "leave"],
    PAGE = ["set", "page"],
    DUE = ["set", "due"],
    INSERT = ["record", "ending", "set"] each "insert",
    TOUCH = ["record", "activity", "set"] each "touch",
    ANNOUNCE = ["announce"],
}

impl Script {
    pub(crate) async fn run<T: FromRedisValue>(
        &self,
        link: &Link,
        key: &str,
        args: &(impl ToRedisArgs + Sync),
    ) -> Result<T, StoreError> {
        parse(self.send(link, key, args).await.map_err(failure)?)
    }

    pub(crate) async fn send(
        &self,
        link: &Link,
        key: &str,
        args: &(impl ToRedisArgs + Sync),
    ) -> RedisResult<Value> {
        self.send_with(link, key, &(1, key, args), 1).await
    }

    /// Runs the script by its hash, or by its text on a server that does not have it. `rest` is the number
    /// of keys, the keys and the arguments, for so many `parts`.
    async fn send_with(
        &self,
        link: &Link,
        first_key: &str,
        rest: &(impl ToRedisArgs + Sync),
        parts: usize,
    ) -> RedisResult<Value> {
        let command = |name: &str, script: &str| {
            // Enough for most, which would otherwise grow a dozen times.
            let mut command = Cmd::with_capacity(24 * parts, 1000 * parts);
            command.arg(name).arg(script).arg(rest);
            command
        };
        let to = To::Key(first_key);
        let hash = self.hash.get_or_init(|| redis::Script::new(self.source).get_hash().to_owned());
        match link.send(&command("EVALSHA", hash), to).await {
            Err(error) if error.kind() == ErrorKind::Server(ServerErrorKind::NoScript) => {
                // Boxed, so that the usual future stays small.
                Box::pin(link.send(&command("EVAL", self.source), to)).await
            }
            reply => reply,
        }
    }
}
