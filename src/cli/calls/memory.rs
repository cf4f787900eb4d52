//! The calls about memory and its profiles.

use std::io::{Read, Seek, SeekFrom};

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;
use serde_json::json;

use super::{Asking, Call, Reply, Which, call};
use crate::files::Secrets;
use crate::model::entry::Origin;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::profile::{Profile, ProfileMode, ProfileView};
use crate::model::size::Size;
use crate::model::time::Span;
use crate::plan::commands::{Command, ProfileRequest, Publish, RetryProfile, StartProfile, StopProfile};
use crate::report::{memory, profiles, records};
use crate::workspace::Workspace;

/// Limits that keep one answer from filling a model's context.
const MOST_BYTES: Size = Size::kib(64);
const MOST_POINTS: usize = 60;

pub(super) const CALLS: &[Call] = &[
    call!(
        Some("memory_status"),
        ["memory/status"],
        Read,
        status,
        "Memory use and its trend, for the services whose memory is watched."
    ),
    call!(None, ["memory/telemetry"], Read, samples, "The samples alone."),
    call!(None, ["memory/incidents"], Read, leaks, "The incidents about memory."),
    call!(Some("profiles"), ["memory/sessions"], Read, list, "Memory profiles, oldest first."),
    call!(
        Some("profile"),
        ["memory/sessions/ID"],
        Read,
        show,
        "One profile: its verdict, the places in the code that grew, and its artifacts."
    ),
    call!(None, ["memory/sessions/ID/artifacts"], Read, artifacts, "The artifacts alone."),
    call!(
        Some("artifact"),
        ["memory/sessions/ID/excerpt"],
        Read,
        excerpt,
        "Part of a profile's artifact, as text or else as base64, with secrets masked."
    ),
    call!(
        Some("profile_start"),
        ["memory/profile/start"],
        Control,
        start,
        "Begin a memory profile, which restarts the service. Ticks do the work: follow it with `profile`."
    ),
    call!(
        Some("profile_stop"),
        ["memory/profile/stop", "memory/profile/ID/stop"],
        Control,
        |it, Numbered { id }| submit(it, &StopProfile { id }),
        "End the profile that is under way, and keep what it has gathered."
    ),
    call!(
        Some("profile_retry"),
        ["memory/profile/retry"],
        Control,
        |it, Numbered { id }| submit(it, &RetryProfile { id, request: ProfileRequest::default() }),
        "Take a profile again, as a new one."
    ),
    call!(
        Some("profile_publish"),
        ["memory/publish"],
        Control,
        |it, Numbered { id }| submit(it, &Publish { id }),
        "Queue a finished profile's summary for the address in the config."
    ),
];

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Numbered {
    /// As `profiles` lists it. Leave it out for the latest.
    id: Option<u64>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct WhichProfile {
    /// As `profiles` lists it. Leave it out for the latest.
    id: Option<u64>,
    /// The service that it must be of.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
}

impl WhichProfile {
    pub fn find(&self, workspace: &Workspace) -> Result<Profile> {
        let profile = profiles::profile(workspace, self.id)?;
        let is_anothers = self.service.as_ref().is_some_and(|name| *name != profile.service);
        anyhow::ensure!(
            !is_anothers,
            Problem::usage(format!("profile {} is of {}", profile.id, profile.service))
        );
        Ok(profile)
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Excerpt {
    /// The profile's id.
    id: u64,
    /// One of the profile's artifacts.
    name: String,
    /// The first byte to read.
    #[serde(default)]
    offset: u64,
    /// How many bytes: 65536 at most.
    length: Option<u64>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Profiling {
    /// Leave it out if only one service's memory is watched.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
    /// sampled_profile is light; trace_profile adds deeper stacks and a heap snapshot.
    #[schemars(with = "Option<String>", extend("enum" = ["sampled_profile", "trace_profile", null]))]
    mode: Option<ProfileMode>,
    /// How long to profile, such as "90s".
    #[schemars(with = "Option<String>")]
    #[serde(alias = "for")]
    window: Option<Span>,
    #[serde(default)]
    force: bool,
}

fn status(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    let mut services = memory::usage(asking.workspace, service.as_slice())?;
    for usage in services.iter_mut().filter(|_| asking.caller.origin == Origin::Mcp) {
        usage.samples = usage.peaks(MOST_POINTS);
    }
    Reply::of(json!({"services": services}))
}

fn samples(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    let series = |it: memory::Usage| json!({"name": it.name, "instance": it.instance, "samples": it.samples});
    let all = memory::usage(asking.workspace, service.as_slice())?;
    Reply::of(json!({"services": Vec::from_iter(all.into_iter().map(series))}))
}

fn leaks(&Asking { workspace, .. }: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    let filter = records::Filter { subjects: Vec::from_iter(service), since: None }.checked(workspace)?;
    let mut incidents = records::incidents(workspace, &filter)?;
    incidents.retain(|incident| incident.kind.is_about_memory());
    Reply::of(json!({"incidents": incidents}))
}

fn list(&Asking { workspace, .. }: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    let (mut profiles, names) =
        (profiles::profiles(workspace)?, workspace.config.select(service.as_slice())?);
    profiles.retain(|profile| service.is_none() || names.contains(&profile.service));
    Reply::of(json!({"profiles": profiles}))
}

fn show(asking: &Asking<'_>, which: WhichProfile) -> Result<Reply> {
    Reply::of(ProfileView::of(&which.find(asking.workspace)?))
}

fn artifacts(asking: &Asking<'_>, which: WhichProfile) -> Result<Reply> {
    Reply::of(json!({"artifacts": which.find(asking.workspace)?.results.unwrap_or_default().artifacts}))
}

fn excerpt(
    &Asking { workspace, .. }: &Asking<'_>,
    Excerpt { id, name, offset, length }: Excerpt,
) -> Result<Reply> {
    let (mut file, size) = profiles::artifact(&profiles::profile(workspace, Some(id))?, &name)?;
    let offset = offset.min(size.0);
    let end = (offset + length.unwrap_or(MOST_BYTES.0).min(MOST_BYTES.0)).min(size.0);
    // With a margin on both sides, so that a secret across an edge is seen whole.
    let (start, mut bytes) = (offset.saturating_sub(MOST_BYTES.0), Vec::new());
    file.seek(SeekFrom::Start(start))?;
    file.take(end - start + MOST_BYTES.0).read_to_end(&mut bytes)?;
    workspace.config.redactor().mask(&mut bytes);
    let bytes = bytes.get(Size(offset - start).as_usize()..Size(end - start).as_usize()).unwrap_or_default();
    let (encoding, data) = match str::from_utf8(bytes) {
        Ok(text) => ("text", text.to_owned()),
        Err(_) => ("base64", BASE64_STANDARD.encode(bytes)),
    };
    let next = (end < size.0).then_some(end);
    Reply::of(
        json!({"bytes": size, "offset": offset, "next_offset": next, "encoding": encoding, "data": data}),
    )
}

fn start(asking: &Asking<'_>, Profiling { service, mode, window, force }: Profiling) -> Result<Reply> {
    submit(
        asking,
        &StartProfile { service, request: ProfileRequest { mode, window, force, retry_chain: Vec::new() } },
    )
}

fn submit(asking: &Asking<'_>, command: &impl Command<Ticket = u64>) -> Result<Reply> {
    let answer = asking.run(command)?;
    let profile =
        answer.outcome.map(|_| profiles::profile(asking.workspace, Some(answer.ticket))).transpose()?;
    Reply::of_change(Some(answer.ticket), answer.report, None)?
        .with_result(profile.as_ref().map(ProfileView::of))
}
