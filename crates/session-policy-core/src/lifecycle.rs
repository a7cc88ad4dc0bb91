//! The parts of a session's life cycle, put together.
//!
//! This is the interface between this crate and `session-policy`, which pins its exact version. It is
//! not part of the stable API.

use std::sync::Arc;
use std::time::Duration;

use crate::admission::{Binding, Check, Validators, VersionSource};
use crate::atomic::{Atomics, Turns};
use crate::backend::Backend;
use crate::client::Clients;
use crate::clock::Timestamp;
use crate::config::{ClientBinding, Config};
use crate::data::SessionData;
use crate::device::DeviceKeys;
use crate::ending::{Endings, Waiters, Waiting};
use crate::grants::{ApiTokens, Impersonations};
use crate::hooks::HookTimeout;
use crate::keys::{KeyRing, KeySource, Keys};
use crate::listing::Listing;
use crate::login::{Adoption, Logins};
use crate::login_limits::LoginLimits;
use crate::opening::Opening;
use crate::remember::{RememberMe, Resumption};
use crate::revocation::{Notes, Revocations};
use crate::rotation::Rotation;
use crate::session::Policies;
use crate::standing::Tokens;
use crate::store::Store;
use crate::sweeper::Sweeper;
use crate::tasks::Tasks;
use crate::telemetry::{Telemetry, meters};
use crate::throttle::Throttles;
use crate::writer::Writer;

pub use smol_str::SmolStr as Text;

pub use crate::admission::{Admission, Claim, Lookup, Needs};
pub use crate::atomic::Hold;
pub use crate::client::{Actor, Context};
pub use crate::data::{Edit, ExpiryChange, Snapshot};
pub use crate::device::{BindingId, Bound, KeyOffer, Proven};
pub use crate::failure::Failure;
pub use crate::hooks::{Hook, Hooks};
pub use crate::login::{Brought, Foreign, Opened, Receipt};
pub use crate::record::Endpoint;
pub use crate::record::{Expiry, Kind};
pub use crate::remember::{MayOpen, RememberToken, Resumed};
pub use crate::revocation::Progress;
pub use crate::rotation::{Renewal, Renewed};
pub use crate::standing::{Admitted, Denied, OnCookie, OnLogin, Standing};
pub use crate::token::Stamp;

const MINUTE: Duration = Duration::from_secs(60);

/// Each part holds the parts above it that it needs, and none holds this. Background work stops when it
/// is dropped.
pub struct Lifecycle {
    pub hook_timeout: HookTimeout,
    pub backend: Arc<Backend>,
    pub policies: Arc<Policies>,
    pub throttles: Arc<Throttles>,
    pub telemetry: Arc<Telemetry>,
    pub endings: Arc<Endings>,
    pub waiting: Arc<Waiting>,
    pub writer: Arc<Writer>,
    pub data: Arc<SessionData>,
    pub notes: Arc<Notes>,
    pub revocations: Arc<Revocations>,
    pub listing: Listing,
    pub admission: Arc<Admission>,
    pub remember_me: Arc<RememberMe>,
    pub resumption: Arc<Resumption>,
    pub logins: Arc<Logins>,
    pub adoption: Arc<Adoption>,
    pub rotation: Arc<Rotation>,
    pub login_limits: Arc<LoginLimits>,
    pub atomics: Arc<Atomics>,
    pub api_tokens: Arc<ApiTokens>,
    pub impersonations: Arc<Impersonations>,
    pub device_keys: Arc<DeviceKeys>,
    versions: Arc<VersionSource>,
    keys: KeyRing,
    key_source: Option<Arc<dyn KeySource>>,
    tasks: Tasks,
}

/// Makes a part. A field that is only named gets a clone of the variable of that name.
macro_rules! part {
    ($type:ident { $($shared:ident),* $(; $($own:ident: $value:expr),*)? }) => {
        Arc::new($type { $($shared: $shared.clone(),)* $($($own: $value,)*)? })
    };
}

impl Lifecycle {
    /// Starts the life cycle on the current Tokio runtime.
    pub async fn start(
        config: Config,
        keys: Keys,
        store: Arc<dyn Store>,
        hooks: Hooks,
    ) -> Result<Arc<Self>, Failure> {
        meters::describe();
        let sweeper = hooks.sweeper;
        let this = Arc::new(Self::assemble(Arc::new(config.clone()), keys, store, hooks));
        this.refresh_keys().await?;
        this.start_background(&config, sweeper);
        Ok(this)
    }

    fn assemble(config: Arc<Config>, keys: Keys, store: Arc<dyn Store>, hooks: Hooks) -> Self {
        let (hook_timeout, keys, clock) =
            (HookTimeout(config.store_timeout), KeyRing::new(keys.into()), hooks.clock);
        let backend = Arc::new(Backend::new(store, clock.clone(), &config));
        let policies = Policies::new(&config, hooks.timeouts, hooks.policies);
        let policies = Arc::new(policies.granting(hooks.granted_lifetimes));
        let throttles = Arc::new(Throttles::new(&config, &clock));
        let clients = Arc::new(Clients::new(&config, keys.clone()));
        let waiters = Arc::<Waiters>::default();
        let telemetry = part!(Telemetry { clock, clients, throttles, hook_timeout; ids: config.subject_ids, sinks: hooks.sinks, login_barrier: hooks.login_barrier, pace: hooks.pace });
        let endings = part!(Endings { backend, policies, telemetry, waiters, hook_timeout; listeners: hooks.listeners });
        let waiting = Arc::new(Waiting::new(endings.clone()));
        let writer = part!(Writer { backend, endings });
        let data = part!(SessionData { backend, writer, keys; max_bytes: config.max_data_bytes });
        let notes = part!(Notes { backend, writer; memory: config.revocation_memory });
        let revocations = part!(Revocations { backend, notes, endings, telemetry; store_timeout: config.store_timeout });
        let known = VersionSource::cache(&config);
        let versions = part!(VersionSource { clock, writer, hook_timeout; source: hooks.versions, known: known });

        let checks: Vec<Arc<dyn Check>> = [
            Some(notes.clone() as Arc<dyn Check>),
            versions.source.is_some().then(|| versions.clone() as _),
            (config.client_binding != ClientBinding::Off).then(|| {
                part!(Binding { clients, writer, telemetry; on_change: config.client_binding }) as _
            }),
            (!hooks.validators.is_empty()).then(|| {
                part!(Validators { clock, policies, hook_timeout; hooks: hooks.validators }) as _
            }),
        ]
        .into_iter()
        .flatten()
        .collect();
        let tokens = Tokens {
            keys: keys.clone(),
            clients: clients.clone(),
            grace: config.rotation_grace,
            late_for: config.late_for,
        };
        let admission = part!(Admission { backend, policies, tokens, clients, throttles, telemetry, endings, writer; checks: checks });
        let opening = part!(Opening { config, backend, policies, clients, versions, telemetry, endings, writer, hook_timeout; login_hooks: hooks.login_hooks, max_sessions: hooks.max_sessions });
        let remember_me = part!(RememberMe { backend, policies, tokens, endings, writer });
        let resumption = part!(Resumption {
            config,
            backend,
            tokens,
            admission,
            opening,
            remember_me,
            versions,
            notes,
            data,
            telemetry,
            endings,
            writer
        });
        let login_limits = part!(LoginLimits { config, backend, throttles, writer; turns: Turns::new(config.store_timeout) });
        let logins = part!(Logins {
            login_limits,
            config,
            backend,
            policies,
            tokens,
            throttles,
            opening,
            remember_me,
            data,
            telemetry,
            writer
        });
        let adoption =
            part!(Adoption { backend, keys, admission, opening, notes, data, telemetry });
        let rotation = part!(Rotation {
            config,
            policies,
            tokens,
            clients,
            opening,
            remember_me,
            versions,
            data,
            telemetry,
            endings,
            writer
        });
        let atomics =
            part!(Atomics { backend, writer, data; turns: Turns::new(config.store_timeout) });
        let api_tokens = part!(ApiTokens {
            config,
            backend,
            keys,
            opening,
            telemetry,
            endings,
            writer;
            turns: Turns::new(config.store_timeout)
        });
        let impersonations = part!(Impersonations {
            config,
            backend,
            keys,
            admission,
            opening,
            rotation,
            telemetry,
            endings,
            writer
        });
        Self {
            listing: Listing { backend: backend.clone(), policies: policies.clone() },
            device_keys: part!(DeviceKeys { backend, policies, throttles, telemetry, writer; ttl: config.device_bound_ttl }),
            key_source: hooks.key_source,
            tasks: Tasks::default(),
            hook_timeout,
            backend,
            policies,
            throttles,
            telemetry,
            endings,
            waiting,
            writer,
            data,
            notes,
            revocations,
            admission,
            remember_me,
            resumption,
            logins,
            adoption,
            rotation,
            login_limits,
            atomics,
            api_tokens,
            impersonations,
            versions,
            keys,
        }
    }

    #[inline]
    pub fn now(&self) -> Timestamp {
        self.backend.now()
    }

    /// Asks the key source, if there is one.
    pub async fn refresh_keys(&self) -> Result<(), Failure> {
        if let Some(source) = &self.key_source {
            let keys = self.hook_timeout.call("the key source", source.keys()).await?;
            *self.keys.write() = keys;
        }
        Ok(())
    }

    fn start_background(self: &Arc<Self>, config: &Config, sweeper: bool) {
        if let Some(period) = config.sweep_every.filter(|_| sweeper) {
            let sweeper = Arc::new(Sweeper::new(period, config.retention, self.now()));
            self.tasks.every(period, self, move |this| {
                let sweeper = sweeper.clone();
                async move { sweeper.tick(&this.endings, &this.listing).await }
            });
        }
        self.tasks.every(MINUTE, self, |this| async move {
            // Going through full tables takes too long for a thread that serves requests.
            let tables = this.clone();
            let _ = tokio::task::spawn_blocking(move || tables.tidy()).await;
            if let Err(failure) = this.refresh_keys().await {
                tracing::error!(error = ?failure.to_string(), "the keys stay as they were");
            }
        });
        if self.backend.cache.is_some() {
            self.waiting.start_watching();
        }
    }

    fn tidy(&self) {
        self.throttles.tidy();
        self.versions.known.iter().for_each(|known| known.tidy(self.now()));
        self.backend.cache.iter().for_each(|cache| cache.tidy(self.now()));
    }
}
