//! A probe: one question to a service, over HTTP, over TCP or through a command.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::values::{Address, Bounded, List, Location, Url};
use crate::model::command::{CommandLine, Word};
use crate::model::time::Span;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Keys")]
pub struct Probe {
    pub target: ProbeTarget,
    pub timeout: Span,
    /// How many failures in a row mean that the service is down.
    pub failures: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ProbeTarget {
    Http(Http),
    Tcp(Address),
    Command(CommandLine),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Http {
    pub url: Url,
    pub headers: Vec<Header>,
    /// The acceptable statuses. With none, any from 200 to 399.
    pub statuses: Vec<u16>,
    pub body: Option<String>,
    pub trust: Trust,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    pub name: String,
    /// It may be a secret.
    pub value: String,
}

impl Header {
    /// The error has no part of the value in it.
    fn checked((name, Word(value)): (String, Word)) -> Result<Header, &'static str> {
        let is_in_a_name = |it: char| it.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(it);
        if name.is_empty() || !name.chars().all(is_in_a_name) {
            Err("a name in `headers` consists of ASCII letters, digits and `-`")
        } else if value.trim().contains(|it: char| it.is_control() && it != '\t') {
            Err("a value in `headers` has a line break or another control character")
        } else if ["content-length", "transfer-encoding"].iter().any(|it| it.eq_ignore_ascii_case(&name)) {
            Err("a probe sends no body, so `headers` cannot describe one")
        } else {
            Ok(Header { name, value: value.trim().into() })
        }
    }
}

/// Which certificates an HTTPS probe accepts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Trust {
    System,
    File(Location),
    Any,
}

impl Probe {
    pub fn uses(&self, placeholder: &str) -> bool {
        match &self.target {
            ProbeTarget::Http(http) => {
                http.url.expose().contains(placeholder)
                    || http.headers.iter().any(|it| it.value.contains(placeholder))
            }
            ProbeTarget::Tcp(address) => address.0.contains(placeholder),
            ProbeTarget::Command(command) => command.uses(placeholder),
        }
    }

    /// The fixed port on this machine that it connects to, if it does.
    pub fn local_port(&self) -> Option<u16> {
        self.as_url()
            .filter(|url| matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")))?
            .port_or_known_default()
    }

    /// `None` for a command, and for an address with a placeholder.
    pub(super) fn as_url(&self) -> Option<url::Url> {
        match &self.target {
            ProbeTarget::Http(http) => url::Url::parse(http.url.expose()).ok(),
            ProbeTarget::Tcp(address) => url::Url::parse(&format!("tcp://{}", address.0)).ok(),
            ProbeTarget::Command(_) => None,
        }
    }

    pub fn command(&self) -> Option<&CommandLine> {
        match &self.target {
            ProbeTarget::Command(command) => Some(command),
            ProbeTarget::Http(_) | ProbeTarget::Tcp(_) => None,
        }
    }
}

/// The keys as written. `fix` and `hint` belong to the doctor's probes alone.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keys {
    http: Option<Url>,
    #[serde(default)]
    headers: BTreeMap<String, Word>,
    tcp: Option<Address>,
    command: Option<CommandLine>,
    #[serde(default)]
    status: List<Bounded<100, 599>>,
    body: Option<String>,
    ca_file: Option<Location>,
    #[serde(default)]
    insecure: bool,
    timeout: Option<Span>,
    failures: Option<Bounded<1, 10_000>>,
    pub fix: Option<CommandLine>,
    pub hint: Option<String>,
}

impl TryFrom<Keys> for Probe {
    type Error = &'static str;

    fn try_from(keys: Keys) -> Result<Probe, &'static str> {
        if keys.fix.is_some() || keys.hint.is_some() {
            return Err("`fix` and `hint` belong to a [doctor.probe.NAME]");
        }
        let trust = match (keys.ca_file, keys.insecure) {
            (None, false) => Trust::System,
            (Some(file), false) => Trust::File(file),
            (None, true) => Trust::Any,
            (Some(_), true) => return Err("`ca_file` and `insecure` exclude each other"),
        };
        let headers: Vec<_> = keys.headers.into_iter().map(Header::checked).collect::<Result<_, _>>()?;
        let plain =
            headers.is_empty() && keys.status.is_empty() && keys.body.is_none() && trust == Trust::System;
        let target = match (keys.http, keys.tcp, keys.command) {
            (Some(url), None, None) => {
                let statuses = keys.status.iter().map(|status| status.0).collect();
                ProbeTarget::Http(Http { url, headers, statuses, body: keys.body, trust })
            }
            (None, Some(_), None) | (None, None, Some(_)) if !plain => {
                return Err("`headers`, `status`, `body`, `ca_file` and `insecure` need `http`");
            }
            (None, Some(address), None) => ProbeTarget::Tcp(address),
            (None, None, Some(command)) => ProbeTarget::Command(command),
            _ => return Err("a probe needs exactly one of `http`, `tcp` and `command`"),
        };
        if keys.timeout.is_some_and(Span::is_zero) {
            return Err("a probe's `timeout` must be more than zero");
        }
        let failures = keys.failures.map_or(3, |count| count.0.into());
        Ok(Probe { target, timeout: keys.timeout.unwrap_or(Span::secs(3)), failures })
    }
}
