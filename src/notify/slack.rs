//! A Slack incoming webhook.

use serde_json::json;

use super::{Post, Sent, accepted, utf16_length};
use crate::config::Config;
use crate::config::alert::Endpoint;
use crate::model::outbox::Notice;
use crate::model::time::Span;
use crate::os::http::Request;

/// Slack splits a longer text into several messages.
const LIMIT: usize = 4000;

/// Mentions and links are written in angle brackets.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

pub fn send(post: &Post<'_>, hook: &Endpoint, notices: &[Notice]) -> Sent {
    let text = escape(&post.writer.fitted(notices, |text| utf16_length(&escape(text)) <= LIMIT));
    let body = json!({"text": text, "mrkdwn": false, "link_names": false, "unfurl_links": false, "unfurl_media": false});
    accepted(&Request::post_json(super::address(hook, post.config)?, &body, post.timeout).send()?)
}

/// A live hook refuses a request without a payload as malformed; a dead one as forbidden or unknown.
pub fn check(config: &Config, hook: &Endpoint, timeout: Span) -> Sent {
    let response = Request::get(super::address(hook, config)?, timeout).send()?;
    if matches!(response.status, 400 | 405 | 501) { Ok(()) } else { accepted(&response) }
}
