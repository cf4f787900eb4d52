//! `[api]` and `[metrics]`: how browsers and monitoring reach the state.

use std::path::PathBuf;

use serde::Deserialize;

use super::Config;
use super::values::{Bounded, List, Location, Port};
use crate::model::time::Span;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Api {
    pub port: Port,
    token_file: Option<Location>,
    /// The pages that a browser lets read the answers.
    pub origins: List<WebOrigin>,
    /// The names that a request may be addressed to, besides loopback's.
    pub hosts: List<HostName>,
    pub public_dir: Option<Location>,
    pub timeout: Span,
    pub max_connections: Bounded<1, 1000>,
}

impl Default for Api {
    fn default() -> Api {
        Api {
            port: Bounded(8776),
            token_file: None,
            origins: List::default(),
            hosts: List::default(),
            public_dir: None,
            timeout: Span::secs(5),
            max_connections: Bounded(16),
        }
    }
}

impl Api {
    /// A page on another name that resolves to loopback must not be able to read the answers.
    pub fn answers_to(&self, authority: &str) -> bool {
        let port = authority.rsplit_once(':').filter(|(_, port)| port.bytes().all(|it| it.is_ascii_digit()));
        let host = port.map_or(authority, |(host, _)| host);
        let listed = self.hosts.iter().map(|name| name.0.as_str());
        ["localhost", "127.0.0.1", "[::1]"].into_iter().chain(listed).any(|it| it.eq_ignore_ascii_case(host))
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Metrics {
    pub textfile: Option<Location>,
}

impl Config {
    pub fn token_file(&self) -> PathBuf {
        self.or_in_state(self.api.token_file.as_ref(), "api.token")
    }
}

/// In the form in which a browser sends it.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct WebOrigin(pub String);

impl TryFrom<String> for WebOrigin {
    type Error = &'static str;

    fn try_from(text: String) -> Result<WebOrigin, &'static str> {
        let url = url::Url::parse(&text).ok().filter(|url| {
            url.origin().is_tuple() && url.path() == "/" && url.query().is_none() && !text.contains('*')
        });
        url.map(|url| WebOrigin(url.origin().ascii_serialization()))
            .ok_or("expected one origin with no path, such as \"https://app.example.org\"")
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct HostName(String);

impl TryFrom<String> for HostName {
    type Error = &'static str;

    fn try_from(text: String) -> Result<HostName, &'static str> {
        let host = url::Host::parse(&text).ok().filter(|_| !text.contains('*'));
        host.map(|host| HostName(host.to_string()))
            .ok_or("expected one host name with no port, such as \"status.example.org\"")
    }
}
