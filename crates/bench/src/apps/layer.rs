/// A session layer in one set-up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layer {
    Bare,
    /// The least that a layer which hands out a `Session` must do.
    Floor,
    Ours,
    OursKeys,
    OursCached,
    TowerSessions,
    /// Reads are no activity, so the idle timeout does not slide.
    TowerSessionsReadOnly,
    AxumLogin,
    /// Reads a shared store on each request, so that it sees a logout on another instance.
    AxumSession,
    /// Its default: each instance answers from its own copy, which nothing invalidates.
    AxumSessionCached,
}

impl Layer {
    /// Those that are compared on a memory store, with their names on the command line.
    pub const IN_MEMORY: [(Self, &str); 8] = [
        (Self::Bare, "bare"),
        (Self::Floor, "floor"),
        (Self::Ours, "ours"),
        (Self::OursKeys, "ours-keys"),
        (Self::TowerSessions, "tower-sessions"),
        (Self::TowerSessionsReadOnly, "tower-sessions-read-only"),
        (Self::AxumLogin, "axum-login"),
        (Self::AxumSession, "axum-session"),
    ];

    pub fn named(name: &str) -> Option<Self> {
        let mut all = Self::IN_MEMORY.into_iter().chain([(Self::OursCached, "ours-cached")]);
        all.find(|(_, known)| *known == name).map(|(layer, _)| layer)
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Bare => "bare router",
            Self::Floor => "a layer that looks nothing up",
            Self::Ours => "session-policy",
            Self::OursKeys => "session-policy, keys on",
            Self::OursCached => "session-policy, cache on",
            Self::TowerSessions => "tower-sessions",
            Self::TowerSessionsReadOnly => "tower-sessions, no sliding timeout",
            Self::AxumLogin => "axum-login",
            Self::AxumSession => "axum_session",
            Self::AxumSessionCached => "axum_session, unsynchronised cache",
        }
    }

    /// Whether it writes and logs in differently from another set-up of its library.
    pub fn has_own_writes(self) -> bool {
        !matches!(
            self,
            Self::Floor | Self::OursCached | Self::TowerSessionsReadOnly | Self::AxumSessionCached
        )
    }
}
