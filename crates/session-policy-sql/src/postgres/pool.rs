//! From a URL to a pool.

use std::sync::Arc;
use std::time::Duration;

use session_policy_core::store::StoreError;
use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::Url;

use super::driver::Postgres;
use super::tunnel::Tunnel;
use super::url::{Host, Mode, Problem, Security, Target};
use crate::database::Database;
use crate::server::{self, CONNECT_TIME, Connections, OLD_CERTIFICATE};

pub(crate) async fn connect(url: &str, timeout: Duration) -> Result<Postgres, StoreError> {
    let opened = match open(url, None, timeout).await {
        Err(problem) if problem.contains(OLD_CERTIFICATE) => {
            open(url, Some("a certificate of X.509 version 1"), timeout).await
        }
        opened => opened,
    };
    opened.map_err(|problem| Postgres::DIALECT.error(problem))
}

/// `met` is what sqlx has failed at.
async fn open(
    url: &str,
    met: Option<&'static str>,
    timeout: Duration,
) -> Result<Postgres, Problem> {
    let target = Target::parse(url)?;
    let Target { pool_size, prepares, listens, .. } = target;
    let for_each_host = target.connect_timeout.unwrap_or(timeout.max(CONNECT_TIME));
    let limit = for_each_host.saturating_mul(target.hosts.len() as u32);
    let places = target.hosts.iter().map(|host| format!("{:?}, port {}", host.name, host.port));
    let places = places.collect::<Vec<_>>().join(" or ");
    let (settings, tunnel) = route(target, met, for_each_host)?;
    let pool = server::pool(settings, pool_size, limit).await;
    let pool = pool.map_err(|problem| format!("cannot connect to {places}: {problem}"))?;
    let connections = Connections::own(pool, timeout);
    Ok(Postgres { connections, prepares, listens, _tunnel: tunnel.map(Arc::new) })
}

/// sqlx connects by itself where it can do all that the URL asks for.
fn route(
    target: Target,
    met: Option<&'static str>,
    limit: Duration,
) -> Result<(PgConnectOptions, Option<Tunnel>), Problem> {
    let settings = identify(&target)?;
    let demand = match (&target.hosts[..], target.security.beyond_sqlx().or(met)) {
        ([host], None) => return Ok((direct(settings, host, &target.security), None)),
        (_, demand) => demand.unwrap_or("a list of hosts"),
    };
    let tunnel = Tunnel::open(target, demand, limit)?;
    let settings = settings
        .host("localhost")
        .hostaddr(tunnel.address.ip())
        .port(tunnel.address.port())
        .password(&tunnel.password)
        .ssl_mode(PgSslMode::Disable);
    Ok((settings, Some(tunnel)))
}

/// sqlx takes the text of `options` only from a URL. With a password it reads no password file.
fn identify(target: &Target) -> Result<PgConnectOptions, Problem> {
    let url = Url::parse_with_params("postgres://localhost?password=", &target.start_up);
    let settings = url.ok().and_then(|url| PgConnectOptions::from_url(&url).ok());
    let settings = settings.ok_or("`options` is malformed")?.username(&target.user);
    // PgBouncer turns away a client that sends `extra_float_digits`.
    Ok(settings.extra_float_digits(None).disable_statement_logging())
}

fn direct(settings: PgConnectOptions, host: &Host, security: &Security) -> PgConnectOptions {
    let mode = match security.mode {
        Mode::Disable => PgSslMode::Disable,
        Mode::Prefer => PgSslMode::Prefer,
        Mode::Require => PgSslMode::Require,
        Mode::VerifyCa | Mode::VerifyFull => PgSslMode::VerifyFull,
    };
    let mut settings = settings.host(&host.name).port(host.port).password(&host.password);
    if let Some(address) = host.address {
        settings = settings.hostaddr(address);
    }
    if let Some((certificate, key)) = &security.identity {
        settings = settings.ssl_client_cert_from_pem(certificate).ssl_client_key_from_pem(key);
    }
    // sqlx would take `PGSSLROOTCERT=system` for a file's name.
    settings.ssl_mode(mode).ssl_root_cert_from_pem(Vec::new())
}
