//! The part of `session-policy` that knows no HTTP and no database driver.
//!
//! Applications add the `session-policy` crate, which re-exports what they need from here. Depend on
//! this crate directly to write a [store](store::Store).

mod claims;
mod client;
mod clock;
mod config;
mod event;
mod keys;
mod policy;
mod prehashed;
mod reason;
mod recent;
mod record;
mod session;
mod subject;
mod sweeper;
mod tasks;
mod token;

#[allow(missing_docs, missing_debug_implementations)]
mod admission;
mod assurance;
#[allow(missing_docs, missing_debug_implementations)]
mod atomic;
#[allow(missing_docs, missing_debug_implementations)]
mod backend;
#[allow(missing_docs, missing_debug_implementations)]
mod data;
#[allow(missing_docs, missing_debug_implementations)]
mod device;
#[allow(missing_docs, missing_debug_implementations)]
mod ending;
#[allow(missing_docs, missing_debug_implementations)]
mod failure;
#[allow(missing_docs, missing_debug_implementations)]
mod grants;
#[allow(missing_docs, missing_debug_implementations)]
mod hooks;
#[allow(missing_docs, missing_debug_implementations)]
mod listing;
#[allow(missing_docs, missing_debug_implementations)]
mod login;
#[allow(missing_docs, missing_debug_implementations)]
mod login_limits;
#[allow(missing_docs, missing_debug_implementations)]
mod opening;
#[allow(missing_docs, missing_debug_implementations)]
mod remember;
#[allow(missing_docs, missing_debug_implementations)]
mod revocation;
#[allow(missing_docs, missing_debug_implementations)]
mod rotation;
#[allow(missing_docs, missing_debug_implementations)]
mod standing;
#[allow(missing_docs, missing_debug_implementations)]
mod telemetry;
#[allow(missing_docs, missing_debug_implementations)]
mod throttle;
#[allow(missing_docs, missing_debug_implementations)]
mod writer;

#[allow(missing_docs, missing_debug_implementations)]
#[doc(hidden)]
pub mod lifecycle;
pub mod store;
#[doc(hidden)]
pub mod text_file;

pub use assurance::Assurance;
pub use claims::{Claims, InvalidClaim};
pub use clock::{Clock, SystemClock, Timestamp};
pub use config::{ClientBinding, ClientDetail, Config, Fixation, OnLimit, Rate};
pub use event::{Event, EventKind};
pub use hooks::BoxError;
pub use keys::{KeyError, KeySource, Keys};
pub use policy::{
    And, NoopSessionPolicy, SessionDecision, SessionMetadata, SessionPolicy, TimeoutSessionPolicy,
};
pub use reason::Reason;
pub use record::Lifetime;
pub use session::{
    Credential, Login, MaxSessions, NewApiToken, Scope, SessionInfo, Transport, Versions,
};
pub use subject::{Subject, SubjectIds};
#[doc(hidden)]
pub use token::Token;
pub use token::{InvalidSessionId, SessionId};
