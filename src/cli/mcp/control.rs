//! The tools that `--allow-control` adds. None can override a guard.

use anyhow::Result;
use rmcp::handler::server::wrapper::Parameters;
use rmcp::model::CallToolResult;
use rmcp::schemars::{self, JsonSchema};
use rmcp::{tool, tool_router};
use serde::Deserialize;

use super::Server;
use super::read::WhichProfile;
use crate::engine::control::{self, ControlOptions, Goal, Request};
use crate::engine::drive::Attendance::Detach;
use crate::engine::profiles;
use crate::engine::profiles::ProfileRequest;
use crate::engine::session::{Accepted, Report};
use crate::model::name::Name;
use crate::model::profile::ProfileMode;
use crate::model::time::Span;
use crate::report::memory;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Restart {
    /// A service's or a group's name.
    #[schemars(with = "String")]
    service: Name,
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
    window: Option<Span>,
}

fn accepted((id, report): (u64, Report)) -> Result<Accepted> {
    Ok(Accepted::new(Some(id), report))
}

#[tool_router(router = control_tools, vis = "pub(super)")]
impl Server {
    /// Stop a service and start it again. Returns once it runs.
    #[tool(annotations(destructive_hint = true))]
    async fn restart(&self, Parameters(Restart { service }): Parameters<Restart>) -> CallToolResult {
        self.change(move |workspace, caller| {
            let wish = ControlOptions { goal: Goal::Running, force: false };
            let outcome = control::control(workspace, caller, Request::Restart, &[service], wish)?;
            outcome.failures.into_iter().next().map_or(Ok(outcome.report), |failure| Err(failure.into()))
        })
        .await
    }

    /// Begin a memory profile, which restarts the service. Ticks do the work: follow it with `profile`.
    #[tool(annotations(destructive_hint = true))]
    async fn profile_start(
        &self,
        Parameters(Profiling { service, mode, window }): Parameters<Profiling>,
    ) -> CallToolResult {
        self.change(move |workspace, caller| {
            let name = memory::select(&workspace.config, service.as_ref())?;
            let request = ProfileRequest { mode, window, ..ProfileRequest::default() };
            accepted(profiles::start_profile(workspace, caller, &name, &request, Detach)?)
        })
        .await
    }

    /// End the profile that is under way, and keep what it has gathered.
    #[tool(annotations(destructive_hint = true))]
    async fn profile_stop(
        &self,
        Parameters(WhichProfile { id }): Parameters<WhichProfile>,
    ) -> CallToolResult {
        self.change(move |workspace, caller| accepted(profiles::stop_profile(workspace, caller, id, Detach)?))
            .await
    }

    /// Take a profile again, as a new one.
    #[tool(annotations(destructive_hint = true))]
    async fn profile_retry(
        &self,
        Parameters(WhichProfile { id }): Parameters<WhichProfile>,
    ) -> CallToolResult {
        self.change(move |workspace, caller| {
            accepted(profiles::retry_profile(workspace, caller, id, ProfileRequest::default(), Detach)?)
        })
        .await
    }

    /// Queue a finished profile's summary for the address in the config.
    #[tool(annotations(destructive_hint = false, open_world_hint = true))]
    async fn profile_publish(
        &self,
        Parameters(WhichProfile { id }): Parameters<WhichProfile>,
    ) -> CallToolResult {
        self.change(move |workspace, caller| accepted(profiles::publish(workspace, caller, id, Detach)?))
            .await
    }
}
