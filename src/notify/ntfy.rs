//! An ntfy topic.

use super::{Post, Sent, accepted};
use crate::config::Config;
use crate::config::alert::Endpoint;
use crate::model::outbox::{Notice, Occasion};
use crate::model::time::Span;
use crate::os::http::Request;

/// In bytes. From 4,096 on, ntfy makes the message an attachment.
const LIMIT: usize = 4095;

pub fn send(post: &Post<'_>, hook: &Endpoint, topic: Option<&str>, notices: &[Notice]) -> Sent {
    let mut url = super::address(hook, post.config)?;
    if let (Some(topic), Ok(mut path)) = (topic, url.path_segments_mut()) {
        path.pop_if_empty().push(topic);
    }
    let title = post.writer.heading(notices);

    let urgent = notices.iter().any(|notice| notice.occasion != Occasion::Resolved);
    let request = Request::post(url, post.writer.fitted(notices, |text| text.len() <= LIMIT), post.timeout)
        .header("Content-Type", "text/plain; charset=utf-8")
        .header("Title", super::header::encoded_words(&title).map_or(title, |words| words.join(" ")))
        .header("Priority", if urgent { "high" } else { "default" });
    accepted(&super::authorize(hook, post.config, request)?.send()?)
}

/// `/v1/account` answers anyone, but refuses a wrong token.
pub fn check(config: &Config, hook: &Endpoint, timeout: Span) -> Sent {
    let mut url = super::address(hook, config)?;
    url.set_path("/v1/account");
    let response = super::authorize(hook, config, Request::get(url, timeout))?.send()?;
    if matches!(response.status, 404 | 405 | 501) { Ok(()) } else { accepted(&response) }
}
