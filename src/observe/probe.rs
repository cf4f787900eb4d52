//! Runs a probe. Health, readiness, guards and the doctor all come through here.

use std::io::Read;
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::mpsc;

use crate::config::Config;
use crate::config::probe::{Http, Probe, Target, Trust};
use crate::config::setting::Setting;
use crate::model::mark::Purpose;
use crate::model::text;
use crate::model::time::Span;
use crate::os::command::{self, Leftovers};
use crate::os::http::{self, Request, Roots, Route};

/// Asks once, for at most the probe's timeout or `limit`. A service's probe runs in its `setting`.
/// The error is one line that holds no secret.
pub fn run(config: &Config, setting: Option<Setting<'_>>, probe: &Probe, limit: Span) -> Result<(), String> {
    let timeout = probe.timeout.min(limit);
    let values = setting.map(|setting| setting.placeholders()).unwrap_or_default();
    let verdict = match &probe.target {
        Target::Http(http) => over_http(config, http, values.expand(http.url.expose()), timeout),
        Target::Tcp(address) => over_tcp(values.expand(&address.0), timeout),
        Target::Command(line) => {
            let invocation =
                setting.map_or_else(|| config.invocation(line), |setting| setting.invocation(line));
            let mark = command::fresh_mark(config.owner(Purpose::Probe));
            let output = command::run(&invocation, timeout, mark, Leftovers::Kill);
            if output.exit.is_success() { Ok(()) } else { Err(output.redacted(config.redactor()).summary()) }
        }
    };
    verdict.map_err(|cause| text::one_line(&config.redactor().clean(&cause)))
}

fn over_http(config: &Config, probe: &Http, url: String, timeout: Span) -> Result<(), String> {
    let roots = match &probe.trust {
        Trust::System => Roots::System,
        Trust::File(file) => Roots::File(config.resolve(file)),
        Trust::Any => Roots::Unchecked,
    };
    let request = Request { route: Route::Direct, roots, ..Request::get(url, timeout) };
    let mut response = request.open().map_err(|cause| format!("got no answer: {cause}"))?;
    let status = response.status().as_u16();
    let accepted = if probe.statuses.is_empty() {
        (200..400).contains(&status)
    } else {
        probe.statuses.contains(&status)
    };
    if !accepted {
        return Err(format!("got status {status}"));
    }
    let Some(wanted) = probe.body.as_deref().filter(|wanted: &&str| !wanted.is_empty()) else {
        return Ok(());
    };
    // Searched as it arrives, since a body may be a stream that never ends.
    let (mut body, mut chunk) = (Vec::<u8>::new(), vec![0u8; 64 << 10]);
    while body.len() < http::MAX_BODY.as_usize() {
        let read = response
            .read(&mut chunk)
            .map_err(|error| format!("got no whole answer: {}", request.explain(&error)))?;
        if read == 0 {
            return Err(format!("got a body without {wanted:?}"));
        }
        let unsearched = body.len().saturating_sub(wanted.len());
        body.extend(&chunk[..read]);
        if body[unsearched..].windows(wanted.len()).any(|window| window == wanted.as_bytes()) {
            return Ok(());
        }
    }
    Err(format!("got a body over the limit of {}, without {wanted:?} in that much", http::MAX_BODY))
}

/// On a thread of its own, because a name lookup has no timeout.
fn over_tcp(address: String, timeout: Span) -> Result<(), String> {
    let (sender, receiver) = mpsc::channel();
    let target = address.clone();
    let connect = move || {
        let mut verdict = Err(std::io::Error::other("the name has no address"));
        for address in target.to_socket_addrs()? {
            verdict = verdict.or_else(|_| TcpStream::connect_timeout(&address, timeout.into()).map(drop));
        }
        verdict
    };
    std::thread::Builder::new().spawn(move || sender.send(connect())).map_err(|error| error.to_string())?;
    match receiver.recv_timeout(timeout.into()) {
        Ok(verdict) => verdict.map_err(|error| format!("could not connect to {address}: {error}")),
        Err(_) => Err(format!("could not connect to {address}: timed out after {timeout}")),
    }
}
