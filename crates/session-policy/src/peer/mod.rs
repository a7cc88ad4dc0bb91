//! Who sent a request: by the socket, or by what trusted proxies say.

mod syntax;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

use http::header::{FORWARDED, HOST};
use http::{HeaderMap, HeaderName, Uri};
use ipnet::IpNet;

use syntax::Hop;

static X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
static X_FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
static X_FORWARDED_PREFIX: HeaderName = HeaderName::from_static("x-forwarded-prefix");
static X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// The headers in which trusted proxies describe the client. The other family is ignored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ForwardedHeader {
    /// `X-Forwarded-For`, `X-Forwarded-Proto`, `X-Forwarded-Host` and `X-Forwarded-Prefix`.
    #[default]
    XForwarded,
    /// `Forwarded`, of RFC 7239.
    Forwarded,
}

/// The client, as far as it is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Peer {
    /// Never an IPv4-mapped address.
    pub(crate) address: Option<IpAddr>,
    /// A trusted proxy says that the client used HTTPS.
    pub(crate) https: bool,
}

/// The proxies that are believed, and the headers that they write.
#[derive(Clone, Debug, Default)]
pub(crate) struct Proxies {
    pub(crate) trusted: Vec<IpNet>,
    pub(crate) header: ForwardedHeader,
}

impl Proxies {
    /// The URI is not consulted: a client can ask for `https://…` over plain HTTP.
    #[inline]
    pub(crate) fn resolve(&self, headers: &HeaderMap, socket: Option<IpAddr>) -> Peer {
        let direct = Peer { address: socket.map(|address| address.to_canonical()), https: false };
        match self.trusts(direct.address) {
            true => self.behind(direct, headers),
            false => direct,
        }
    }

    fn behind(&self, direct: Peer, headers: &HeaderMap) -> Peer {
        let (hop, proto) = match self.header {
            ForwardedHeader::XForwarded => {
                let hops = syntax::elements(headers, &X_FORWARDED_FOR).map(Hop::of_address);
                (self.client(hops), last(headers, &X_FORWARDED_PROTO))
            }
            ForwardedHeader::Forwarded => {
                let hop = self.forwarded(headers);
                (hop, hop.and_then(|hop| hop.proto))
            }
        };
        // Some proxies report a WebSocket upgrade by its own scheme.
        let secure = |proto: &str| ["https", "wss"].iter().any(|it| proto.eq_ignore_ascii_case(it));
        Peer {
            address: hop.map_or(direct.address, |hop| hop.address),
            https: proto.is_some_and(secure),
        }
    }

    /// The host and port that the client asked for, if they are fit to go into a URL.
    pub(crate) fn host<'a>(
        &self,
        headers: &'a HeaderMap,
        uri: &'a Uri,
        socket: Option<IpAddr>,
    ) -> Option<&'a str> {
        let forwarded = match self.header {
            _ if !self.trusts(socket) => None,
            ForwardedHeader::XForwarded => last(headers, &X_FORWARDED_HOST),
            ForwardedHeader::Forwarded => self.forwarded(headers).and_then(|hop| hop.host),
        };
        forwarded
            .or_else(|| uri.authority().map(|authority| authority.as_str()))
            .or_else(|| headers.get(HOST)?.to_str().ok())
            .filter(|host| syntax::is_host(host))
    }

    /// What proxies took off the start of the path, without a closing `/`. Each of a chain adds its part.
    pub(crate) fn prefix(&self, headers: &HeaderMap, socket: Option<IpAddr>) -> String {
        if self.header != ForwardedHeader::XForwarded || !self.trusts(socket) {
            return String::new();
        }
        let parts = syntax::elements(headers, &X_FORWARDED_PREFIX).map(|part| {
            part.map(|part| part.trim_end_matches('/')).filter(|part| syntax::is_prefix(part))
        });
        let nearest_first: Option<Vec<&str>> = parts.collect();
        nearest_first.unwrap_or_default().into_iter().rev().collect()
    }

    #[inline]
    fn trusts(&self, address: Option<IpAddr>) -> bool {
        address.is_some_and(|address| {
            self.trusted.iter().any(|network| network.contains(&address.to_canonical()))
        })
    }

    fn forwarded<'a>(&self, headers: &'a HeaderMap) -> Option<Hop<'a>> {
        self.client(syntax::elements(headers, &FORWARDED).map(Hop::of_element))
    }

    /// The first hop that is not a trusted proxy, or else the farthest. What lies beyond it is the
    /// client's own claim and is never read.
    fn client<'a>(&self, nearest_first: impl Iterator<Item = Hop<'a>>) -> Option<Hop<'a>> {
        let mut client = None;
        for hop in nearest_first {
            client = Some(hop);
            if !self.trusts(hop.address) {
                break;
            }
        }
        client
    }
}

/// Proxies differ in whether they append to these headers, so the values cannot be matched with
/// hops. Only the last is sure not to be the client's.
fn last<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Option<&'a str> {
    syntax::elements(headers, name).next().flatten()
}
