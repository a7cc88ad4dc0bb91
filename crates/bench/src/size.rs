use std::time::Duration;

pub const CONNECTIONS: usize = 64;

/// How much work is done.
#[derive(Clone, Copy)]
pub struct Size {
    pub quick: bool,
    /// The sessions that requests are picked from.
    pub sessions: usize,
    /// The sessions in a large store. A small one has a tenth.
    pub crowd: usize,
    /// Each section runs a multiple of this many rounds: the shorter its turns, the more.
    pub rounds: usize,
    /// Each section's turns last a fraction of this.
    pub turn: Duration,
    /// The peers' connections to an SQL server.
    pub peer_pool: u32,
    /// Leaves writes and logins out of the timed comparisons.
    pub reads_only: bool,
    /// Off where the clock jumps ahead, since the clients keep no new cookie.
    pub rotates: bool,
    /// The sessions begin on loopback, where requests over HTTP come from. Otherwise each would seem to have
    /// moved, and its first activity would also rewrite its header.
    pub on_loopback: bool,
}

impl Size {
    pub const FULL: Self = Self {
        quick: false,
        sessions: 10_000,
        crowd: 1_000_000,
        rounds: 7,
        turn: Duration::from_millis(500),
        peer_pool: 10,
        reads_only: false,
        rotates: true,
        on_loopback: false,
    };
    pub const QUICK: Self = Self {
        quick: true,
        sessions: 500,
        crowd: 10_000,
        rounds: 3,
        turn: Duration::from_millis(100),
        ..Self::FULL
    };
}
