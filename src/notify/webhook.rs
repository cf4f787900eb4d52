//! A JSON webhook.

use serde_json::{Value, json};

use super::{Post, Sent, accepted};
use crate::config::Config;
use crate::config::alert::Endpoint;
use crate::model::outbox::Notice;
use crate::model::time::Span;
use crate::os::http::{Method, Request};

pub fn body(post: &Post<'_>, notice: &Notice) -> Value {
    let incident = &notice.incident;
    json!({
        "event": notice.occasion,
        "incident": incident.id,
        "subject": incident.subject,
        "host": post.writer.host,
        "text": post.writer.whole(notice),
        "id": notice.id,
        "kind": incident.cause.kind,
        "opened_at": incident.opened.wall,
        "closed_at": incident.closed.map(|closed| closed.wall),
        "self_healed": incident.escalation.is_none(),
        "cause": incident.explanation,
        "counts": notice.counts(),
        "incidents": Vec::from_iter(notice.incidents().into_iter().map(|mention| mention.id)),
    })
}

pub fn send(post: &Post<'_>, hook: &Endpoint, notice: &Notice) -> Sent {
    let request = Request::post_json(super::address(hook, post.config)?, &body(post, notice), post.timeout);
    accepted(&super::authorize(hook, post.config, request)?.send()?)
}

/// Some receivers act on a GET, and none on OPTIONS. Few support it, so nearly any answer will do.
pub fn check(config: &Config, hook: &Endpoint, timeout: Span) -> Sent {
    let request = Request { method: Method::OPTIONS, ..Request::get(super::address(hook, config)?, timeout) };
    let response = super::authorize(hook, config, request)?.send()?;
    if matches!(response.status, 401 | 502..=504) { accepted(&response) } else { Ok(()) }
}
