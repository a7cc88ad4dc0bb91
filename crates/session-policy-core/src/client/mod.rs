//! What is known of the client behind a call.

mod agent;
mod describe;

use std::net::IpAddr;

use ipnet::IpNet;
use smol_str::SmolStr;

use crate::subject::Subject;

pub(crate) use agent::Agent;
pub(crate) use describe::Clients;

/// The request behind a life-cycle call. Empty when there is none.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct Context {
    pub address: Option<IpAddr>,
    pub user_agent: Option<SmolStr>,
    /// The application's own signal for client binding.
    pub signal: Option<SmolStr>,
    pub request_id: Option<SmolStr>,
    pub actor: Option<Actor>,
    pub bound_cookies: Vec<crate::token::Stamp>,
    /// The request's method, path and query, by which its repeat is known.
    pub target: Option<SmolStr>,
}

/// Who causes what a call does, if that is not the record's own subject by its own request.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Actor {
    Named(SmolStr),
    User(Box<Subject>),
}

impl Context {
    /// A client's bytes as text of bounded length without control characters.
    pub fn text(bytes: &[u8], max_bytes: usize) -> SmolStr {
        let bytes = &bytes[..bytes.len().min(max_bytes)];
        let plain = bytes.iter().fold(true, |plain, byte| plain & (b' '..=b'~').contains(byte));
        if plain && let Ok(text) = str::from_utf8(bytes) {
            return text.into();
        }
        String::from_utf8_lossy(bytes)
            .chars()
            .map(|c| if c.is_control() { ' ' } else { c })
            .collect()
    }
}

/// The network around an address, for a prefix length of each family.
pub(crate) fn network(address: IpAddr, v4: u8, v6: u8) -> IpNet {
    let prefix = if address.is_ipv4() { v4 } else { v6 };
    IpNet::new(address, prefix).map_or(address.into(), |net| net.trunc())
}
