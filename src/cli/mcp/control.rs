//! The tools that `--allow-control` adds. None can override a guard.

use rmcp::handler::server::wrapper::Parameters;
use rmcp::model::CallToolResult;
use rmcp::schemars::{self, JsonSchema};
use rmcp::{tool, tool_router};
use serde::Deserialize;

use super::Server;
use super::read::WhichProfile;
use crate::config::external::Verb;
use crate::engine::command::{self, Accepted, Answer, Attendance};
use crate::model::name::Name;
use crate::model::profile::ProfileMode;
use crate::model::time::Span;
use crate::plan::commands::{
    Command, Control, ProfileRequest, Publish, RetryProfile, StartProfile, StopProfile,
};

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

impl Server {
    /// Records a request, and leaves it to the ticks.
    async fn submit(&self, request: impl Command<Ticket = u64> + Send + 'static) -> CallToolResult {
        self.change(move |workspace, caller| {
            command::run(workspace, caller, &request, Attendance::Detach).map(Accepted::from)
        })
        .await
    }
}

#[tool_router(router = control_tools, vis = "pub(super)")]
impl Server {
    /// Stop a service and start it again. Returns once it runs.
    #[tool(annotations(destructive_hint = true))]
    async fn restart(&self, Parameters(Restart { service }): Parameters<Restart>) -> CallToolResult {
        self.change(move |workspace, caller| {
            let Answer { outcome, report, .. } = command::run(
                workspace,
                caller,
                &Control::new(Verb::Restart, vec![service]),
                Attendance::Stay,
            )?;
            outcome.into_iter().flatten().next().map_or(Ok(report), |failure| Err(failure.into()))
        })
        .await
    }

    /// Begin a memory profile, which restarts the service. Ticks do the work: follow it with `profile`.
    #[tool(annotations(destructive_hint = true))]
    async fn profile_start(
        &self,
        Parameters(Profiling { service, mode, window }): Parameters<Profiling>,
    ) -> CallToolResult {
        self.submit(StartProfile {
            service,
            request: ProfileRequest { mode, window, ..ProfileRequest::default() },
        })
        .await
    }

    /// End the profile that is under way, and keep what it has gathered.
    #[tool(annotations(destructive_hint = true))]
    async fn profile_stop(
        &self,
        Parameters(WhichProfile { id }): Parameters<WhichProfile>,
    ) -> CallToolResult {
        self.submit(StopProfile { id }).await
    }

    /// Take a profile again, as a new one.
    #[tool(annotations(destructive_hint = true))]
    async fn profile_retry(
        &self,
        Parameters(WhichProfile { id }): Parameters<WhichProfile>,
    ) -> CallToolResult {
        self.submit(RetryProfile { id, request: ProfileRequest::default() }).await
    }

    /// Queue a finished profile's summary for the address in the config.
    #[tool(annotations(destructive_hint = false, open_world_hint = true))]
    async fn profile_publish(
        &self,
        Parameters(WhichProfile { id }): Parameters<WhichProfile>,
    ) -> CallToolResult {
        self.submit(Publish { id }).await
    }
}
