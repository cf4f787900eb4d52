//! The dead man's switch: a service that raises the alarm when pings stop.

use super::{accepted, json_of, tidy};
use crate::config::Config;
use crate::model::time::Span;
use crate::os::http::Request;

pub fn send(config: &Config) -> Result<(), String> {
    let Some(url) = &config.ping_url else { return Ok(()) };
    let verdict = Request::get(url.expose(), Span::secs(5)).send().and_then(|response| {
        accepted(&response).map_err(|failure| failure.cause)?;
        // healthchecks.io answers 200 "OK (not found)" for an unknown check, and 201 for one that it has made.
        // Other services say nothing, or JSON.
        let (body, json) = (response.body.trim(), json_of(&response));
        let counted = response.status == 201
            || body.is_empty()
            || body.eq_ignore_ascii_case("OK")
            || (json.is_object() && json["ok"] != false);
        if counted { Ok(()) } else { Err(format!("the answer was not OK but: {body}")) }
    });
    verdict.map_err(|cause| tidy(config, &cause))
}
