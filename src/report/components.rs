//! An app's components: what is active, and what an attempt did to each.

use anyhow::Result;
use serde::Serialize;

use crate::config::Config;
use crate::model::component::{Component, Hook, Version};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::release::Slot;
use crate::model::update::{Attempt, AttemptState};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ComponentStanding {
    Active,
    /// By the operator.
    Deactivated,
    /// For a failure.
    Quarantined,
    /// In an attempt: it stayed on, or went back to, the version that it had.
    RolledBack,
    /// In an attempt that has not ended.
    Pending,
    Removed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FailureKind {
    Test,
    Lifecycle,
}

crate::model::display_as_json!(ComponentStanding, FailureKind);

#[derive(Debug, Serialize)]
pub struct ComponentRow {
    pub name: Name,
    pub state: ComponentStanding,
    pub version: Version,
    pub slot: Slot,
    pub bucket: Option<String>,
    pub required: bool,
    pub failed_stage: Option<Hook>,
    pub error: Option<String>,
    /// Why it has stayed on this version at the last update.
    pub newer_failed: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct ComponentResult {
    pub name: Name,
    pub result: ComponentStanding,
    pub failed_stage: Option<Hook>,
    pub failure_kind: Option<FailureKind>,
    pub version_before: Option<Version>,
    pub version_after: Option<Version>,
    pub slot_before: Option<Slot>,
    pub slot_after: Option<Slot>,
    pub rolled_back: bool,
    pub deactivated: bool,
    pub error: Option<String>,
}

fn standing(component: &Component) -> ComponentStanding {
    match component {
        Component { off: true, .. } => ComponentStanding::Deactivated,
        Component { fault: Some(_), .. } => ComponentStanding::Quarantined,
        _ => ComponentStanding::Active,
    }
}

/// The named service, or the only one that has components.
pub fn select(config: &Config, name: Option<&Name>) -> Result<Name, Problem> {
    config.one_with("update.components", name, |service| {
        service.update.as_ref().is_some_and(|update| update.components.is_some())
    })
}

pub fn list(workspace: &Workspace, service: &Name) -> Result<Vec<ComponentRow>> {
    let active =
        Snapshot::read(workspace)?.state.features.deployments.remove(service).and_then(|it| it.active);
    let row = |it: Component| {
        let (state, (failed_stage, error)) =
            (standing(&it), it.fault.map(|fault| (fault.stage, fault.error)).unzip());
        let newer_failed = it.set_back.map(|failure| failure.to_string());
        ComponentRow {
            name: it.name,
            state,
            version: it.version,
            slot: it.home.slot,
            bucket: it.bucket,
            required: it.required,
            failed_stage,
            error,
            newer_failed,
        }
    };
    Ok(active.into_iter().flat_map(|release| release.components).map(row).collect())
}

pub fn results(attempt: &Attempt) -> Vec<ComponentResult> {
    let [old, new] =
        [&attempt.from, &attempt.target].map(|release| release.as_ref().map_or(&[][..], |it| &it.components));
    let went_back = attempt.is_returning() || attempt.state() == AttemptState::Cancelled;
    let removed =
        old.iter().filter(|old| attempt.has_touched() && new.iter().all(|new| new.name != old.name));
    let result = |name: &Name| {
        let (before, tried) =
            (old.iter().find(|it| it.name == *name), new.iter().find(|it| it.name == *name));
        let (after, failure) = (
            if went_back { before } else { tried },
            tried.and_then(|it| it.fault.as_ref().or(it.set_back.as_ref())),
        );
        let rolled_back =
            went_back || (attempt.is_installing() && tried.is_some_and(|it| it.set_back.is_some()));
        let result = match after.map(standing) {
            _ if attempt.end.is_none() => ComponentStanding::Pending,
            None | Some(ComponentStanding::Active) if rolled_back => ComponentStanding::RolledBack,
            standing => standing.unwrap_or(ComponentStanding::Removed),
        };
        ComponentResult {
            name: name.clone(),
            result,
            failed_stage: failure.map(|it| it.stage),
            failure_kind: failure
                .map(|it| if it.stage == Hook::Test { FailureKind::Test } else { FailureKind::Lifecycle }),
            version_before: before.map(|it| it.version.clone()),
            version_after: after.map(|it| it.version.clone()),
            slot_before: before.map(|it| it.home.slot),
            slot_after: after.map(|it| it.home.slot),
            rolled_back,
            deactivated: after.is_some_and(|it| !it.is_active()),
            error: failure.map(|it| it.error.clone()),
        }
    };
    new.iter().chain(removed).map(|component| result(&component.name)).collect()
}
