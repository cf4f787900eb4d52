//! Telegram's Bot API.

use serde_json::json;

use super::{Post, Sent, accepted, json_of, seconds, utf16_length};
use crate::config::Config;
use crate::config::alert::Chat;
use crate::files::ReadSecret;
use crate::model::outbox::{Notice, SendFailure};
use crate::model::time::Span;
use crate::os::http::{Request, Response};

/// In UTF-16 units.
const LIMIT: usize = 4096;

fn endpoint(config: &Config, chat: &Chat, method: &str) -> Result<String, String> {
    Ok(format!("{}/bot{}/{method}", chat.api_url, chat.token.read(config)?))
}

/// A group that has become a supergroup has a new id, which is followed and kept in `moved_to`.
pub fn send(post: &Post<'_>, chat: &Chat, notices: &[Notice], moved_to: &mut Option<String>) -> Sent {
    let text = post.writer.fitted(notices, |text| utf16_length(text) <= LIMIT);
    let attempt = |chat_id: &str| {
        // No `parse_mode`, and all of it one preformatted block, in which `@name` and `/command` are inert.
        let mut body = json!({
            "chat_id": chat_id,
            "text": text,
            "entities": [{"type": "pre", "offset": 0, "length": utf16_length(&text)}],
            "link_preview_options": {"is_disabled": true},
        });
        if let Some(thread) = chat.thread_id {
            body["message_thread_id"] = thread.into();
        }
        Request::post_json(endpoint(post.config, chat, "sendMessage")?, &body, post.timeout).send()
    };
    let mut response = attempt(moved_to.as_deref().unwrap_or(&chat.chat_id))?;
    if let Some(id) = json_of(&response)["parameters"]["migrate_to_chat_id"].as_i64() {
        response = attempt(moved_to.insert(id.to_string()))?;
    }
    verdict(&response)
}

fn verdict(response: &Response) -> Sent {
    let reply = json_of(response);
    let plain = accepted(response);
    if plain.is_ok() && reply["ok"] != false {
        return Ok(());
    }
    let failure = plain.err().unwrap_or_else(|| "the reply says that it failed".to_owned().into());
    Err(SendFailure {
        cause: reply["description"]
            .as_str()
            .map_or(failure.cause, |cause| format!("status {} {cause}", response.status)),
        retry: seconds(&reply["parameters"]["retry_after"]).unwrap_or(failure.retry),
    })
}

pub fn check(config: &Config, chat: &Chat, timeout: Span) -> Sent {
    verdict(&Request::get(endpoint(config, chat, "getMe")?, timeout).send()?)?;
    let id: String = url::form_urlencoded::byte_serialize(chat.chat_id.as_bytes()).collect();
    let response = Request::get(endpoint(config, chat, &format!("getChat?chat_id={id}"))?, timeout).send()?;
    let moved = json_of(&response)["parameters"]["migrate_to_chat_id"].is_i64();
    // The token has passed, so a 404 is a server that does not have this method.
    if moved || response.status == 404 { Ok(()) } else { verdict(&response) }
}
