//! The routes that ask for a change.

use anyhow::Result;
use serde::Deserialize;

use super::arguments::{Which, arguments};
use super::wire::Request;
use crate::config::Config;
use crate::engine::control;
use crate::engine::drive::Attendance;
use crate::engine::profiles::ProfileRequest;
use crate::engine::session::{Accepted, Caller, Report};
use crate::engine::update::{self, UpdateRequest};
use crate::engine::{modes, profiles};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::profile::ProfileMode;
use crate::model::release::{Checksum, Revision};
use crate::model::time::Span;
use crate::model::update::{Direction, Hold, Order};
use crate::report::memory;
use crate::workspace::Workspace;

pub enum ChangeRoute {
    Start(Hold),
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
    let of_update = |service: Option<Name>, wish: UpdateRequest| {
        let name = update::select(config, service.as_ref())?;
        update::request(workspace, caller, &name, &wish, later)
            .map(|outcome| (Some(outcome.id), outcome.report))
    };
    let order = |action, hold| {
        let Ordering { service, rev, sha256, reason, force, now, manual } = arguments(request)?;
        if action == Direction::Rollback && (rev.is_some() || sha256.is_some() || manual) {
            return Err(Problem::usage("a rollback takes no `rev`, `sha256` or `manual`").into());
        }
        let reason = Order::note(reason.as_deref().unwrap_or("requested through the API"));
        let hold = if manual && hold == Hold::Nowhere { Hold::Validation } else { hold };
        of_update(
            service,
            UpdateRequest::Order(Order { action, rev, sha256, reason, hold, now, force, ..Order::default() }),
        )
    };
    let of_profile = |(id, report): (u64, Report)| (Some(id), report);
    let (id, report) = match change {
        ChangeRoute::Start(hold) => order(Direction::Update, *hold)?,
        ChangeRoute::Rollback => order(Direction::Rollback, Hold::Nowhere)?,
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
            let wish = control::ControlOptions { goal: control::Goal::Requested, force };
            (None, control::control(workspace, caller, control::Request::Restart, &[name], wish)?.report)
        }
        ChangeRoute::Mode => {
            let ModeChoice { mode, service } = arguments(request)?;
            (None, modes::switch_mode(workspace, caller, &mode, service.as_slice(), later)?.1)
        }
        ChangeRoute::StartProfile => {
            let Profiling { service, mode, r#for, force } = arguments(request)?;
            let wish = ProfileRequest { mode, window: r#for, force, retry_chain: Vec::new() };
            of_profile(profiles::start_profile(
                workspace,
                caller,
                &memory::select(config, service.as_ref())?,
                &wish,
                later,
            )?)
        }
        ChangeRoute::StopProfile(id) => {
            let id = id.or(arguments::<WhichProfile>(request)?.id);
            of_profile(profiles::stop_profile(workspace, caller, id, later)?)
        }
        ChangeRoute::Publish => {
            of_profile(profiles::publish(workspace, caller, arguments::<WhichProfile>(request)?.id, later)?)
        }
    };
    Ok(Accepted::new(id, report))
}
