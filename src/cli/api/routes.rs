//! Which paths there are, and who may use them.

use anyhow::Result;
use http::{Method, StatusCode, header};
use percent_encoding::percent_decode_str;

use super::change::{ChangeRoute, ask};
use super::read::{ReadRoute, read};
use super::wire::{Request, Response};
use crate::engine::session::Caller;
use crate::model::update::ManualGate;
use crate::plan::commands::UpdateRequest;
use crate::report::export::public;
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
    Read(ReadRoute),
    Change(ChangeRoute),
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
            ["status"] => Route::Read(ReadRoute::Status),
            ["update", "status"] => Route::Read(ReadRoute::Update),
            ["update", "start"] => Route::Change(ChangeRoute::Start(ManualGate::None)),
            ["update", "rollback"] => Route::Change(ChangeRoute::Rollback),
            ["update", "defer"] => Route::Change(ChangeRoute::Defer),
            ["update", "cancel"] => Route::Change(ChangeRoute::Plain(UpdateRequest::Cancel)),
            ["update", "validate"] => Route::Change(ChangeRoute::Plain(UpdateRequest::Validate)),
            ["update", "complete"] => Route::Change(ChangeRoute::Plain(UpdateRequest::Complete)),
            ["mode"] => Route::Change(ChangeRoute::Mode),
            ["runtime", "restart"] => Route::Change(ChangeRoute::Restart),
            ["runtime", "candidate", "start"] => Route::Change(ChangeRoute::Start(ManualGate::Candidate)),
            ["runtime", "candidate", "stop"] => Route::Change(ChangeRoute::StopCandidate),
            ["memory", "status"] => Route::Read(ReadRoute::Memory),
            ["memory", "telemetry"] => Route::Read(ReadRoute::Telemetry),
            ["memory", "incidents"] => Route::Read(ReadRoute::Leaks),
            ["memory", "sessions"] => Route::Read(ReadRoute::Profiles),
            ["memory", "sessions", id] => Route::Read(ReadRoute::Profile(id.parse().ok()?)),
            ["memory", "sessions", id, "artifacts"] => Route::Read(ReadRoute::Artifacts(id.parse().ok()?)),
            ["memory", "sessions", id, "artifacts", name] => Route::Read(ReadRoute::Artifact(
                id.parse().ok()?,
                percent_decode_str(name).decode_utf8().ok()?.into(),
            )),
            ["memory", "profile", "start"] => Route::Change(ChangeRoute::StartProfile),
            ["memory", "profile", "stop"] => Route::Change(ChangeRoute::StopProfile(None)),
            ["memory", "profile", id, "stop"] => {
                Route::Change(ChangeRoute::StopProfile(Some(id.parse().ok()?)))
            }
            ["memory", "publish"] => Route::Change(ChangeRoute::Publish),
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
            Route::Public(Document::Deployment) => {
                Ok(Response::ok(&public::updates(workspace, &Snapshot::read(workspace)?)?))
            }
            Route::Public(Document::Memory) => {
                Ok(Response::ok(&public::memory(workspace, &Snapshot::read(workspace)?)?))
            }
            Route::Read(reading) => read(workspace, reading, request),
            Route::Change(change) => {
                Ok(Response::json(StatusCode::ACCEPTED, &ask(workspace, caller, change, request)?))
            }
        }
    }
}
