//! The calls about releases and their components.

use anyhow::Result;
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;
use serde_json::json;

use super::{Asking, Call, Reply, Which, call};
use crate::engine::command::Answer;
use crate::engine::update;
use crate::model::error::Problem;
use crate::model::explanation;
use crate::model::name::Name;
use crate::model::release::{Checksum, Revision};
use crate::model::time::Span;
use crate::model::update::{AttemptKind, ManualGate, Order};
use crate::plan::commands::{
    AttemptStanding, ChangeRelease, ComponentRequest, SwitchComponent, UpdateRequest,
};
use crate::report::components;
use crate::report::update_status::{self, Depth};

pub(super) const CALLS: &[Call] = &[
    call!(
        Some("update_status"),
        ["update/status"],
        Read,
        status,
        "A service's releases, the update that is under way, and earlier ones."
    ),
    call!(
        Some("update_check"),
        ["update/check"],
        Read,
        check,
        "Whether a service's source has a newer revision."
    ),
    call!(
        Some("update_start"),
        ["update/start"],
        Updates,
        start,
        "Update a service from the source in its config. A release that fails is rolled back."
    ),
    call!(
        Some("update_rollback"),
        ["update/rollback"],
        Updates,
        roll_back,
        "Return a service to its previous release."
    ),
    call!(Some("update_defer"), ["update/defer"], Updates, defer, "Put off the update that is waiting."),
    call!(
        Some("update_validate"),
        ["update/validate"],
        Updates,
        |it, which| plain(it, which, UpdateRequest::Validate),
        "Let an update go on that is held for `update validate`."
    ),
    call!(
        Some("update_cancel"),
        ["update/cancel"],
        Updates,
        |it, which| plain(it, which, UpdateRequest::Cancel),
        "Cancel the update that is under way or queued."
    ),
    call!(
        Some("update_complete"),
        ["update/complete"],
        Updates,
        |it, which| plain(it, which, UpdateRequest::Complete),
        "Commit an update that waits for a tick from its new root."
    ),
    call!(
        Some("candidate_start"),
        ["runtime/candidate/start"],
        Updates,
        start_candidate,
        "Start a new release beside the active one, and hold it for `update_validate`."
    ),
    call!(
        Some("candidate_stop"),
        ["runtime/candidate/stop"],
        Updates,
        |it, which| plain(it, which, UpdateRequest::DropCandidate),
        "Drop a candidate that is held."
    ),
    call!(Some("components"), ["components"], Read, list, "An app's plugins, and why any is not active."),
    call!(
        Some("component_activate"),
        ["components/activate"],
        Control,
        |it, one| switch(it, one, ComponentRequest::Activate),
        "Test, migrate and rehydrate a plugin, and add it to the active set."
    ),
    call!(
        Some("component_deactivate"),
        ["components/deactivate"],
        Control,
        |it, one| switch(it, one, ComponentRequest::Deactivate),
        "Take a plugin out of the active set, across updates."
    ),
    call!(
        Some("component_update"),
        ["components/update"],
        Updates,
        |it, one| switch(it, one, ComponentRequest::Update { force: false }),
        "Move one plugin to its installed version, with its data, while the app runs."
    ),
    call!(
        Some("component_rollback"),
        ["components/rollback"],
        Updates,
        |it, one| switch(it, one, ComponentRequest::Rollback { force: false }),
        "Return one plugin to its previous version and that version's data."
    ),
];

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
struct Ordering {
    /// Leave it out if only one service has an `update` table.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
    /// A branch, tag or commit of the configured source. A rollback takes none.
    #[schemars(with = "Option<String>")]
    rev: Option<Revision>,
    /// What a tarball must hash to. A rollback takes none.
    #[schemars(with = "Option<String>")]
    sha256: Option<Checksum>,
    /// For the history.
    reason: Option<String>,
    force: bool,
    /// Do not wait for `min_interval`.
    now: bool,
    /// Hold the new release until `update_validate`. Not for a rollback.
    manual: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Deferral {
    /// Leave it out if only one service has an `update` table.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
    /// For how long, such as "2h". It is "5m" unless given.
    #[schemars(with = "Option<String>")]
    r#for: Option<Span>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OneComponent {
    /// As `components` lists it.
    #[schemars(with = "String")]
    component: Name,
    /// Leave it out if only one service has plugins.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
}

fn status(&Asking { workspace, .. }: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    let name = workspace.config.select_deployment(service.as_ref())?;
    Reply::of(update_status::status(workspace, &name, Depth::Records)?)
}

fn check(&Asking { workspace, .. }: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    Reply::of(update::check(workspace, &workspace.config.select_deployment(service.as_ref())?, None)?)
}

fn plain(asking: &Asking<'_>, Which { service }: Which, request: UpdateRequest) -> Result<Reply> {
    let &Asking { workspace, caller, attendance } = asking;
    let change = ChangeRelease { service: workspace.config.select_deployment(service.as_ref())?, request };
    let Answer { ticket: id, outcome, mut report } = update::request(workspace, caller, &change, attendance)?;
    let Some(standing) = outcome else { return Reply::of_change(Some(id), report, None) };
    let failure = (!standing.satisfies(&change.request)).then(|| match &standing {
        AttemptStanding::Ended(attempt) => {
            let summary = attempt.end.as_ref().map(|it| it.summary.clone()).unwrap_or_default();
            let cause = attempt.failure().and_then(|it| explanation::of(&it.output));
            summary + &cause.map(|line| format!("\ncause: {line}")).unwrap_or_default()
        }
        AttemptStanding::Planned(reason) => format!("it is planned for later: {reason}"),
        AttemptStanding::Queued => "it is queued behind another".into(),
        AttemptStanding::Paused => "it goes on when the pause ends".into(),
        _ => "it has been dropped".into(),
    });
    let shortfall = |it: components::ComponentRow| {
        let why = it.error.map(|why| format!("is quarantined: {why}"));
        let why = why.or(it.newer_failed.map(|why| format!("stays on {}: {why}", it.version)))?;
        Some(format!("the component {} {why}", it.name))
    };
    report.warnings.extend(components::list(workspace, &change.service)?.into_iter().filter_map(shortfall));
    let problem = |why| Problem::bad(format!("update {id}: {why}")).hint("see `update status` and the logs");
    Reply::of_change(Some(id), report, failure.map(problem))?.with_result(update_status::status(
        workspace,
        &change.service,
        Depth::Records,
    )?)
}

fn order(asking: &Asking<'_>, ordering: Ordering, action: AttemptKind, hold: ManualGate) -> Result<Reply> {
    let Ordering { service, rev, sha256, reason, force, now, manual } = ordering;
    if action == AttemptKind::Rollback && (rev.is_some() || sha256.is_some() || manual) {
        return Err(Problem::usage("a rollback takes no `rev`, `sha256` or `manual`").into());
    }
    let reason = Order::note(reason.as_deref().unwrap_or("requested through the API"));
    let hold = if manual && hold == ManualGate::None { ManualGate::Validation } else { hold };
    let order = Order { action, rev, sha256, reason, hold, now, force, ..Order::default() };
    plain(asking, Which { service }, UpdateRequest::Order(order))
}

fn start(asking: &Asking<'_>, ordering: Ordering) -> Result<Reply> {
    order(asking, ordering, AttemptKind::Update, ManualGate::None)
}

fn start_candidate(asking: &Asking<'_>, ordering: Ordering) -> Result<Reply> {
    order(asking, ordering, AttemptKind::Update, ManualGate::Candidate)
}

fn roll_back(asking: &Asking<'_>, ordering: Ordering) -> Result<Reply> {
    order(asking, ordering, AttemptKind::Rollback, ManualGate::None)
}

fn defer(asking: &Asking<'_>, Deferral { service, r#for }: Deferral) -> Result<Reply> {
    plain(asking, Which { service }, UpdateRequest::Defer(r#for.unwrap_or(Span::mins(5))))
}

fn list(&Asking { workspace, .. }: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    let service = components::select(&workspace.config, service.as_ref())?;
    Reply::of(json!({"components": components::list(workspace, &service)?, "service": service}))
}

fn switch(
    asking: &Asking<'_>,
    OneComponent { component, service }: OneComponent,
    request: ComponentRequest,
) -> Result<Reply> {
    let service = components::select(&asking.workspace.config, service.as_ref())?;
    let Answer { outcome, report, .. } =
        asking.run(&SwitchComponent { service: service.clone(), component, request })?;
    let result = outcome.as_ref().map(|_| list(asking, Which { service: Some(service) })).transpose()?;
    Reply::of_change(None, report, outcome.and_then(Result::err))?.with_result(result.map(|it| it.body))
}
