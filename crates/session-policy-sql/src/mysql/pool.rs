//! From a URL to a pool. No message quotes the URL: in a malformed one any part may be the password.

use std::num::NonZeroU16;
use std::time::Duration;

use session_policy_core::store::StoreError;
use session_policy_core::text_file;
use sqlx::ConnectOptions;
use sqlx::mysql::{MySqlConnectOptions, MySqlSslMode};
use url::{Position, Url};

use super::driver::MySql;
use crate::database::Database;
use crate::server::{self, CONNECT_TIME, Connections};

/// What sqlx reads. It ignores any other option, a mistyped `ssl-mode` too.
const OPTIONS: &str = "ssl-mode sslmode ssl-ca sslca ssl-cert sslcert ssl-key sslkey \
    tls-sni-servername socket statement-cache-capacity";
/// Other clients' options that make no check and choose no database.
const IGNORED: &str = "reconnect parseTime pool_timeout charset collation timezone time-zone";

struct Target {
    settings: MySqlConnectOptions,
    pool_size: u16,
    connect_timeout: Option<Duration>,
}

pub(crate) async fn connect(url: &str, timeout: Duration) -> Result<MySql, StoreError> {
    let target = parse(url).map_err(|problem| MySql::DIALECT.error(problem))?;
    let place = match target.settings.get_socket() {
        Some(path) => format!("{path:?}"),
        None => format!("{:?}, port {}", target.settings.get_host(), target.settings.get_port()),
    };
    let limit = target.connect_timeout.unwrap_or(timeout.max(CONNECT_TIME));
    match server::pool(target.settings, target.pool_size, limit).await {
        Ok(pool) => Ok(MySql { connections: Connections::own(pool, timeout) }),
        Err(problem) => {
            Err(MySql::DIALECT.error(format_args!("cannot connect to {place}: {problem}")))
        }
    }
}

fn parse(url: &str) -> Result<Target, String> {
    let well_formed = |url: &Url| {
        matches!(url.scheme(), "mysql" | "mariadb")
            && url.fragment().is_none()
            && url.path().len() > 1
            && !url[Position::BeforePath..].contains('@')
    };
    // With a socket there need be no host, which the web's syntax does not allow after an account.
    let url = Url::parse(url).or_else(|_| Url::parse(&url.replacen("@/", "@localhost/", 1)));
    let mut url = url.ok().filter(well_formed).ok_or(
        "the URL must be like `mysql://user:password@host:3306/database`, \
         with any `@`, `/`, `?` or `#` inside a part percent-encoded",
    )?;
    let (mut pool_size, mut connect_timeout, mut verifies) = (10, None, false);
    let mut kept = Vec::new();
    for (name, value) in url.query_pairs().into_owned() {
        let number =
            || value.parse::<NonZeroU16>().map_err(|_| format!("`{name}` must be 1 to 65535"));
        match (name.as_str(), value.as_str()) {
            ("pool-size" | "connection_limit", _) => pool_size = number()?.get(),
            ("connect_timeout", _) => {
                connect_timeout = Some(Duration::from_secs(number()?.get().into()))
            }
            // As PlanetScale's URLs for Prisma and for Node ask for a check.
            ("sslaccept", "strict") | ("ssl", "true" | r#"{"rejectUnauthorized":true}"#) => {
                verifies = true
            }
            ("sslaccept", "accept_invalid_certs") => {
                kept.insert(0, ("ssl-mode".into(), "REQUIRED".into()))
            }
            _ if IGNORED.split(' ').any(|ignored| ignored == name) => {}
            _ if OPTIONS.split(' ').any(|known| known == name) => kept.push((name, value)),
            _ => return Err(unknown(&name)),
        }
    }
    let names_root = kept.iter().any(|(name, _)| name == "ssl-ca" || name == "sslca");
    url.query_pairs_mut().clear().extend_pairs(&kept);
    let mut settings = MySqlConnectOptions::from_url(&url).map_err(|_| {
        "the URL has an invalid value: `ssl-mode` must be DISABLED, PREFERRED, REQUIRED, VERIFY_CA or \
         VERIFY_IDENTITY, and `statement-cache-capacity` a number"
    })?;
    // sqlx would read these files itself, and only as plain PEM.
    for (name, path) in &kept {
        let pem = || text_file::read_pem(path).map_err(|it| format!("cannot read `{name}`: {it}"));
        settings = match name.as_str() {
            "ssl-ca" | "sslca" => settings.ssl_ca_from_pem(pem()?),
            "ssl-cert" | "sslcert" => settings.ssl_client_cert_from_pem(pem()?),
            "ssl-key" | "sslkey" => settings.ssl_client_key_from_pem(pem()?),
            _ => settings,
        };
    }
    // sqlx trusts the system's authorities beside a named one, and anybody can have those sign a
    // certificate. So a check is worth something only with the name.
    let mode = match settings.get_ssl_mode() {
        MySqlSslMode::Disabled if !verifies => MySqlSslMode::Disabled,
        MySqlSslMode::VerifyCa => MySqlSslMode::VerifyIdentity,
        _ if verifies || names_root => MySqlSslMode::VerifyIdentity,
        mode => mode,
    };
    let settings = settings.ssl_mode(mode).disable_statement_logging();
    Ok(Target { settings, pool_size, connect_timeout })
}

/// The password has ended by now: the rest of the URL has no `@`, and no option holds one.
fn unknown(name: &str) -> String {
    let plain = name.bytes().all(|byte| byte.is_ascii_alphabetic() || b"-_".contains(&byte));
    let name = if plain { format!(" `{name}`") } else { String::new() };
    format!("the URL has an unknown option{name}; known are: pool-size connect_timeout {OPTIONS}")
}
