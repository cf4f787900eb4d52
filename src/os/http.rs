//! The HTTP client. Nothing is built until a request needs it, and no error holds a URL.

use std::collections::BTreeMap;
use std::io::Read;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use reqwest::blocking::Client;
use reqwest::{dns, redirect};

use super::trust::{self, CaFile};
use crate::model::size::Size;
use crate::model::time::Span;

pub use reqwest::Method;

/// Of each family. With more, each would get too little of the timeout for a slow line.
const MOST_ADDRESSES: usize = 3;

/// How much of a response's body is read.
pub const MAX_BODY: Size = Size::mib(1);

pub struct Request {
    pub url: String,
    pub headers: Vec<(String, String)>,
    pub method: Method,
    pub body: Option<String>,
    pub timeout: Span,
    pub route: ProxyUse,
    pub roots: Roots,
    pub destination: Destination,
}

/// Where to connect.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Destination {
    AsInUrl,
    /// The URL's host name stands for this address.
    Host(IpAddr),
    UnixSocket(PathBuf),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProxyUse {
    /// For probes, which ask about the service and not about a proxy.
    Direct,
    /// Through the proxy that the environment names, if any.
    Proxied,
}

/// The certificates to trust.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Roots {
    System,
    File(PathBuf),
    Unchecked,
    /// For plain HTTP. Loading the system's roots costs more than the rest of a tick.
    None,
}

pub struct Response {
    pub status: u16,
    pub retry_after: Option<Span>,
    pub body: String,
}

impl Request {
    pub fn get(url: impl Into<String>, timeout: Span) -> Request {
        Request {
            url: url.into(),
            method: Method::GET,
            headers: Vec::new(),
            body: None,
            timeout,
            route: ProxyUse::Proxied,
            roots: Roots::System,
            destination: Destination::AsInUrl,
        }
    }

    pub fn post_json(url: impl Into<String>, body: &serde_json::Value, timeout: Span) -> Request {
        Request::post(url, body.to_string(), timeout).header("Content-Type", "application/json")
    }

    pub fn post(url: impl Into<String>, body: String, timeout: Span) -> Request {
        Request { method: Method::POST, body: Some(body), ..Request::get(url, timeout) }
    }

    pub fn header(mut self, name: &str, value: impl Into<String>) -> Request {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub fn send(&self) -> Result<Response, String> {
        let response = self.open()?;
        let status = response.status().as_u16();
        let retry_after =
            response.headers().get("retry-after").and_then(|value| retry_after(value.to_str().ok()?));
        let ends_with_connection =
            ["content-length", "transfer-encoding"].iter().all(|it| !response.headers().contains_key(*it));
        let mut body = Vec::new();
        if let Err(error) = response.take(MAX_BODY.0).read_to_end(&mut body) {
            // Python's server, for one, ends such a body without TLS's closing message.
            let cause = self.explain(&error);
            if !(ends_with_connection && cause.contains("close_notify")) {
                return Err(cause);
            }
        }
        Ok(Response { status, retry_after, body: String::from_utf8_lossy(&body).into_owned() })
    }

    /// It fails if the certificates to trust cannot be read.
    pub fn client(&self) -> Result<Client, String> {
        let plain = self.url.get(..5).is_some_and(|scheme| scheme.eq_ignore_ascii_case("http:"));
        client(self.route, if plain { &Roots::None } else { &self.roots }, self.timeout, &self.destination)
    }

    /// Redirects are not followed: they would carry a token elsewhere, or turn a POST into a GET.
    pub fn open(&self) -> Result<reqwest::blocking::Response, String> {
        let mut request = self.client()?.request(self.method.clone(), &self.url).timeout(self.timeout.into());
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        if let Some(body) = &self.body {
            request = request.body(body.clone());
        }
        request.send().map_err(|error| self.explain(&error.without_url()))
    }

    /// The innermost cause, which is the one that says something.
    pub fn explain(&self, error: &(dyn std::error::Error + 'static)) -> String {
        let cause =
            std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error).to_string();
        if cause.contains("timed out") || cause.contains("deadline has elapsed") {
            return format!("timed out after {}", self.timeout);
        }
        cause.replace(&self.url, "the URL")
    }
}

/// The header holds seconds or a date.
fn retry_after(value: &str) -> Option<Span> {
    let date = || {
        jiff::fmt::rfc2822::parse(value)
            .ok()
            .map(|date| Span::between(super::clock::wall(), date.timestamp()))
    };
    value.parse().ok().or_else(date)
}

/// Looks names up on a thread of ours. The client's own way panics if no thread is to be had.
struct Lookup;

impl dns::Resolve for Lookup {
    fn resolve(&self, name: dns::Name) -> dns::Resolving {
        let (sender, answer) = tokio::sync::oneshot::channel();
        let helper = std::thread::Builder::new()
            .spawn(move || sender.send(super::lookup::addresses(name.as_str(), 0)));
        Box::pin(async move {
            helper?;
            let (mut addresses, mut counts) = (answer.await??, [0, 0]);
            addresses.retain(|it| {
                let count = &mut counts[usize::from(it.is_ipv6())];
                *count += 1;
                *count <= MOST_ADDRESSES
            });
            Ok(Box::new(addresses.into_iter()) as dns::Addrs)
        })
    }
}

/// Gives one address for every name.
struct Always(IpAddr);

impl dns::Resolve for Always {
    fn resolve(&self, _: dns::Name) -> dns::Resolving {
        Box::pin(std::future::ready(Ok(Box::new(std::iter::once((self.0, 0u16).into())) as dns::Addrs)))
    }
}

/// Clients are kept, since each has a thread of its own and may have read the system's certificates.
fn client(
    route: ProxyUse,
    roots: &Roots,
    timeout: Span,
    destination: &Destination,
) -> Result<Client, String> {
    static CLIENTS: Mutex<BTreeMap<(ProxyUse, Roots, Span, Destination), Client>> =
        Mutex::new(BTreeMap::new());
    let mut clients = CLIENTS.lock().unwrap_or_else(PoisonError::into_inner);
    // Near the end of a tick, each probe has another time left.
    let key = (route, roots.clone(), Span::secs(timeout.as_millis().div_ceil(1000)), destination.clone());
    if let Some(client) = clients.get(&key) {
        return Ok(client.clone());
    }
    // Only the first call has an effect.
    let _ = trust::provider().install_default();
    let mut builder = Client::builder()
        .user_agent(concat!("tickwarden/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none())
        .dns_resolver(Arc::new(Lookup))
        // It is shared out among the addresses of a family, so a dead one does not use it all.
        .connect_timeout(Duration::from(key.2))
        .pool_max_idle_per_host(0);
    if route == ProxyUse::Direct {
        builder = builder.no_proxy();
    }
    builder = match destination {
        Destination::AsInUrl => builder,
        Destination::Host(address) => builder.dns_resolver(Arc::new(Always(*address))),
        Destination::UnixSocket(path) => builder.unix_socket(path.clone()),
    };
    builder = match roots {
        Roots::System => builder,
        Roots::None => builder.tls_certs_only([]),
        Roots::Unchecked => builder.tls_certs_only([]).tls_danger_accept_invalid_certs(true),
        Roots::File(path) => builder.tls_backend_preconfigured(CaFile::read(path)?.into_client_config()?),
    };
    let client =
        builder.build().map_err(|error| format!("cannot set up HTTP: {:#}", anyhow::Error::new(error)))?;
    // One for a Unix socket is of use to one instance only.
    Ok(if matches!(destination, Destination::UnixSocket(_)) {
        client
    } else {
        clients.entry(key).or_insert(client).clone()
    })
}
