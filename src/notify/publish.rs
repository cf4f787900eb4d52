//! Posts a profile's summary, with its small artifacts inline and its large ones by reference.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::{accepted, tidy};
use crate::config::Config;
use crate::config::publish::Publish;
use crate::files::file;
use crate::files::{ReadSecret, Secrets};
use crate::model::outbox::SendFailure;
use crate::model::profile::{Artifact, Profile, ProfileView};
use crate::os::host;
use crate::os::http::Request;

pub fn send(config: &Config, profile: &Profile) -> Result<(), SendFailure> {
    let post = || {
        let publish =
            config.publish.as_ref().ok_or_else(|| "there is no [publish] table any more".to_owned())?;
        let artifacts = profile.results.iter().flat_map(|results| &results.artifacts);
        let artifacts: Vec<_> =
            artifacts.map(|artifact| attach(config, publish, profile, artifact)).collect();
        let body = json!({"host": host::name(), "zone": publish.zone, "profile": ProfileView::of(profile), "artifacts": artifacts});
        let mut request = Request::post_json(publish.url.expose(), &body, Publish::TIMEOUT);
        if let Some(token) = publish.token() {
            request = request.header("Authorization", format!("Bearer {}", token.read(config)?));
        }
        accepted(&request.send()?)
    };
    post().map_err(|failure| SendFailure { cause: tidy(config, &failure.cause), ..failure })
}

fn attach(config: &Config, publish: &Publish, profile: &Profile, artifact: &Artifact) -> Value {
    let (mut entry, path) = (json!(artifact), profile.dir.join(&artifact.name));
    let content = file::read(&path, publish.inline_max).ok().map(|(bytes, _)| bytes);
    // A secret cannot be taken out of a binary file, so a file that holds one is not sent.
    let is_clean = |bytes: &Vec<u8>| {
        Some(String::from_utf8_lossy(bytes)).is_some_and(|text| config.redactor().clean(&text) == text)
    };
    match content.filter(is_clean) {
        Some(bytes) => entry["base64"] = BASE64_STANDARD.encode(bytes).into(),
        None => entry["path"] = json!(path),
    }
    entry
}
