//! Metrics. Every label value is a constant, so no client can add a series.

use std::time::Duration;

use metrics::{
    Unit, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
};

use crate::event::{Event, EventKind};
use crate::reason::Reason;

/// A function that adds one to each counter without labels. `metrics` hashes a name on each use unless
/// it is a literal.
macro_rules! plain_counters {
    ($($add_one:ident = $name:literal: $meaning:literal,)*) => {
        $(pub(crate) fn $add_one() {
            counter!($name).increment(1);
        })*

        fn describe_plain_counters() {
            $(describe_counter!($name, $meaning);
            counter!($name).increment(0);)*
        }
    };
}

plain_counters! {
    created = "sessions_created_total": "Sessions that began",
    rotation = "session_rotations_total": "Tokens that were replaced",
    login_refused = "session_logins_refused_total": "Logins that a hook or the session limit refused",
    anomaly = "session_anomalies_total": "Bursts of new tokens from one address or for one subject",
    lookup = "session_lookups_total": "Credentials that were looked up",
    miss = "session_lookup_misses_total": "Look-ups that found no session",
    cache_hit = "session_cache_hits_total": "Look-ups that the cache answered",
    touch = "session_touches_total": "Writes of activity",
    store_error = "session_store_errors_total": "Store calls that failed, timed out or were shed",
}

const REVOCATIONS: &str = "session_revocations_total";
const ACTIVE: &str = "sessions_active";

/// The reasons that have a series of their own. An application's could be built from a client's text.
const ENDINGS: [Reason; 19] = [
    Reason::IDLE_TIMEOUT,
    Reason::ABSOLUTE_TIMEOUT,
    Reason::USER_LOGOUT,
    Reason::LOGOUT_ALL_DEVICES,
    Reason::PASSWORD_CHANGED,
    Reason::MFA_RESET,
    Reason::ACCOUNT_DISABLED,
    Reason::TENANT_SUSPENDED,
    Reason::ADMIN_FORCED,
    Reason::INCIDENT_RESPONSE,
    Reason::CONCURRENT_LIMIT,
    Reason::CREDENTIALS_CHANGED,
    Reason::AUTHORITY_CHANGED,
    Reason::CLIENT_CHANGED,
    Reason::TOKEN_REUSE,
    Reason::BACKCHANNEL_LOGOUT,
    Reason::LOGIN_ABORTED,
    Reason::TOKEN_REVOKED,
    Reason::IMPERSONATION_ENDED,
];
const CUSTOM: &str = "custom";

/// Describes the metrics, and starts at zero those whose first increase an alert must see.
pub(crate) fn describe() {
    describe_counter!(REVOCATIONS, "Sessions that ended, by reason");
    describe_histogram!(
        "session_lookup_duration_seconds",
        Unit::Seconds,
        "Time to read one record from the store"
    );
    describe_histogram!(
        "session_payload_bytes",
        Unit::Bytes,
        "Size of a session's data after a write"
    );
    describe_gauge!(ACTIVE, "Live sessions in the store");
    describe_plain_counters();
    for reason in ENDINGS {
        counter!(REVOCATIONS, "reason" => reason.to_string()).increment(0);
    }
    counter!(REVOCATIONS, "reason" => CUSTOM).increment(0);
}

pub(crate) fn event(event: &Event) {
    match event.kind {
        EventKind::Created => created(),
        EventKind::Rotated => rotation(),
        EventKind::LoginRefused => login_refused(),
        EventKind::Anomaly => anomaly(),
        EventKind::Expired | EventKind::Revoked => {
            let reason =
                if ENDINGS.contains(&event.reason) { event.reason.as_str() } else { CUSTOM };
            counter!(REVOCATIONS, "reason" => reason.to_owned()).increment(1);
        }
        EventKind::LookupFailed
        | EventKind::StoreUnavailable
        | EventKind::ClientChanged
        | EventKind::Impersonated
        | EventKind::DeviceBound
        | EventKind::LogoutFailed => {}
    }
}

pub(crate) fn read_took(time: Duration) {
    histogram!("session_lookup_duration_seconds").record(time);
}

pub(crate) fn payload(bytes: usize) {
    histogram!("session_payload_bytes").record(bytes as f64);
}

pub(crate) fn active(sessions: u64) {
    gauge!(ACTIVE).set(sessions as f64);
}
