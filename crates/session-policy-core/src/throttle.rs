//! Rate limits and the detection of bursts. Each instance counts for itself.

use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use quick_cache::sync::{Cache, EntryAction, EntryResult};
use quick_cache::{OptionsBuilder, UnitWeighter};

use crate::client::{Context, network};
use crate::clock::{Clock, Timestamp};
use crate::config::{Config, Rate};
use crate::failure::Failure;
use crate::prehashed::Prehashed;
use crate::reason::Reason;
use crate::subject::{Subject, SubjectIds};

/// The most addresses or accounts that one limit keeps count of.
const CAPACITY: u64 = 100_000;

/// The generic cell rate algorithm. Each use books one `interval` of its key's time, and a key may be
/// booked no further ahead than `ahead`. Times are Unix nanoseconds.
#[derive(Clone, Copy)]
pub(crate) struct Pace {
    interval: u64,
    ahead: u64,
}

impl Pace {
    pub(crate) fn new(rate: Rate) -> Self {
        let interval = nanos(Self::period(rate) / rate.count.get()).max(1);
        Self { interval, ahead: interval * u64::from(rate.count.get() - 1) }
    }

    /// Short enough for the sums of nanoseconds to stay within 64 bits.
    pub(crate) fn period(rate: Rate) -> Duration {
        rate.period.min(Duration::from_hours(24 * 365))
    }

    /// Until when a key that is booked `until` then is so after one more use, or how long to wait.
    pub(crate) fn book(self, until: u64, now: Timestamp) -> Result<u64, Duration> {
        let now = unix_nanos(now);
        match until.saturating_sub(now.saturating_add(self.ahead)) {
            0 => Ok(until.max(now).saturating_add(self.interval)),
            wait => Err(Duration::from_nanos(wait)),
        }
    }
}

struct Throttle {
    /// A client chooses the key, so only a hash is kept, which it cannot work out.
    booked_until: Cache<u64, u64, UnitWeighter, Prehashed>,
    hasher: RandomState,
    pace: Pace,
}

impl Throttle {
    fn new(rate: Option<Rate>) -> Option<Self> {
        let pace = Pace::new(rate?);
        // Half of the room is for keys that were seen once, so that a full table still counts a newcomer.
        // No evicted key is remembered, since one that came back would take from that half.
        let options = OptionsBuilder::new()
            .estimated_items_capacity(CAPACITY as usize)
            .weight_capacity(CAPACITY)
            .hot_allocation(0.5)
            .ghost_allocation(0.0)
            .build()
            .expect("the options are constants");
        let booked_until =
            Cache::with_options(options, UnitWeighter, Default::default(), Default::default());
        Some(Self { booked_until, hasher: RandomState::new(), pace })
    }

    /// Counts one use, or says how long to wait.
    fn take(&self, key: impl Hash, now: Timestamp) -> Result<(), Duration> {
        let book = |_: &u64, until: &mut u64| {
            EntryAction::Retain(self.pace.book(*until, now).map(|later| *until = later))
        };
        match self.booked_until.entry(&self.hasher.hash_one(key), None, book) {
            EntryResult::Retained(booked) => booked,
            EntryResult::Vacant(place) => self.pace.book(0, now).map(|it| _ = place.insert(it)),
            // Nothing here removes an entry or sets a time limit.
            _ => Err(Duration::from_nanos(self.pace.interval)),
        }
    }

    /// A key with nothing booked is as good as new.
    fn tidy(&self, now: Timestamp) {
        self.booked_until.retain(|_, until| *until > unix_nanos(now));
    }
}

fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

fn unix_nanos(time: Timestamp) -> u64 {
    time.as_millis().unsigned_abs().saturating_mul(1_000_000)
}

/// Reports going over a rate, once per period.
struct Burst {
    rate: Option<Throttle>,
    reports: Option<Throttle>,
}

impl Burst {
    fn new(rate: Option<Rate>) -> Self {
        let once = rate.and_then(|rate| Rate::new(1, rate.period));
        Self { rate: Throttle::new(rate), reports: Throttle::new(once) }
    }

    fn begins(&self, key: Option<impl Hash>, now: Timestamp) -> bool {
        let (Some(rate), Some(reports), Some(key)) = (&self.rate, &self.reports, key) else {
            return false;
        };
        rate.take(&key, now).is_err() && reports.take(&key, now).is_ok()
    }
}

pub struct Throttles {
    logins_per_address: Option<Throttle>,
    logins_per_account: Option<Throttle>,
    failed_lookups: Option<Throttle>,
    anonymous_sessions: Option<Throttle>,
    address_bursts: Burst,
    subject_bursts: Burst,
    ids: SubjectIds,
    clock: Arc<dyn Clock>,
}

impl Throttles {
    pub(crate) fn new(config: &Config, clock: &Arc<dyn Clock>) -> Self {
        Self {
            logins_per_address: Throttle::new(config.logins_per_address),
            logins_per_account: Throttle::new(config.logins_per_account),
            failed_lookups: Throttle::new(config.failed_lookups_per_address),
            anonymous_sessions: Throttle::new(config.anonymous_per_address),
            address_bursts: Burst::new(config.anomaly_per_address),
            subject_bursts: Burst::new(config.anomaly_per_subject),
            ids: config.subject_ids,
            clock: clock.clone(),
        }
    }

    /// Counts a login attempt against the limits on its address and account.
    pub fn login(&self, subject: &Subject, cx: &Context) -> Result<(), Failure> {
        self.take(&self.logins_per_address, source(cx))?;
        self.take(&self.logins_per_account, Some(self.ids.identity(subject)))
    }

    pub(crate) fn failed_lookup(&self, cx: &Context) -> Result<(), Failure> {
        self.take(&self.failed_lookups, source(cx))
    }

    pub(crate) fn anonymous_session(&self, cx: &Context) -> Result<(), Failure> {
        self.take(&self.anonymous_sessions, source(cx))
    }

    fn take(&self, throttle: &Option<Throttle>, key: Option<impl Hash>) -> Result<(), Failure> {
        let Some((throttle, key)) = throttle.as_ref().zip(key) else { return Ok(()) };
        throttle.take(key, self.clock.now()).map_err(Failure::RateLimited)
    }

    /// Counts a token that is new `now`, and names the bursts that begin with it.
    pub(crate) fn bursts(
        &self,
        subject: Option<&Subject>,
        cx: &Context,
        now: Timestamp,
    ) -> impl Iterator<Item = Reason> + use<> {
        let account = subject.map(|subject| self.ids.identity(subject));
        let address = self.address_bursts.begins(source(cx), now).then_some("address-burst");
        let subject = self.subject_bursts.begins(account, now).then_some("subject-burst");
        address.into_iter().chain(subject).map(Reason::new)
    }

    /// Frees the counts that have gone quiet.
    pub(crate) fn tidy(&self) {
        let (address, subject) = (&self.address_bursts, &self.subject_bursts);
        let all = [
            &self.logins_per_address,
            &self.logins_per_account,
            &self.failed_lookups,
            &self.anonymous_sessions,
            &address.rate,
            &address.reports,
            &subject.rate,
            &subject.reports,
        ];
        let now = self.clock.now();
        all.into_iter().flatten().for_each(|throttle| throttle.tidy(now));
    }
}

/// An IPv6 client usually has a whole /64 to pick addresses from.
pub(crate) fn source(cx: &Context) -> Option<IpNet> {
    cx.address.map(|address| network(address, 32, 64))
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;
    use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

    use super::*;

    struct Hand(AtomicI64);

    impl Clock for Hand {
        fn now(&self) -> Timestamp {
            Timestamp::from_millis(self.0.load(Relaxed))
        }
    }

    fn once_a_second() -> (Arc<Hand>, Throttles) {
        let (hand, rate) = (Arc::new(Hand(0.into())), Rate::new(1, Duration::from_secs(1)));
        let config =
            Config { logins_per_address: rate, logins_per_account: rate, ..Config::default() };
        (hand.clone(), Throttles::new(&config, &(hand as Arc<dyn Clock>)))
    }

    #[test]
    fn a_count_is_freed_once_it_has_been_quiet_for_its_period_and_no_sooner() {
        let (hand, throttles) = once_a_second();
        let cx = Context { address: Some(Ipv4Addr::LOCALHOST.into()), ..Context::default() };
        let kept_at = |millis| {
            hand.0.store(millis, Relaxed);
            throttles.tidy();
            let by_address = throttles.logins_per_address.as_ref().unwrap().booked_until.len();
            (by_address, throttles.logins_per_account.as_ref().unwrap().booked_until.len())
        };
        throttles.login(&Subject::new("ann"), &cx).unwrap();
        hand.0.store(1000, Relaxed);
        throttles.login(&Subject::new("ann"), &cx).unwrap();
        assert_eq!([1999, 2000].map(kept_at), [(1, 1), (0, 0)]);
    }

    #[test]
    fn a_rate_allows_its_count_at_once_and_then_one_for_each_share_of_its_period() {
        let throttle = Throttle::new(Rate::new(3, Duration::from_secs(3))).unwrap();
        for (millis, allowed, wait) in [
            (0, 3, 1000),
            (999, 0, 1),
            (1000, 1, 1000),
            (3500, 2, 500),
            (2000, 0, 2000),
            (99_000, 3, 1000),
        ] {
            let now = Timestamp::from_millis(millis);
            (0..allowed).for_each(|_| throttle.take(0, now).unwrap());
            assert_eq!(throttle.take(0, now), Err(Duration::from_millis(wait)), "at {millis}");
        }
    }

    #[test]
    fn a_flood_of_keys_is_bounded_and_frees_neither_an_offender_nor_a_newcomer() {
        let throttle = Throttle::new(Rate::new(1, Duration::from_secs(1))).unwrap();
        let take = |key: u64| throttle.take(key, Timestamp::default());
        assert!(take(0).is_ok() && take(0).is_err());
        (1..CAPACITY * 3 / 2).for_each(|key| take(key).unwrap());
        assert!(throttle.booked_until.len() as u64 <= CAPACITY + 1024);
        assert!(take(0).is_err());
        assert!(take(CAPACITY * 3 / 2 - 10_000).is_err());

        (CAPACITY / 2..CAPACITY).rev().for_each(|key| _ = take(key));
        let newcomers = || (CAPACITY * 2..).take(10_000).map(take);
        assert!(newcomers().all(|taken| taken.is_ok()) && newcomers().all(|taken| taken.is_err()));
    }
}
