//! A record as the string that Redis holds. `scripts/record.lua` reads and writes the same form.
//!
//! ```text
//! 1 STATE LAST_SEEN EXPIRES_AT TAG REVISION DATA_REVISION EPOCH HOLD_UNTIL
//! NOTE
//! DATA
//! HEADER
//! ```

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::SystemTime;

use session_policy_core::store::{Data, Ending, Header, Record};
use session_policy_core::{Reason, SessionId, Timestamp};

/// Names one attempt to create or update a record. The record keeps the tag of the last that
/// succeeded, and each index entry has the tag of the attempt that made it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Tag([u8; 6]);

impl Tag {
    pub(crate) fn random() -> Self {
        const SIGNS: &[u8; 64] =
            b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
        // It is no secret, and so needs no system call. The time tells apart the clones of one process.
        let bits = RandomState::new().hash_one(SystemTime::now()).to_ne_bytes();
        Self(std::array::from_fn(|at| SIGNS[usize::from(bits[at] % 64)]))
    }

    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.0))
    }
}

/// A record, and the writes that are under way on it.
pub(crate) struct Stored {
    pub(crate) record: Arc<Record>,
    /// `None` if the value is garbled.
    pub(crate) tag: Option<Tag>,
    /// Reserved by a create that has not committed: to the outside, it does not exist.
    pub(crate) pending: bool,
    /// The update that holds the record, and the header that it wants to write.
    pub(crate) claim: Option<(Tag, Box<Header>)>,
}

impl Stored {
    pub(crate) fn decode(id: SessionId, value: &[u8]) -> Self {
        Self::parse(id, value).unwrap_or_else(|| Self {
            record: Arc::new(Record::new(id, Header::damaged(), Timestamp::default())),
            tag: None,
            pending: false,
            claim: None,
        })
    }

    /// The record in a script's reply, which is empty for none.
    pub(crate) fn from_reply(id: SessionId, value: &[u8]) -> Option<Self> {
        (!value.is_empty()).then(|| Self::decode(id, value))
    }

    fn parse(id: SessionId, value: &[u8]) -> Option<Self> {
        let [meta, note, data, header] = split(value, b'\n')?;
        let [version, state, last_seen, expires_at, tag, revision, data_revision, epoch, hold] =
            split(meta, b' ')?;
        if version != b"1" || last_seen.len() != 15 || expires_at.len() != 15 {
            return None;
        }
        number(epoch).and(number(hold))?;
        let data = Data::decode(data);
        let header = if data.is_some() { Header::decode(header) } else { Header::damaged() };
        let mut record = Record::new(id, header, time(last_seen)?);
        record.expires_at = time(expires_at)?;
        record.revision = u32::try_from(number(revision)?).unwrap_or(u32::MAX);
        record.data_revision = u32::try_from(number(data_revision)?).unwrap_or(u32::MAX);
        record.data = data.unwrap_or_default();
        let mut claim = None;
        match state {
            b"P" | b"L" => {}
            b"C" => {
                let [tag, header] = split(note, b' ')?;
                claim = Some((Tag::parse(tag)?, Box::new(Header::decode(header))));
            }
            b"E" => record.ending = Some(Box::new(parse_ending(note)?)),
            _ => return None,
        }
        let tag = Some(Tag::parse(tag)?);
        Some(Self { record: Arc::new(record), tag, pending: state == b"P", claim })
    }

    /// The record, if it exists to the outside.
    pub(crate) fn visible(self) -> Option<Arc<Record>> {
        (!self.pending).then_some(self.record)
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.record.ending.is_some()
    }

    /// The record as its holder would commit it, as far as limits and indexes go.
    pub(crate) fn proposal(&self) -> Arc<Record> {
        let Some((_, header)) = &self.claim else { return self.record.clone() };
        Arc::new(Record::new(self.record.id, Header::clone(header), self.record.last_seen))
    }

    /// The attempt that has reserved or claimed the record.
    pub(crate) fn holder(&self) -> Option<Tag> {
        if self.pending { self.tag } else { self.claim.as_ref().map(|(tag, _)| *tag) }
    }
}

/// The value of a record that `tag` wrote.
pub(crate) fn encode(record: &Record, tag: Tag) -> Vec<u8> {
    let Some(ending) = &record.ending else {
        return assemble(record, 'L', tag, "", &record.data.encode());
    };
    let replaced_at = ending.replaced_at.map_or("-".to_owned(), |at| at.as_millis().to_string());
    let note =
        format!("{} {} {replaced_at} {}", ending.at.as_millis(), ending.nonce, ending.reason);
    assemble(record, 'E', tag, &note, &record.data.encode())
}

/// The value that reserves a record's id.
pub(crate) fn encode_pending(record: &Record, tag: Tag) -> Vec<u8> {
    assemble(record, 'P', tag, "", &[])
}

fn assemble(record: &Record, state: char, tag: Tag, note: &str, data: &[u8]) -> Vec<u8> {
    let (last_seen, expires_at) = activity(record);
    let lines = format!(
        "1 {state} {last_seen} {expires_at} {tag} {} {} {} {}\n{note}\n",
        record.revision,
        record.data_revision,
        record.header.epoch(),
        record.header.term().hold_until.as_millis(),
    );
    [lines.as_bytes(), data, b"\n", &record.header.encode()].concat()
}

/// The two fields that a touch changes. Their width is fixed so that it can write them in place.
pub(crate) fn activity(record: &Record) -> (String, String) {
    let field = |time: Timestamp| format!("{:015}", time.as_millis());
    (field(record.last_seen), field(record.expires_at))
}

fn parse_ending(note: &[u8]) -> Option<Ending> {
    let [at, nonce, replaced_at, reason] = split(note, b' ')?;
    let reason = Reason::new(String::from_utf8_lossy(reason));
    let mut ending = Ending::new(reason, time(at)?, number(nonce)?);
    ending.replaced_at = time(replaced_at);
    Some(ending)
}

/// Exactly `N` parts, of which the last takes the rest.
fn split<const N: usize>(bytes: &[u8], separator: u8) -> Option<[&[u8]; N]> {
    let mut found = bytes.splitn(N, |byte| *byte == separator);
    let mut parts = [&[][..]; N];
    for part in &mut parts {
        *part = found.next()?;
    }
    Some(parts)
}

/// Saturates, because the scripts take any run of digits and both must agree on what is garbled.
fn number(digits: &[u8]) -> Option<i64> {
    let push = |sum: i64, digit: &u8| sum.saturating_mul(10).saturating_add((digit - b'0').into());
    let valid = !digits.is_empty() && digits.iter().all(u8::is_ascii_digit);
    valid.then(|| digits.iter().fold(0, push))
}

fn time(digits: &[u8]) -> Option<Timestamp> {
    number(digits).map(Timestamp::from_millis)
}
