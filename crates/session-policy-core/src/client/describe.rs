//! What is stored of a client, as the privacy settings allow.

use std::net::IpAddr;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use smol_str::SmolStr;
use smol_str::ToSmolStr;

use super::{Agent, Context, network};
use crate::config::{ClientBinding, ClientDetail, Config};
use crate::keys::KeyRing;
use crate::record::Fingerprint;
use crate::token::hash_parts;

pub(crate) struct Clients {
    address: ClientDetail,
    user_agent: ClientDetail,
    binds: bool,
    keys: KeyRing,
    /// Lets sessions in memory share the text of a common user agent.
    user_agents: quick_cache::sync::Cache<SmolStr, SmolStr>,
}

impl Clients {
    pub(crate) fn new(config: &Config, keys: KeyRing) -> Self {
        Self {
            address: config.client_address,
            user_agent: config.client_user_agent,
            binds: config.client_binding != ClientBinding::Off,
            keys,
            user_agents: quick_cache::sync::Cache::new(1024),
        }
    }

    pub(crate) fn address(&self, cx: &Context) -> Option<SmolStr> {
        let address = cx.address?;
        match self.address {
            ClientDetail::Whole => Some(spell(address)),
            ClientDetail::Coarse => Some(network(address, 24, 48).to_smolstr()),
            ClientDetail::Hashed => Some(self.keys.read().pseudonym(&address.to_string()).into()),
            ClientDetail::Off => None,
        }
    }

    pub(crate) fn user_agent(&self, cx: &Context) -> Option<SmolStr> {
        let agent = cx.user_agent.as_ref()?;
        match self.user_agent {
            ClientDetail::Whole => self.user_agents.get(agent).or_else(|| {
                self.user_agents.insert(agent.clone(), agent.clone());
                Some(agent.clone())
            }),
            ClientDetail::Coarse => Some(Agent::parse(agent).to_smolstr()),
            ClientDetail::Hashed => Some(self.keys.read().pseudonym(agent).into()),
            ClientDetail::Off => None,
        }
    }

    /// The client's network and browser, as far as they are known and may be stored.
    pub(crate) fn outline(&self, cx: &Context) -> Option<String> {
        let address = cx.address.filter(|_| self.address != ClientDetail::Off);
        let agent = cx.user_agent.as_ref().filter(|_| self.user_agent != ClientDetail::Off);
        // An update is no other browser, but a program is known by its whole name.
        let browser = agent.map(|text| match Agent::parse(text) {
            Agent { browser: None, .. } => text.to_string(),
            known => known.to_string(),
        });
        let network = address.map(|address| network(address, 24, 48).to_string());
        (network.is_some() || browser.is_some())
            .then(|| format!("{} {}", network.unwrap_or_default(), browser.unwrap_or_default()))
    }

    /// What a session would be bound to, if binding is on.
    pub(crate) fn fingerprint(&self, cx: &Context) -> Option<Fingerprint> {
        let hash = |text: &str| {
            SmolStr::from(URL_SAFE_NO_PAD.encode(&hash_parts("binding", &[text.as_bytes()])[..12]))
        };
        let family = |agent: &SmolStr| Agent::parse(agent).browser.unwrap_or("other");
        self.binds.then(|| Fingerprint {
            network: cx.address.map(|address| hash(&network(address, 24, 48).to_string())),
            browser: cx.user_agent.as_ref().map(family).map(hash),
            signal: cx.signal.as_deref().map(hash),
        })
    }
}

/// As `Display` does, in a tenth of the time for IPv4. A login spells its address twice.
fn spell(address: IpAddr) -> SmolStr {
    let IpAddr::V4(address) = address else { return address.to_smolstr() };
    let (mut text, mut length) = ([0; 16], 0);
    for octet in address.octets() {
        let padded = [b'0' + octet / 100, b'0' + octet / 10 % 10, b'0' + octet % 10, b'.'];
        let zeros = usize::from(octet < 100) + usize::from(octet < 10);
        let shifted = u32::from_le_bytes(padded) >> (8 * zeros);
        text[length..][..4].copy_from_slice(&shifted.to_le_bytes());
        length += 4 - zeros;
    }
    str::from_utf8(&text[..length - 1]).unwrap_or_default().into()
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_address_is_spelt_as_it_displays() {
        for address in (0..=255).map(|octet| std::net::IpAddr::from([octet, 0, 255, octet])) {
            assert_eq!(super::spell(address), address.to_string());
        }
    }
}
