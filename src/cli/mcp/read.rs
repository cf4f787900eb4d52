//! The tools that change nothing.

use std::io::{Read, Seek, SeekFrom};

use base64::prelude::{BASE64_STANDARD, Engine};
use rmcp::handler::server::wrapper::Parameters;
use rmcp::model::CallToolResult;
use rmcp::schemars::{self, JsonSchema};
use rmcp::{tool, tool_router};
use serde::Deserialize;
use serde_json::json;

use super::Server;
use crate::files::Secrets;
use crate::model::incident::IncidentId;
use crate::model::name::Name;
use crate::model::profile::ProfileView;
use crate::model::size::Size;
use crate::report::logs;
use crate::report::memory;
use crate::report::profiles;
use crate::report::records;
use crate::report::status;
use crate::report::update_status::{self, Depth};

/// Limits that keep one answer from filling a model's context.
const MOST_ROWS: usize = 1000;
const MOST_BYTES: Size = Size::kib(64);
const MOST_POINTS: usize = 60;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Which {
    /// A service's name. Leave it out for all, or if only one applies.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Latest {
    /// A service's name. Leave it out for all.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
    /// How many of the newest: 50 unless given, and 1000 at most.
    limit: Option<usize>,
}

impl Latest {
    fn count(&self) -> usize {
        self.limit.unwrap_or(50).min(MOST_ROWS)
    }

    fn filter(&self) -> records::Filter {
        records::Filter { subjects: self.service.as_slice().into(), since: None }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct WhichIncident {
    /// As `incidents` lists it.
    id: u64,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct WhichProfile {
    /// As `profiles` lists it. Leave it out for the latest.
    pub id: Option<u64>,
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

#[tool_router(router = reading_tools, vis = "pub(super)")]
impl Server {
    /// Each service's state, why it is so, and whether ticks are running.
    #[tool(annotations(read_only_hint = true))]
    async fn status(&self, Parameters(Which { service }): Parameters<Which>) -> CallToolResult {
        self.look(move |workspace| status::overview(workspace, service.as_slice())).await
    }

    /// Open and closed incidents, oldest first.
    #[tool(annotations(read_only_hint = true))]
    async fn incidents(&self, Parameters(latest): Parameters<Latest>) -> CallToolResult {
        self.look(move |workspace| {
            let all = records::incidents(workspace, &latest.filter().checked(workspace)?)?;
            Ok(json!({"incidents": all[all.len().saturating_sub(latest.count())..], "total": all.len()}))
        })
        .await
    }

    /// One incident with its timeline.
    #[tool(annotations(read_only_hint = true))]
    async fn incident(&self, Parameters(WhichIncident { id }): Parameters<WhichIncident>) -> CallToolResult {
        self.look(move |workspace| records::incident(workspace, IncidentId(id))).await
    }

    /// Incidents grouped by cause: what is worth fixing for good.
    #[tool(annotations(read_only_hint = true))]
    async fn backlog(&self) -> CallToolResult {
        self.look(|workspace| Ok(json!({"items": records::backlog(workspace)?}))).await
    }

    /// The last lines that services printed, with secrets removed.
    #[tool(annotations(read_only_hint = true))]
    async fn logs(&self, Parameters(latest): Parameters<Latest>) -> CallToolResult {
        self.look(move |workspace| {
            Ok(json!({"lines": logs::last_lines(workspace, latest.service.as_slice(), latest.count())?}))
        })
        .await
    }

    /// The journal: every finding, decision and result, with its origin.
    #[tool(annotations(read_only_hint = true))]
    async fn events(&self, Parameters(latest): Parameters<Latest>) -> CallToolResult {
        self.look(move |workspace| {
            Ok(json!({"events": records::events(workspace, &latest.filter().checked(workspace)?, latest.count())}))
        })
        .await
    }

    /// A service's releases, the update that is under way, and earlier ones.
    #[tool(annotations(read_only_hint = true))]
    async fn update_status(&self, Parameters(Which { service }): Parameters<Which>) -> CallToolResult {
        self.look(move |workspace| {
            update_status::status(
                workspace,
                &workspace.config.select_deployment(service.as_ref())?,
                Depth::Records,
            )
        })
        .await
    }

    /// Memory use and its trend, for the services whose memory is watched.
    #[tool(annotations(read_only_hint = true))]
    async fn memory_status(&self, Parameters(Which { service }): Parameters<Which>) -> CallToolResult {
        self.look(move |workspace| {
            let mut services = memory::usage(workspace, service.as_slice())?;
            for usage in &mut services {
                usage.samples = usage.peaks(MOST_POINTS);
            }
            Ok(json!({"services": services}))
        })
        .await
    }

    /// Memory profiles, oldest first.
    #[tool(annotations(read_only_hint = true))]
    async fn profiles(&self) -> CallToolResult {
        self.look(|workspace| Ok(json!({"profiles": profiles::profiles(workspace)?}))).await
    }

    /// One profile: its verdict, the places in the code that grew, and its artifacts.
    #[tool(annotations(read_only_hint = true))]
    async fn profile(&self, Parameters(WhichProfile { id }): Parameters<WhichProfile>) -> CallToolResult {
        self.look(move |workspace| Ok(ProfileView::of(&profiles::profile(workspace, id)?))).await
    }

    /// Part of a profile's artifact, as text or else as base64, with secrets masked.
    #[tool(annotations(read_only_hint = true))]
    async fn artifact(
        &self,
        Parameters(Excerpt { id, name, offset, length }): Parameters<Excerpt>,
    ) -> CallToolResult {
        self.look(move |workspace| {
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
            Ok(json!({"bytes": size, "offset": offset, "next_offset": next, "encoding": encoding, "data": data}))
        })
        .await
    }
}
