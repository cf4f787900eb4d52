//! Runs a probe. Health, readiness, guards and the doctor all come through here.

use std::io::Read;
use std::net::TcpStream;

use super::accepting;
use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::config::probe::{Http, Probe, ProbeTarget, Trust};
use crate::files::Secrets;
use crate::foreign::{self, NoResult};
use crate::model::command::{Invocation, Placeholders};
use crate::model::mark::Purpose;
use crate::model::observation::Probed;
use crate::model::process::{Exit, Signal};
use crate::model::shortage::is_own_error;
use crate::model::socket::SocketAddress;
use crate::model::surroundings::is_proxy_variable;
use crate::model::text;
use crate::model::time::Span;
use crate::os::command::{self, Leftovers};
use crate::os::http::{self, Destination, ProxyUse, Request, Roots};
use crate::os::{addresses, clock, lookup, shortage};

/// Asks once, for at most the probe's timeout or `limit`. A service's probe runs in its `setting`.
/// A cause is one line that holds no secret.
pub fn run(config: &Config, context: Option<ServiceContext<'_>>, probe: &Probe, limit: Span) -> Probed {
    let (timeout, began) = (probe.timeout.min(limit), clock::uptime());
    let values = context.map(|context| context.placeholders()).unwrap_or_default();
    let socket = context.as_ref().and_then(|it| {
        let public = it.sockets.and_then(|it| it.shared.as_ref());
        it.socket_address()
            .filter(|_| public.into_iter().chain(&it.service.listen).any(|it| probe.is_aimed_at(it)))
    });
    let verdict = match (&probe.target, socket) {
        (ProbeTarget::Http(http), None) => over_http(config, http, request(http, &values, timeout)),
        (ProbeTarget::Http(http), Some(socket)) => {
            let values = Placeholders { port: values.port.or(Some(80)), ..values };
            over_http(config, http, sent_to(socket, request(http, &values, timeout)))
        }
        (ProbeTarget::Tcp(address), None) => over_tcp(values.expand(&address.0), timeout),
        (ProbeTarget::Tcp(_), Some(socket)) => match accepting::is_accepted(socket, timeout) {
            Ok(true) => Ok(()),
            Ok(false) => {
                Err(Miss::NoAnswer(format!("made a connection that was not accepted within {timeout}")))
            }
            Err(error) => Err(Miss::of_call(format!("could not connect to {socket}: {error}"))),
        },
        (ProbeTarget::Command(line), _) => {
            let mut invocation = context.map_or_else(|| config.invocation(line), |it| it.invocation(line));
            // A `curl` to localhost must ask the service, and not the pinned proxy.
            invocation.base_env.retain(|name, _| !is_proxy_variable(name));
            by_command(config, &invocation, timeout)
        }
    };
    // A probe that is allowed longer than any tick lasts must still be able to fail.
    let fair_time = probe.timeout.min(Span::millis(config.tick_timeout.as_millis() / 2));
    let was_rushed = timeout < fair_time && clock::uptime() - began + Span::millis(5) >= timeout;
    let tidy = |cause: &str| text::one_line(&config.redactor().clean(cause));
    match verdict {
        Ok(()) => Probed::Passed,
        Err(_) if was_rushed => Probed::Starved(OUT_OF_TIME.into()),
        Err(Miss::Starved(cause)) => Probed::Starved(tidy(&cause)),
        Err(Miss::Answer(cause)) => Probed::Failed(tidy(&cause)),
        Err(Miss::NoAnswer(cause) | Miss::Broken(cause)) if let Some(lack) = shortage::present() => {
            Probed::Starved(tidy(&format!("{cause}, and tickwarden itself has run short: {lack}")))
        }
        Err(Miss::NoAnswer(cause)) => Probed::Failed(tidy(&cause)),
        Err(Miss::Broken(cause)) => Probed::Broken(tidy(&cause)),
    }
}

pub const OUT_OF_TIME: &str = "did not get its turn within tick_timeout";

/// Why a probe did not pass.
enum Miss {
    /// The service has answered wrongly, or a command says so.
    Answer(String),
    /// It may be the service's fault, unless tickwarden has run short.
    NoAnswer(String),
    Broken(String),
    Starved(String),
}

impl Miss {
    /// From the error of one of tickwarden's own calls.
    fn of_call(cause: String) -> Miss {
        if is_own_error(&cause) {
            Miss::Starved(cause)
        } else if cause.contains("failed to lookup address") {
            // A name that cannot be looked up says nothing about the service behind it.
            Miss::Broken(cause)
        } else {
            Miss::NoAnswer(cause)
        }
    }
}

fn by_command(config: &Config, invocation: &Invocation, timeout: Span) -> Result<(), Miss> {
    let mark = command::fresh_mark(config.owner(Purpose::Probe));
    let output = command::run(invocation, timeout, mark, Leftovers::Kill);
    if output.exit.is_success() {
        return Ok(());
    }
    let output = output.redacted(config.redactor());
    Err(match output.summary() {
        summary if let Some(lack) = &output.shortage => {
            Miss::Starved(format!("{summary}, under tickwarden's own limits: {lack}"))
        }
        // At its timeout a probe ends as `TimedOut`. Any other SIGKILL is the kernel's, for want of memory.
        summary if output.is_starved() || output.exit == Exit::Signal(Signal::KILL.0 as i32) => {
            Miss::Starved(summary)
        }

        summary if output.never_ran() || output.has_crashed() => Miss::Broken(summary),
        summary => Miss::Answer(summary),
    })
}

fn request(http: &Http, values: &Placeholders, timeout: Span) -> Request {
    let plain = Request::get(values.expand(http.url.expose()), timeout);
    http.headers
        .iter()
        .fold(plain, |request, header| request.header(&header.name, values.expand(&header.value)))
}

/// The same request, to one instance's socket. A host's name is kept, since a certificate may be for it.
fn sent_to(socket: &SocketAddress, request: Request) -> Request {
    let (address, url) = match socket {
        SocketAddress::Unix(path) => {
            return Request { destination: Destination::UnixSocket(path.clone()), ..request };
        }
        SocketAddress::Tcp(address) => {
            (crate::os::socket::reachable(*address), url::Url::parse(&request.url))
        }
    };
    let Ok(mut url) = url else { return request };
    if url.domain().is_none() {
        let _ = url.set_ip_host(address.ip());
    }
    let _ = url.set_port(Some(address.port()));
    Request { url: url.into(), destination: Destination::Host(address.ip()), ..request }
}

fn over_http(config: &Config, probe: &Http, request: Request) -> Result<(), Miss> {
    let roots = match &probe.trust {
        Trust::System => Roots::System,
        Trust::File(file) => Roots::File(config.resolve(file)),
        Trust::Any => Roots::Unchecked,
    };
    let request = Request { route: ProxyUse::Direct, roots, ..request };
    request
        .client()
        .map_err(|cause| if is_own_error(&cause) { Miss::Starved(cause) } else { Miss::Broken(cause) })?;
    let mut response = request.open().map_err(|cause| Miss::of_call(format!("got no answer: {cause}")))?;
    let status = response.status().as_u16();
    let accepted = if probe.statuses.is_empty() {
        (200..400).contains(&status)
    } else {
        probe.statuses.contains(&status)
    };
    if !accepted {
        return Err(Miss::Answer(format!("got status {status}")));
    }
    let Some(wanted) = probe.body.as_deref().filter(|wanted: &&str| !wanted.is_empty()) else {
        return Ok(());
    };
    // Searched as it arrives, since a body may be a stream that never ends.
    let (mut body, mut chunk) = (Vec::<u8>::new(), vec![0u8; 64 << 10]);
    while body.len() < http::MAX_BODY.as_usize() {
        let read = response
            .read(&mut chunk)
            .map_err(|error| Miss::of_call(format!("got no whole answer: {}", request.explain(&error))))?;
        if read == 0 {
            return Err(Miss::Answer(format!("got a body without {wanted:?}")));
        }
        let unsearched = body.len().saturating_sub(wanted.len());
        body.extend(&chunk[..read]);
        if body[unsearched..].windows(wanted.len()).any(|window| window == wanted.as_bytes()) {
            return Ok(());
        }
    }
    Err(Miss::Answer(format!(
        "got a body over the limit of {}, without {wanted:?} in that much",
        http::MAX_BODY
    )))
}

/// On a thread of its own, because a name lookup has no timeout.
fn over_tcp(address: String, timeout: Span) -> Result<(), Miss> {
    let target = address.clone();
    let connect = move || {
        let (host, port) = target.rsplit_once(':').unwrap_or((&target, ""));
        let addresses = lookup::addresses(host, port.parse().map_err(std::io::Error::other)?)?;
        addresses::first_to_answer(addresses, move |address| {
            TcpStream::connect_timeout(&address, timeout.into()).map(drop)
        })
    };
    match foreign::on_thread(timeout, connect) {
        Ok(verdict) => {
            verdict.map_err(|error| Miss::of_call(format!("could not connect to {address}: {error}")))
        }
        Err(NoResult::NoThread(error)) => Err(Miss::Starved(error.to_string())),
        Err(NoResult::Overdue(_)) => {
            Err(Miss::NoAnswer(format!("could not connect to {address}: timed out after {timeout}")))
        }
    }
}
