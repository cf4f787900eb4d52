//! A Discord webhook.

use serde_json::json;

use super::{Post, Sent, accepted, json_of, seconds, utf16_length};
use crate::config::Config;
use crate::config::alert::Endpoint;
use crate::model::outbox::{Notice, Retry, SendFailure};
use crate::model::time::Span;
use crate::os::http::Request;

const LIMIT: usize = 2000;
const SUPPRESS_EMBEDS: u32 = 1 << 2;

/// Discord always reads Markdown, except in a code block. A zero-width space after each backtick keeps
/// the text from ending the block.
fn fence(text: &str) -> String {
    format!("```\n{}\n```", text.replace('`', "`\u{200b}"))
}

pub fn send(post: &Post<'_>, hook: &Endpoint, notices: &[Notice]) -> Sent {
    let content = fence(&post.writer.fitted(notices, |text| utf16_length(&fence(text)) <= LIMIT));
    let body = json!({"content": content, "allowed_mentions": {"parse": []}, "flags": SUPPRESS_EMBEDS});
    let mut url = hook.address(post.config)?;
    // Without this, Discord says yes before it knows.
    if !url.query_pairs().any(|(key, _)| key == "wait") {
        url.query_pairs_mut().append_pair("wait", "true");
    }
    let response = Request::post_json(url, &body, post.timeout).send()?;
    accepted(&response).map_err(|failure| {
        // Discord bans addresses that keep calling a deleted webhook.
        let retry = if response.status == 404 {
            Some(Retry::Never)
        } else {
            seconds(&json_of(&response)["retry_after"])
        };
        SendFailure { retry: retry.unwrap_or(failure.retry), ..failure }
    })
}

pub fn check(config: &Config, hook: &Endpoint, timeout: Span) -> Sent {
    accepted(&Request::get(hook.address(config)?, timeout).send()?)
}
