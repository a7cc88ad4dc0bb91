//! The handler's view of the data: a `tower_sessions::Session`, whose store is the request.
//!
//! All that rests on the behaviour of tower-sessions is in this file, and `assumptions` tries it out at
//! start-up. A `Session` tells its store less than we need, so three things are read from its behaviour:
//!
//! - `cycle_id` unsets the id before it calls `delete`; `flush` and `delete` have not.
//! - `clear` calls nothing. Loaded data carries a marker key, whose loss shows it.
//! - The only way to read or replace all data is to have the `Session` save. A task-local [`Purpose`]
//!   tells our own saves from the handler's.

mod assumptions;
mod commit;

use std::fmt::{self, Write};
use std::sync::Arc;
use std::sync::Once;

use async_trait::async_trait;
use axum::body::HttpBody;
use axum::response::Response;
use serde_json::Value;
use session_policy_core::Timestamp;
use session_policy_core::lifecycle::{Admitted, Edit, Expiry, ExpiryChange, Failure, Snapshot};
use tower_sessions::Session;
use tower_sessions::session::{Id, Record};
use tower_sessions::{SessionStore, session_store};

use super::RequestState;
use super::caller::Caller;
use super::site::Values;
use commit::Save;

pub(crate) use assumptions::assert_known_behaviour;

const NAME: &str = "SessionPolicyLayer";
/// A `Session` cannot list its keys, so a handler never meets this one. It is never stored.
const MARKER: &str = "\0session-policy";

pub(super) struct View {
    /// What it was last given or last saved. Changes are measured against that, and not against the
    /// record, which may have gained other requests' keys since.
    base: Option<Snapshot>,
    /// The expiry as it last had it.
    expiry: Option<Expiry>,
    /// Whether its data has the marker.
    marked: bool,
    /// `cycle_id` was called, and the token is replaced with the next save.
    pub(super) cycle: bool,
    captured: Option<Box<Edit>>,
    /// The last failure that it passed on, to explain a handler's 500.
    pub(super) failed_access: Option<Box<Failure>>,
}

/// What a new `Session` begins with.
#[derive(Clone, Copy)]
pub(super) struct Opening {
    id: Option<Id>,
    expiry: Option<Expiry>,
}

impl View {
    pub(super) fn of(opening: Opening) -> Self {
        Self {
            base: None,
            expiry: opening.expiry,
            marked: opening.id.is_some(),
            cycle: false,
            captured: None,
            failed_access: None,
        }
    }

    /// After a logout.
    pub(super) fn forget(&mut self) {
        (self.base, self.marked, self.cycle) = (None, false, false);
    }
}

/// Why the `Session` is saving.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Save(Save),
    /// A login wants the unsaved changes.
    Capture,
    /// The `Session` is being moved to the request's new session.
    Show,
}

tokio::task_local! {
    static PURPOSE: Purpose;
}

fn purpose() -> Purpose {
    PURPOSE.try_get().unwrap_or(Purpose::Save(Save::Explicit))
}

fn session_id(session: &Admitted) -> Id {
    Id(i128::from_le_bytes(*session.id().as_bytes()))
}

fn tower_expiry(expiry: Expiry) -> tower_sessions::Expiry {
    match expiry {
        Expiry::BrowserClose => tower_sessions::Expiry::OnSessionEnd,
        Expiry::Inactivity(millis) => tower_sessions::Expiry::OnInactivity(
            time::Duration::milliseconds(millis.try_into().unwrap_or(i64::MAX)),
        ),
        Expiry::At(at) => tower_sessions::Expiry::AtDateTime(at.into()),
    }
}

fn our_expiry(expiry: tower_sessions::Expiry) -> Expiry {
    match expiry {
        tower_sessions::Expiry::OnSessionEnd => Expiry::BrowserClose,
        tower_sessions::Expiry::OnInactivity(idle) => {
            let longest = Timestamp::NEVER.as_millis().into();
            Expiry::Inactivity(idle.whole_milliseconds().clamp(0, longest) as u64)
        }
        tower_sessions::Expiry::AtDateTime(at) => Expiry::At(at.into()),
    }
}

impl RequestState {
    #[inline]
    pub(super) fn new_view(self: &Arc<Self>) -> Session {
        let session = self.open(self.caller(|it| self.opening(it)));
        *self.session.lock() = Some(session.clone());
        session
    }

    #[inline(always)]
    pub(super) fn opening(&self, caller: &Caller) -> Opening {
        match &caller.current {
            Ok(session) => Opening { id: Some(session_id(session)), expiry: session.expiry() },
            // Without an id a `Session` calls us for nothing: it would miss a fault, and skip a logout.
            Err(failure) => Opening {
                id: (failure.is_fault() || self.has_unusable_token(caller)).then_some(Id(0)),
                expiry: None,
            },
        }
    }

    #[inline(always)]
    fn open(self: &Arc<Self>, opening: Opening) -> Session {
        Session::new(opening.id, self.clone(), opening.expiry.map(tower_expiry))
    }

    /// The handler's `Session`, as long as a response can still carry a token.
    pub(crate) fn open_view(&self) -> Result<Session, Failure> {
        let too_late =
            "the response has been sent, so no token can be issued; do this in the handler";
        self.session().ok_or_else(|| Failure::misconfigured(too_late))
    }

    fn session(&self) -> Option<Session> {
        self.session.lock().clone()
    }

    /// Whether `found` is the `Session` that this layer made, and not one that another layer put in its place.
    pub(crate) fn owns(&self, found: &Session) -> bool {
        /// A `Session` has no identity but its store's `Debug`, which it prints first. This reads that far.
        struct Probe(usize, bool);
        impl Write for Probe {
            fn write_str(&mut self, text: &str) -> fmt::Result {
                (self.0, self.1) = (self.0 + 1, text == NAME);
                if self.1 || self.0 > 16 { Err(fmt::Error) } else { Ok(()) }
            }
        }
        let is_current =
            |id| self.caller(|it| it.current.as_ref().is_ok_and(|it| session_id(it) == id));
        let mut probe = Probe(0, false);
        found.id().is_some_and(is_current) || (write!(probe, "{found:?}").is_err() && probe.1)
    }

    /// Commits what the handler has changed and not saved.
    pub(super) async fn commit_view(&self) -> Result<(), Failure> {
        self.save_if_modified(Purpose::Save(Save::Implicit)).await
    }

    /// Acts on a `clear` or a `cycle_id`, and drops the other changes.
    pub(super) async fn discard_view(&self) -> Result<(), Failure> {
        self.save_if_modified(Purpose::Save(Save::WithoutData)).await
    }

    /// What the handler has changed and not saved.
    pub(super) async fn unsaved(&self) -> Result<Edit, Failure> {
        self.save_if_modified(Purpose::Capture).await?;
        Ok(*self.view().captured.take().unwrap_or_default())
    }

    /// Makes the `Session` show the request's current session, or nothing.
    pub(super) async fn show_current(&self) -> Result<(), Failure> {
        let Some(session) = self.session() else { return Ok(()) };
        if session.id().is_some() {
            // Under this purpose `delete` does nothing, and `flush` only forgets the id and the data.
            let _ = PURPOSE.scope(Purpose::Show, session.flush()).await;
        } else {
            session.clear().await;
        }
        let expiry = self.current().ok().and_then(|it| it.expiry());
        session.set_expiry(expiry.map(tower_expiry));
        self.view().expiry = expiry;
        if self.current().is_ok() { self.save_if_modified(Purpose::Show).await } else { Ok(()) }
    }

    /// The same after a login, by starting afresh, if nobody but the layer holds the `Session`. Says whether
    /// that is so.
    pub(super) fn replace_unheld_view(self: &Arc<Self>) -> bool {
        // The layer, the view's own `Session` and the caller.
        const HOLDERS: usize = 3;
        let mut session = self.session.lock();
        let is_counted = |_clone: Session| Arc::strong_count(self) == HOLDERS + 1;
        let unheld = Arc::strong_count(self) == HOLDERS && session.clone().is_some_and(is_counted);
        if unheld {
            let (view, plan) = &mut *self.changing();
            let opening = self.opening(&plan.caller);
            (view.base, view.expiry, view.marked) = (None, opening.expiry, opening.id.is_some());
            *session = Some(self.open(opening));
        }
        unheld
    }

    /// Makes the `Session` show a value that is in the store already, so that it is not written again.
    pub(crate) async fn show_stored(&self, key: &str, value: Value) -> Result<(), Failure> {
        let Some(session) = self.session() else { return Ok(()) };
        let stored = [(key.to_owned(), Some(value.to_string()))].into();
        session.insert_value(key, value).await.map_err(Failure::unavailable)?;
        let base = &mut self.view().base;
        *base = Some(base.take().unwrap_or_default().with(&stored));
        Ok(())
    }

    async fn save_if_modified(&self, purpose: Purpose) -> Result<(), Failure> {
        let Some(session) = self.session().filter(Session::is_modified) else { return Ok(()) };
        let earlier = self.view().failed_access.take();
        let saved = PURPOSE.scope(purpose, session.save()).await;
        let failure = std::mem::replace(&mut self.view().failed_access, earlier);
        saved.map_err(|error| failure.map_or_else(|| Failure::bad_setup(error), |failure| *failure))
    }

    /// The first load uses the record that admitted the request, and a later one reads the store again.
    async fn read(&self) -> Result<Option<Values>, Failure> {
        self.plan().caller.fault()?;
        let again = self.view().base.is_some();
        let session = match self.current() {
            Ok(session) if again && session.is_stored() => {
                Box::pin(self.lifecycle().writer.reload(&session)).await?
            }
            current => current.ok(),
        };
        if let Some(session) = session {
            return self.show(&session).map(|data| Some(self.marked(data)));
        }
        let (view, plan) = &mut *self.changing();
        (view.base, view.marked) =
            (Some(Snapshot::default()), self.has_unusable_token(&plan.caller));
        Ok(view.marked.then(|| Values::from([(MARKER.to_owned(), Value::Null)])))
    }

    /// Decodes a session's data, and measures later changes against it.
    fn show(&self, session: &Admitted) -> Result<Values, Failure> {
        let snapshot = Snapshot::of(session);
        let data = self.lifecycle().data.decode(&snapshot)?;
        self.view().base = Some(snapshot);
        Ok(data)
    }

    fn marked(&self, mut data: Values) -> Values {
        data.insert(MARKER.to_owned(), Value::Null);
        self.view().marked = true;
        data
    }

    /// Works out what has changed, and acts on it.
    async fn write(&self, purpose: Purpose, shown: &Values) -> Result<(), Failure> {
        let own = shown.iter().filter(|(key, _)| *key != MARKER);
        let cleared = own.clone().count() == shown.len() && self.view().marked;
        // After the handler's own login, `clear` can only mean a fresh start.
        if cleared && !self.plan().logged_in {
            Box::pin(self.end_sessions()).await?;
        }
        let (data, (base, before, expiry)) = (&self.lifecycle().data, {
            let (session, view) = (self.session.lock(), self.view());
            let expiry = session.as_ref().map_or(view.expiry, |it| it.expiry().map(our_expiry));
            (view.base.clone().unwrap_or_default(), view.expiry, expiry)
        });
        let changes = data.changes(&base, own.clone());
        let Purpose::Save(save) = purpose else {
            let edit = Edit { changes: changes?, expiry: ExpiryChange::between(before, expiry) };
            let mut view = self.view();
            (view.base, view.captured) = (Some(base), Some(edit.into()));
            return Ok(());
        };
        let saved = changes.as_ref().map_or_else(|_| base.clone(), |changes| base.with(changes));
        let edit = match save {
            Save::WithoutData => Edit::default(),
            _ => Edit { changes: changes?, expiry: ExpiryChange::between(before, expiry) },
        };
        if let Some(read) = self.site.subject_from_data.as_deref() {
            let old = if cleared { Values::new() } else { data.decode(&base)? };
            let new = own.map(|(key, value)| (key.clone(), value.clone())).collect();
            Box::pin(self.commit_naming_user(read, save, edit, &old, &new)).await?;
        } else {
            self.commit_data(save, edit).await?;
        }
        let mut view = self.view();
        (view.base, view.expiry) = (Some(saved), expiry);
        Ok(())
    }

    fn for_session<T>(&self, result: Result<T, Failure>) -> session_store::Result<T> {
        self.reported(result).map_err(|failure| {
            // A store's own message is for the log, and a handler may well show this one to the client.
            let message = match &failure {
                Failure::Unavailable(_) => Failure::Refused(failure.reason()).to_string(),
                _ => failure.to_string(),
            };
            self.view().failed_access = Some(failure.into());
            session_store::Error::Backend(message)
        })
    }
}

#[async_trait]
impl SessionStore for RequestState {
    async fn load(&self, id: &Id) -> session_store::Result<Option<Record>> {
        let data = self.for_session(self.read().await)?;
        Ok(data.map(|data| Record { id: *id, data, expiry_date: self.presented.started.into() }))
    }

    async fn save(&self, record: &Record) -> session_store::Result<()> {
        self.for_session(self.write(purpose(), &record.data).await)
    }

    async fn create(&self, record: &mut Record) -> session_store::Result<()> {
        if purpose() == Purpose::Show {
            record.data =
                self.for_session(self.current().and_then(|session| self.show(&session)))?;
        } else {
            self.save(record).await?;
        }
        if let Ok(session) = self.current() {
            record.id = session_id(&session);
            record.data = self.marked(std::mem::take(&mut record.data));
        }
        Ok(())
    }

    async fn delete(&self, _id: &Id) -> session_store::Result<()> {
        if purpose() == Purpose::Show {
            return Ok(());
        }
        let session = self.session();
        if session.as_ref().is_some_and(|session| session.id().is_none()) {
            self.view().cycle = true;
            return Ok(());
        }
        self.for_session(Box::pin(self.end_sessions()).await)?;
        // Unlike `flush`, `delete` leaves the data in memory, from where a later write would save it again.
        if let Some(session) = session {
            session.clear().await;
        }
        Ok(())
    }
}

impl fmt::Debug for RequestState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(NAME)
    }
}

/// A handler that asks for the `Session` of another tower-sessions version gets that crate's rejection,
/// which points at the wrong cause. Its length is all that can be seen of it here. Middleware that looks for
/// such a `Session` answers with nothing at all.
pub(super) fn hint_at_version_mismatch(response: &Response) {
    const REJECTION: &str = "Can't extract session. Is `SessionManagerLayer` enabled?";
    static HINT: Once = Once::new();
    static EMPTY_HINT: Once = Once::new();
    let length = response.body().size_hint().exact();
    if length == Some(0) {
        EMPTY_HINT.call_once(|| {
            tracing::warn!(
                "if this empty 500 is not a handler's own, a layer such as axum-messages uses another version of tower-sessions than 0.15: use session_policy::Flash for messages, or find the other with `cargo tree --invert tower-sessions-core`"
            );
        });
    } else if length == Some(REJECTION.len() as u64) {
        HINT.call_once(|| {
            tracing::error!(
                "if a handler says {REJECTION:?}, it uses another version of tower-sessions than 0.15: import session_policy::Session, or find the other with `cargo tree --invert tower-sessions-core`"
            );
        });
    }
}
