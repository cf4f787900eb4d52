//! The routes that read, for those who have the token.

use anyhow::Result;
use http::{StatusCode, header};
use serde_json::json;

use super::arguments::{Which, arguments};
use super::wire::{Request, Response};
use crate::model::error::{Problem, Status};
use crate::model::profile::ProfileView;
use crate::report::memory;
use crate::report::profiles;
use crate::report::records;
use crate::report::status;
use crate::report::update_status::{self, Depth};
use crate::workspace::Workspace;

pub enum ReadRoute {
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

pub(super) fn read(workspace: &Workspace, reading: &ReadRoute, request: &Request) -> Result<Response> {
    let Which { service } = arguments(request)?;
    let names = service.as_slice();
    let missing = |error: anyhow::Error| match Problem::of(&error) {
        problem if problem.status == Status::Broken => Err(error),
        problem => Ok(Response::refusal(StatusCode::NOT_FOUND, problem.message)),
    };
    let profile = |id: &u64| {
        let profile = profiles::profile(workspace, Some(*id))?;
        let is_anothers = service.as_ref().is_some_and(|name| *name != profile.service);
        anyhow::ensure!(!is_anothers, Problem::usage(format!("profile {id} is of {}", profile.service)));
        Ok(profile)
    };
    Ok(match reading {
        ReadRoute::Status => Response::ok(&status::overview(workspace, names)?),
        ReadRoute::Update => {
            let name = workspace.config.select_deployment(service.as_ref())?;
            Response::ok(&update_status::status(workspace, &name, Depth::Records)?)
        }
        ReadRoute::Memory => Response::ok(&json!({"services": memory::usage(workspace, names)?})),
        ReadRoute::Telemetry => {
            let series =
                |it: memory::Usage| json!({"name": it.name, "instance": it.instance, "samples": it.samples});
            Response::ok(
                &json!({"services": Vec::from_iter(memory::usage(workspace, names)?.into_iter().map(series))}),
            )
        }
        ReadRoute::Leaks => {
            let filter = records::Filter { subjects: names.into(), since: None }.checked(workspace)?;
            let mut incidents = records::incidents(workspace, &filter)?;
            incidents.retain(|incident| incident.kind.is_about_memory());
            Response::ok(&json!({"incidents": incidents}))
        }
        ReadRoute::Profiles => {
            let (mut profiles, names) = (profiles::profiles(workspace)?, workspace.config.select(names)?);
            profiles.retain(|profile| service.is_none() || names.contains(&profile.service));
            Response::ok(&json!({"profiles": profiles}))
        }
        ReadRoute::Profile(id) => {
            profile(id).map(|it| Response::ok(&ProfileView::of(&it))).or_else(missing)?
        }
        ReadRoute::Artifacts(id) => profile(id)
            .map(|it| Response::ok(&json!({"artifacts": it.results.unwrap_or_default().artifacts})))
            .or_else(missing)?,
        ReadRoute::Artifact(id, name) => {
            match profile(id).and_then(|profile| profiles::artifact(&profile, name)) {
                Ok((file, size)) => Response::download(file, size, request.header(header::RANGE))?,
                Err(error) => missing(error)?,
            }
        }
    })
}
