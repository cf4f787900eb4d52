//! Delivers alerts. There is a file for each kind of channel.
//!
//! No secret of a channel, its URL included, appears in an error.

mod command;
mod discord;
mod email;
mod header;
pub mod message;
mod ntfy;
pub mod ping;
pub mod publish;
mod slack;
mod smtp;
mod telegram;
mod webhook;

use message::Writer;

use crate::config::Config;
use crate::config::alert::{Channel, Endpoint, Transport};
use crate::files::{ReadSecret, Secrets};
use crate::model::outbox::{Notice, NoticeBatch, Receipt, Retry, SendFailure};
use crate::model::time::{Span, Stamp};
use crate::os::clock::Deadline;
use crate::os::host;
use crate::os::http::{Request, Response};

/// What every channel needs in order to send.
struct Post<'a> {
    config: &'a Config,
    writer: Writer<'a>,
    timeout: Span,
}

type Sent = Result<(), SendFailure>;

/// Takes at most twice the channel's timeout.
pub fn send(config: &Config, channel: &Channel, batch: &NoticeBatch, now: Stamp) -> Receipt {
    let post = Post { config, writer: Writer { config, host: host::name(), now }, timeout: channel.timeout };
    let (notices, mut moved_to) = (batch.notices.as_slice(), batch.moved_to.clone());
    let together = |sent: Sent| match sent {
        Ok(()) => {
            Receipt { delivered: notices.iter().map(|notice| notice.id).collect(), ..Receipt::default() }
        }
        Err(failure) => Receipt { failure: Some(failure), ..Receipt::default() },
    };
    let mut receipt = match &channel.transport {
        Transport::Telegram(chat) => together(telegram::send(&post, chat, notices, &mut moved_to)),
        Transport::Slack(hook) => together(slack::send(&post, hook, notices)),
        Transport::Discord(hook) => together(discord::send(&post, hook, notices)),
        Transport::Ntfy { hook, topic } => together(ntfy::send(&post, hook, topic.as_deref(), notices)),
        Transport::Email(email) => email::send(&post, email, notices),
        Transport::Webhook(hook) => one_by_one(&post, notices, |notice| webhook::send(&post, hook, notice)),
        Transport::Command(line) => one_by_one(&post, notices, |notice| command::send(&post, line, notice)),
    };
    receipt.moved_to = moved_to;
    receipt.refusals.iter_mut().for_each(|it| it.cause = tidy(config, &it.cause));
    if let Some(failure) = &mut receipt.failure {
        failure.cause = tidy(config, &without_address(config, channel, &failure.cause));
    }
    receipt
}

/// Programs get one call for each incident, in order. What is left at the timeout waits for the next tick.
fn one_by_one(post: &Post<'_>, notices: &[Notice], send: impl Fn(&Notice) -> Sent) -> Receipt {
    let (mut receipt, deadline) = (Receipt::default(), Deadline::after(post.timeout));
    for notice in notices.iter().take_while(|_| !deadline.has_passed()) {
        if let Err(failure) = send(notice) {
            return Receipt { failure: Some(failure), ..receipt };
        }
        receipt.delivered.push(notice.id);
    }
    receipt
}

/// Checks a channel's credentials and that it can be reached, without posting anything.
pub fn check(config: &Config, channel: &Channel, path: &str) -> Result<String, String> {
    let timeout = channel.timeout;
    let verdict = match &channel.transport {
        Transport::Telegram(chat) => telegram::check(config, chat, timeout),
        Transport::Slack(hook) => slack::check(config, hook, timeout),
        Transport::Discord(hook) => discord::check(config, hook, timeout),
        Transport::Ntfy { hook, .. } => ntfy::check(config, hook, timeout),
        Transport::Email(email) => email::check(config, email, timeout),
        Transport::Webhook(hook) => webhook::check(config, hook, timeout),
        Transport::Command(line) => {
            crate::os::spawn::program_under(&config.invocation(line), path).map(drop).map_err(Into::into)
        }
    };
    let checked = match channel.transport {
        Transport::Webhook(_) => "reachable; only `escalate --test` can show that it accepts a message",
        Transport::Email(_) => {
            "reachable, and any login is accepted; only `escalate --test` can show that mail arrives"
        }
        Transport::Command(_) => "the command exists; only `escalate --test` can show that it works",
        Transport::Ntfy { .. } => "reachable; only `escalate --test` can show that the topic is open to it",
        Transport::Telegram(_) | Transport::Slack(_) | Transport::Discord(_) => {
            "reachable, and its credentials are accepted"
        }
    };
    verdict
        .map(|()| checked.into())
        .map_err(|failure| tidy(config, &without_address(config, channel, &failure.cause)))
}

/// Error pages quote the path that was asked for, and a webhook's path is its secret, however short.
fn without_address(config: &Config, channel: &Channel, cause: &str) -> String {
    let urls =
        channel.secrets().into_iter().filter_map(|secret| url::Url::parse(&secret.read(config).ok()?).ok());
    let mut parts: Vec<String> =
        urls.flat_map(|url| [url.path().to_owned(), url.query().unwrap_or_default().to_owned()]).collect();
    if let Transport::Ntfy { topic: Some(topic), .. } = &channel.transport {
        parts.push(format!("/{topic}"));
    }
    crate::model::redact::Redactor::new(parts).clean(cause)
}

/// A server's reply is its own text, and may quote the token.
fn tidy(config: &Config, cause: &str) -> String {
    config.redactor().line(cause, 300)
}

fn address(endpoint: &Endpoint, config: &Config) -> Result<url::Url, String> {
    let mut url =
        url::Url::parse(&endpoint.url.read(config)?).map_err(|cause| format!("the URL is wrong: {cause}"))?;
    if let Some(server) = endpoint.api_url.as_ref().and_then(|server| url::Url::parse(server.expose()).ok()) {
        let (path, query) = (url.path().to_owned(), url.query().map(str::to_owned));
        url = server;
        if path != url.path() {
            url.set_path(&format!("{}{path}", url.path().trim_end_matches('/')));
        }
        url.set_query(query.as_deref());
    }
    Ok(url)
}

fn authorize(endpoint: &Endpoint, config: &Config, request: Request) -> Result<Request, String> {
    Ok(match &endpoint.token {
        Some(token) => request.header("Authorization", format!("Bearer {}", token.read(config)?)),
        None => request,
    })
}

/// The plain reading of a reply: 2xx is success, and `Retry-After` is obeyed.
fn accepted(response: &Response) -> Sent {
    if (200..300).contains(&response.status) {
        return Ok(());
    }
    let retry = response.retry_after.map_or(Retry::WithBackoff, Retry::After);
    Err(SendFailure { cause: format!("status {} {}", response.status, response.body), retry })
}

fn json_of(response: &Response) -> serde_json::Value {
    serde_json::from_str(&response.body).unwrap_or_default()
}

/// Seconds in a JSON reply, which may have a fraction.
fn seconds(value: &serde_json::Value) -> Option<Retry> {
    value.as_f64().map(|seconds| Retry::After(Span::millis((seconds * 1000.0).ceil() as u64)))
}

fn utf16_length(text: &str) -> usize {
    text.encode_utf16().count()
}
