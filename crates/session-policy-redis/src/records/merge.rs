//! What `scripts/merge.lua` takes, written straight into its command.

use std::io::Write;

use redis::{RedisWrite, ToRedisArgs};
use session_policy_core::store::{Data, Merge};

pub(super) struct Arguments<'a> {
    pub(super) channel: &'a str,
    pub(super) merge: &'a Merge,
}

impl ToRedisArgs for Arguments<'_> {
    /// A command is in memory, and a map of strings is valid JSON, so no write can fail.
    fn write_redis_args<W: ?Sized + RedisWrite>(&self, out: &mut W) {
        let Merge { epoch, max_bytes, changes, base, .. } = self.merge;
        out.write_arg(self.channel.as_bytes());
        // One argument for all that a plain swap does not look at, since Redis copies each into Lua.
        let mut wanted = out.writer_for_next_arg();
        let _ = serde_json::to_writer(&mut wanted, &(epoch, Data::MAX_KEYS, max_bytes, changes));
        drop(wanted);

        // For `scripts/swap.lua`, the record as it was read and as it is to be, unless that copy refuses.
        let Some(base) = base else { return };
        let Ok(merged) = base.data_after(self.merge) else { return };
        let (revision, hold_until) = (base.revision, base.header.term().hold_until.as_millis());
        let (before, after) = (base.data_revision, base.data_revision.wrapping_add(1));
        for (data_revision, data) in [(before, &base.data), (after, &merged)] {
            out.write_arg_fmt(format_args!("{revision} {data_revision} {epoch} {hold_until}\n"));
            let mut line = out.writer_for_next_arg();
            let _ = data.encode_to(&mut line).and_then(|()| line.write_all(b"\n"));
        }
    }
}
