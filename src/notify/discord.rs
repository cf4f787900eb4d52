//! A Discord webhook.

use serde_json::{Value, json};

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
    let mut url = super::address(hook, post.config)?;
    // Without this, Discord says yes before it knows.
    if !url.query_pairs().any(|(key, _)| key == "wait") {
        url.query_pairs_mut().append_pair("wait", "true");
    }
    let response = Request::post_json(url.clone(), &body, post.timeout).send()?;
    accepted(&response).map_err(|failure| {
        // Discord bans addresses that keep calling a deleted webhook.
        let retry = if response.status == 404 {
            Some(Retry::Never)
        } else {
            retry_after(&url, &json_of(&response)["retry_after"])
        };
        SendFailure { retry: retry.unwrap_or(failure.retry), ..failure }
    })
}

/// Before version 8 of the API it is in whole milliseconds. A URL without a version, which is what Discord hands out, has
/// been answered in both units. There a whole number over a minute is taken for milliseconds.
fn retry_after(url: &url::Url, value: &Value) -> Option<Retry> {
    let version = url.path_segments()?.take(2).find_map(|part| part.strip_prefix('v')?.parse::<u32>().ok());
    match (version, value.as_u64()) {
        (Some(..8), Some(millis)) | (None, Some(millis @ 61..)) => Some(Retry::After(Span::millis(millis))),
        _ => seconds(value),
    }
}

pub fn check(config: &Config, hook: &Endpoint, timeout: Span) -> Sent {
    accepted(&Request::get(super::address(hook, config)?, timeout).send()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_is_in_the_unit_of_the_urls_version() {
        for (version, value, millis) in [
            ("", json!(1500), 1500),
            ("", json!(1.5), 1500),
            ("", json!(2), 2000),
            ("v10/", json!(90), 90_000),
            ("v6/", json!(40), 40),
        ] {
            let url = format!("https://discord.invalid/api/{version}webhooks/1/token").parse().unwrap();
            assert_eq!(
                retry_after(&url, &value),
                Some(Retry::After(Span::millis(millis))),
                "{version}{value}"
            );
        }
    }
}
