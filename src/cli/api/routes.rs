//! What each path means, as a call to the engine.

use anyhow::Result;
use http::{Method, StatusCode, header};
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::wire::{Request, Response};
use crate::config::Config;
use crate::engine::export::public;
use crate::engine::memory::{self, ProfileRequest};
use crate::engine::session::{Accepted, Caller, Report};
use crate::engine::snapshot::Snapshot;
use crate::engine::update::{self, Attendance, UpdateRequest};
use crate::engine::update_status::{self, Depth};
use crate::engine::workspace::Workspace;
use crate::engine::{control, records, status};
use crate::model::error::{Problem, Status};
use crate::model::memory::{ProfileMode, ProfileView};
use crate::model::name::Name;
use crate::model::release::{Checksum, Revision};
use crate::model::text;
use crate::model::time::Span;
use crate::model::update::{Direction, Hold, Order};

const PAGE_POLICY: &str = "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    Anybody,
    TokenHolders,
}

pub enum Route {
    Public(Document),
    Read(Reading),
    Change(Change),
}

pub enum Document {
    Page,
    Updates,
    Memory,
}

pub enum Reading {
    Status,
    Update,
    Memory,
    Telemetry,
    Leaks,
    Profiles,
    Profile(u64),
    Artifacts(u64),
    Artifact(u64, String),
}

pub enum Change {
    Start(Hold),
    Rollback,
    Defer,
    /// One that takes nothing but the service.
    Plain(UpdateRequest),
    StopCandidate,
    Restart,
    StartProfile,
    StopProfile(Option<u64>),
    Publish,
}

impl Route {
    pub fn of(path: &str) -> Option<Route> {
        if path == "/" {
            return Some(Route::Public(Document::Page));
        }
        let parts: Vec<_> = path.strip_prefix("/api/supervisor/")?.split('/').collect();
        Some(match parts[..] {
            ["public", "update-status"] => Route::Public(Document::Updates),
            ["public", "memory-status"] => Route::Public(Document::Memory),
            ["status"] => Route::Read(Reading::Status),
            ["update", "status"] => Route::Read(Reading::Update),
            ["update", "start"] => Route::Change(Change::Start(Hold::Nowhere)),
            ["update", "rollback"] => Route::Change(Change::Rollback),
            ["update", "defer"] => Route::Change(Change::Defer),
            ["update", "cancel"] => Route::Change(Change::Plain(UpdateRequest::Cancel)),
            ["update", "validate"] => Route::Change(Change::Plain(UpdateRequest::Validate)),
            ["update", "complete"] => Route::Change(Change::Plain(UpdateRequest::Complete)),
            ["runtime", "restart"] => Route::Change(Change::Restart),
            ["runtime", "candidate", "start"] => Route::Change(Change::Start(Hold::Candidate)),
            ["runtime", "candidate", "stop"] => Route::Change(Change::StopCandidate),
            ["memory", "status"] => Route::Read(Reading::Memory),
            ["memory", "telemetry"] => Route::Read(Reading::Telemetry),
            ["memory", "incidents"] => Route::Read(Reading::Leaks),
            ["memory", "sessions"] => Route::Read(Reading::Profiles),
            ["memory", "sessions", id] => Route::Read(Reading::Profile(id.parse().ok()?)),
            ["memory", "sessions", id, "artifacts"] => Route::Read(Reading::Artifacts(id.parse().ok()?)),
            ["memory", "sessions", id, "artifacts", name] => Route::Read(Reading::Artifact(
                id.parse().ok()?,
                percent_decode_str(name).decode_utf8().ok()?.into(),
            )),
            ["memory", "profile", "start"] => Route::Change(Change::StartProfile),
            ["memory", "profile", "stop"] => Route::Change(Change::StopProfile(None)),
            ["memory", "profile", id, "stop"] => Route::Change(Change::StopProfile(Some(id.parse().ok()?))),
            ["memory", "publish"] => Route::Change(Change::Publish),
            _ => return None,
        })
    }

    pub fn method(&self) -> Method {
        if matches!(self, Route::Change(_)) { Method::POST } else { Method::GET }
    }

    pub fn audience(&self) -> Audience {
        if matches!(self, Route::Public(_)) { Audience::Anybody } else { Audience::TokenHolders }
    }

    pub fn answer(&self, workspace: &Workspace, caller: Caller<'_>, request: &Request) -> Result<Response> {
        match self {
            Route::Public(Document::Page) => {
                let page = public::page("api/supervisor/public/%");
                Ok(Response::new(StatusCode::OK, "text/html; charset=utf-8", page.into())
                    .with(header::CONTENT_SECURITY_POLICY, PAGE_POLICY))
            }
            Route::Public(Document::Updates) => {
                Ok(ok(&public::updates(workspace, &Snapshot::read(workspace)?)?))
            }
            Route::Public(Document::Memory) => {
                Ok(ok(&public::memory(workspace, &Snapshot::read(workspace)?)?))
            }
            Route::Read(reading) => read(workspace, reading, request),
            Route::Change(change) => {
                Ok(Response::json(StatusCode::ACCEPTED, &ask(workspace, caller, change, request)?))
            }
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Which {
    service: Option<Name>,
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

/// From the JSON body and the query together.
fn arguments<T: DeserializeOwned>(request: &Request) -> Result<T, Problem> {
    let wrong = |error: serde_json::Error| {
        Problem::usage(format!("wrong arguments: {}", text::head(&error.to_string(), 300)))
    };
    let mut fields: Map<String, Value> = match request.body.trim_ascii() {
        [] => Map::new(),
        body => serde_json::from_slice(body).map_err(wrong)?,
    };
    let query = url::form_urlencoded::parse(request.query.as_bytes());
    fields.extend(query.map(|(key, value)| (key.into(), value.into())));
    serde_json::from_value(fields.into()).map_err(wrong)
}

fn only_service(config: &Config) -> Result<Name, Problem> {
    match &config.select(&[])?[..] {
        [only] => Ok(only.clone()),
        _ => Err(Problem::usage("which service?").hint("name it in `service`")),
    }
}

fn ok(value: &impl Serialize) -> Response {
    Response::json(StatusCode::OK, value)
}

fn read(workspace: &Workspace, reading: &Reading, request: &Request) -> Result<Response> {
    let Which { service } = arguments(request)?;
    let names = service.as_slice();
    let missing = |error: anyhow::Error| match Problem::of(&error) {
        problem if problem.status == Status::Broken => Err(error),
        problem => Ok(Response::refusal(StatusCode::NOT_FOUND, problem.message)),
    };
    let profile = |id: &u64| {
        let profile = memory::profile(workspace, Some(*id))?;
        let is_anothers = service.as_ref().is_some_and(|name| *name != profile.service);
        anyhow::ensure!(!is_anothers, Problem::usage(format!("profile {id} is of {}", profile.service)));
        Ok(profile)
    };
    Ok(match reading {
        Reading::Status => ok(&status::overview(workspace, names)?),
        Reading::Update => {
            let name = update::select(&workspace.config, service.as_ref())?;
            ok(&update_status::status(workspace, &name, Depth::Records)?)
        }
        Reading::Memory => ok(&json!({"services": memory::usage(workspace, names)?})),
        Reading::Telemetry => {
            let series =
                |it: memory::Usage| json!({"name": it.name, "instance": it.instance, "samples": it.samples});
            ok(&json!({"services": Vec::from_iter(memory::usage(workspace, names)?.into_iter().map(series))}))
        }
        Reading::Leaks => {
            let filter = records::Filter { subjects: names.into(), since: None }.checked(workspace)?;
            let mut incidents = records::incidents(workspace, &filter)?;
            incidents.retain(|incident| incident.kind.is_about_memory());
            ok(&json!({"incidents": incidents}))
        }
        Reading::Profiles => {
            let (mut profiles, names) = (memory::profiles(workspace)?, workspace.config.select(names)?);
            profiles.retain(|profile| service.is_none() || names.contains(&profile.service));
            ok(&json!({"profiles": profiles}))
        }
        Reading::Profile(id) => profile(id).map(|it| ok(&ProfileView::of(&it))).or_else(missing)?,
        Reading::Artifacts(id) => profile(id)
            .map(|it| ok(&json!({"artifacts": it.results.unwrap_or_default().artifacts})))
            .or_else(missing)?,
        Reading::Artifact(id, name) => {
            match profile(id).and_then(|profile| memory::artifact(&profile, name)) {
                Ok((file, size)) => Response::download(file, size, request.header(header::RANGE))?,
                Err(error) => missing(error)?,
            }
        }
    })
}

/// Records a request. The work is left to the ticks.
fn ask(workspace: &Workspace, caller: Caller<'_>, change: &Change, request: &Request) -> Result<Accepted> {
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
        Change::Start(hold) => order(Direction::Update, *hold)?,
        Change::Rollback => order(Direction::Rollback, Hold::Nowhere)?,
        Change::Plain(wish) => of_update(arguments::<Which>(request)?.service, wish.clone())?,
        Change::StopCandidate => {
            of_update(arguments::<Which>(request)?.service, UpdateRequest::DropCandidate)?
        }
        Change::Defer => {
            let Deferral { service, r#for } = arguments(request)?;
            of_update(service, UpdateRequest::Defer(r#for.unwrap_or(Span::mins(5))))?
        }
        Change::Restart => {
            let Restart { service, force } = arguments(request)?;
            let name = service.map_or_else(|| only_service(config), Ok)?;
            let wish = control::Wish { goal: control::Goal::Requested, force };
            (None, control::control(workspace, caller, control::Request::Restart, &[name], wish)?.report)
        }
        Change::StartProfile => {
            let Profiling { service, mode, r#for, force } = arguments(request)?;
            let wish = ProfileRequest { mode, window: r#for, force, retry_chain: Vec::new() };
            of_profile(memory::start_profile(
                workspace,
                caller,
                &memory::select(config, service.as_ref())?,
                &wish,
                later,
            )?)
        }
        Change::StopProfile(id) => {
            let id = id.or(arguments::<WhichProfile>(request)?.id);
            of_profile(memory::stop_profile(workspace, caller, id, later)?)
        }
        Change::Publish => {
            of_profile(memory::publish(workspace, caller, arguments::<WhichProfile>(request)?.id, later)?)
        }
    };
    Ok(Accepted::new(id, report))
}
