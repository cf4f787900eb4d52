//! The routes that ask for a change.

use anyhow::Result;
use serde::Deserialize;

use super::arguments::{Which, arguments};
use super::wire::Request;
use crate::config::Config;
use crate::config::external::Verb;
use crate::engine::command::{self, Accepted, Attendance};
use crate::engine::session::Caller;
use crate::engine::update;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::profile::ProfileMode;
use crate::model::release::{Checksum, Revision};
use crate::model::time::Span;
use crate::model::update::{AttemptKind, ManualGate, Order};
use crate::plan::commands::{
    ChangeRelease, Control, ProfileRequest, Publish, StartProfile, StopProfile, SwitchMode, UpdateRequest,
};
use crate::workspace::Workspace;

pub enum ChangeRoute {
    Start(ManualGate),
    Rollback,
    Defer,
    /// One that takes nothing but the service.
    Plain(UpdateRequest),
    StopCandidate,
    Mode,
    Restart,
    StartProfile,
    StopProfile(Option<u64>),
    Publish,
}

/// There is no field for a source or a command, and an unknown one is refused.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct Ordering {
    service: Option<Name>,
    rev: Option<Revision>,
    sha256: Option<Checksum>,
    reason: Option<String>,
    force: bool,
    now: bool,
    manual: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Deferral {
    service: Option<Name>,
    r#for: Option<Span>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct Restart {
    service: Option<Name>,
    force: bool,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct Profiling {
    service: Option<Name>,
    mode: Option<ProfileMode>,
    r#for: Option<Span>,
    force: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WhichProfile {
    id: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ModeChoice {
    mode: Name,
    service: Option<Name>,
}

fn only_service(config: &Config) -> Result<Name, Problem> {
    match &config.select(&[])?[..] {
        [only] => Ok(only.clone()),
        _ => Err(Problem::usage("which service?").hint("name it in `service`")),
    }
}

/// Records a request. The work is left to the ticks.
pub(super) fn ask(
    workspace: &Workspace,
    caller: Caller<'_>,
    change: &ChangeRoute,
    request: &Request,
) -> Result<Accepted> {
    let (config, later) = (&workspace.config, Attendance::Detach);
    let of_update = |service: Option<Name>, request: UpdateRequest| {
        let service = config.select_deployment(service.as_ref())?;
        update::request(workspace, caller, &ChangeRelease { service, request }, later).map(Accepted::from)
    };
    let order = |action, hold| {
        let Ordering { service, rev, sha256, reason, force, now, manual } = arguments(request)?;
        if action == AttemptKind::Rollback && (rev.is_some() || sha256.is_some() || manual) {
            return Err(Problem::usage("a rollback takes no `rev`, `sha256` or `manual`").into());
        }
        let reason = Order::note(reason.as_deref().unwrap_or("requested through the API"));
        let hold = if manual && hold == ManualGate::None { ManualGate::Validation } else { hold };
        of_update(
            service,
            UpdateRequest::Order(Order { action, rev, sha256, reason, hold, now, force, ..Order::default() }),
        )
    };
    Ok(match change {
        ChangeRoute::Start(hold) => order(AttemptKind::Update, *hold)?,
        ChangeRoute::Rollback => order(AttemptKind::Rollback, ManualGate::None)?,
        ChangeRoute::Plain(wish) => of_update(arguments::<Which>(request)?.service, wish.clone())?,
        ChangeRoute::StopCandidate => {
            of_update(arguments::<Which>(request)?.service, UpdateRequest::DropCandidate)?
        }
        ChangeRoute::Defer => {
            let Deferral { service, r#for } = arguments(request)?;
            of_update(service, UpdateRequest::Defer(r#for.unwrap_or(Span::mins(5))))?
        }
        ChangeRoute::Restart => {
            let Restart { service, force } = arguments(request)?;
            let name = service.map_or_else(|| only_service(config), Ok)?;
            Accepted::unnumbered(
                command::run(
                    workspace,
                    caller,
                    &Control { force, ..Control::new(Verb::Restart, vec![name]) },
                    later,
                )?
                .report,
            )
        }
        ChangeRoute::Mode => {
            let ModeChoice { mode, service } = arguments(request)?;
            Accepted::unnumbered(
                command::run(
                    workspace,
                    caller,
                    &SwitchMode { mode, services: Vec::from_iter(service) },
                    later,
                )?
                .report,
            )
        }
        ChangeRoute::StartProfile => {
            let Profiling { service, mode, r#for, force } = arguments(request)?;
            let request = ProfileRequest { mode, window: r#for, force, retry_chain: Vec::new() };
            command::run(workspace, caller, &StartProfile { service, request }, later)?.into()
        }
        ChangeRoute::StopProfile(id) => {
            let id = id.or(arguments::<WhichProfile>(request)?.id);
            command::run(workspace, caller, &StopProfile { id }, later)?.into()
        }
        ChangeRoute::Publish => {
            command::run(workspace, caller, &Publish { id: arguments::<WhichProfile>(request)?.id }, later)?
                .into()
        }
    })
}
