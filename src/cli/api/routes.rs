//! Which paths there are, and who may use them.

use anyhow::Result;
use http::{Method, StatusCode, header};
use percent_encoding::percent_decode_str;
use serde_json::Map;

use super::arguments::arguments;
use super::wire::{Request, Response};
use crate::cli::calls::{self, Asking, Call, Grant, Reply, WhichProfile};
use crate::engine::command::Attendance;
use crate::engine::session::Caller;
use crate::model::error::{Problem, Status};
use crate::report::export::public;
use crate::report::profiles;
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

const PAGE_POLICY: &str = "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    Anybody,
    TokenHolders,
}

pub enum Route {
    Public(Document),
    /// With the number in its path.
    Call(&'static Call, Option<u64>),
    /// A profile's artifact, whole or in a range.
    Download(u64, String),
}

pub enum Document {
    Page,
    Deployment,
    Memory,
}

impl Route {
    pub fn of(path: &str) -> Option<Route> {
        if path == "/" {
            return Some(Route::Public(Document::Page));
        }
        let parts: Vec<_> = path.strip_prefix("/api/supervisor/")?.split('/').collect();
        Some(match parts[..] {
            ["public", "update-status"] => Route::Public(Document::Deployment),
            ["public", "memory-status"] => Route::Public(Document::Memory),
            ["memory", "sessions", id, "artifacts", name] => {
                Route::Download(id.parse().ok()?, percent_decode_str(name).decode_utf8().ok()?.into())
            }
            _ => {
                let id = parts.iter().find_map(|it| it.parse().ok());
                let words =
                    Vec::from_iter(parts.iter().map(|&it| if it.parse::<u64>().is_ok() { "ID" } else { it }));
                let fits = |path: &&str| *path == words.join("/") && path.contains("ID") == id.is_some();
                Route::Call(calls::all().find(|call| call.paths.iter().any(fits))?, id)
            }
        })
    }

    pub fn method(&self) -> Method {
        if matches!(self, Route::Call(call, _) if call.grant != Grant::Read) {
            Method::POST
        } else {
            Method::GET
        }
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
            Route::Public(Document::Deployment) => {
                Ok(Response::ok(&public::updates(workspace, &Snapshot::read(workspace)?)?))
            }
            Route::Public(Document::Memory) => {
                Ok(Response::ok(&public::memory(workspace, &Snapshot::read(workspace)?)?))
            }
            Route::Call(call, id) => answer(call, *id, workspace, caller, request),
            Route::Download(id, name) => {
                let which = serde_json::from_value(arguments(request, Some(*id), &Map::new())?.into());
                let which: WhichProfile = which.map_err(calls::wrong_arguments)?;
                match which.find(workspace).and_then(|profile| profiles::artifact(&profile, name)) {
                    Ok((file, size)) => Ok(Response::download(file, size, request.header(header::RANGE))?),
                    Err(error) => not_found(error),
                }
            }
        }
    }
}

fn answer(
    call: &Call,
    id: Option<u64>,
    workspace: &Workspace,
    caller: Caller<'_>,
    request: &Request,
) -> Result<Response> {
    let (run, wait) = call.prepare(arguments(request, id, &call.schema())?)?;
    let attendance = if wait == Some(true) { Attendance::Stay } else { Attendance::Detach };
    let Reply { mut body, failure } = match run(&Asking { workspace, caller, attendance }) {
        Err(error) if call.grant == Grant::Read && id.is_some() => return not_found(error),
        reply => reply?,
    };
    let status = match failure {
        Some(problem) => {
            super::describe(workspace, &problem, &mut body);
            StatusCode::CONFLICT
        }
        None if call.grant != Grant::Read && attendance == Attendance::Detach => StatusCode::ACCEPTED,
        None => StatusCode::OK,
    };
    Ok(Response::json(status, &body))
}

fn not_found(error: anyhow::Error) -> Result<Response> {
    match Problem::of(&error) {
        problem if problem.status == Status::Broken => Err(error),
        problem => Ok(Response::refusal(StatusCode::NOT_FOUND, problem.message)),
    }
}
