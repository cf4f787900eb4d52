//! The calls that start, stop and pause services, and that apply an edit of their code.

use anyhow::Result;
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;

use super::read::one_service;
use super::{Asking, Call, Reply, Which, call};
use crate::config::external::Verb;
use crate::engine::code;
use crate::engine::command::Answer;
use crate::model::edit_try::{TryOrder, TryVerdict};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::model::wishes::HoldKind;
use crate::plan::Goal;
use crate::plan::commands::{
    AnnounceChange, Command, Control, Hold, HoldLength, RollingRestart, SwitchMode, TryEdit,
};
use crate::report::tries::TryView;

pub(super) const CALLS: &[Call] = &[
    call!(
        Some("try"),
        ["try"],
        Control,
        try_edit,
        "Make an edit of a service's code safe. It runs the gate, builds, restarts and watches. A bad edit is taken back and kept under a git ref, and the answer has the cause. If this restarts you, read `try_result` afterwards."
    ),
    call!(
        Some("changed"),
        ["changed"],
        Control,
        changed,
        "Announce that a service's code has changed. What has a build is built and restarted. Nothing is watched or taken back: `try` does that."
    ),
    call!(
        Some("start"),
        ["start"],
        Control,
        start,
        "Start a service with a fresh restart budget. The outcome is that it is healthy."
    ),
    call!(Some("stop"), ["stop"], Control, stop, "Stop a service until it is started again."),
    call!(
        Some("restart"),
        ["restart", "runtime/restart"],
        Control,
        restart,
        "Stop a service and start it again. The outcome is that it is healthy. It builds nothing: after an edit, use `try`."
    ),
    call!(
        Some("pause"),
        ["pause"],
        Control,
        pause,
        "Keep ticks from starting, stopping or restarting a service, or all."
    ),
    call!(Some("resume"), ["resume"], Control, resume, "End a pause."),
    call!(
        Some("mode"),
        ["mode"],
        Control,
        mode,
        "Switch to another mode. If its build or its start fails, the previous mode runs."
    ),
];

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Trying {
    /// A service that has the code. Leave it out if there is only one repository.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
    /// How long the edit must run well, such as "30s". It is "10s" unless given.
    #[schemars(with = "Option<String>")]
    r#for: Option<Span>,
    #[serde(default)]
    force: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Restart {
    /// A service's or a group's name. Leave it out if there is only one service.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
    /// One copy at a time, each healthy before the next.
    #[serde(default)]
    rolling: bool,
    #[serde(default)]
    force: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Pause {
    /// A service's name. Leave it out for all.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
    /// Resume by itself after this long, such as "30m".
    #[schemars(with = "Option<String>")]
    r#for: Option<Span>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ModeChoice {
    /// As `modes` lists it, or "default".
    #[schemars(with = "String")]
    mode: Name,
    /// A service's name. Leave it out for all that have the mode.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
}

/// For a command with a problem for each copy that it has failed on.
fn reply<C: Command<Outcome = Vec<Problem>>>(Answer { outcome, report, .. }: Answer<C>) -> Result<Reply> {
    let join = |all: Problem, next: Problem| Problem {
        message: format!("{}; {}", all.message, next.message),
        ..all
    };
    Reply::of_change(None, report, outcome.into_iter().flatten().reduce(join))
}

fn try_edit(asking: &Asking<'_>, Trying { service, r#for, force }: Trying) -> Result<Reply> {
    let lead = code::select_repository(&asking.workspace.config, service.as_ref())?;
    let order =
        TryOrder { watch: r#for.unwrap_or(TryOrder::USUAL_WATCH), force, is_named: service.is_some() };
    let Answer { ticket, outcome, report } = asking.run(&TryEdit { lead, order })?;
    let view = outcome.flatten().as_ref().map(TryView::of);
    let failure = view.as_ref().filter(|it| it.verdict != TryVerdict::Passed).map(|it| {
        let cause = it.explanation.as_ref().map(|line| format!("\ncause: {line}")).unwrap_or_default();
        let hint = it.way_back.first().map(|line| format!("to get back {line}"));
        Problem { hint, ..Problem::bad(format!("try {ticket} {}: {}{cause}", it.verdict, it.summary)) }
    });
    Reply::of_change(Some(ticket), report, failure)?.with_result(view)
}

fn changed(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    let service = service.map_or_else(|| code::select_repository(&asking.workspace.config, None), Ok)?;
    reply(asking.run(&AnnounceChange { service })?)
}

fn start(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    let names = vec![one_service(asking, service)?];
    reply(asking.run(&Control { goal: Goal::Healthy, ..Control::new(Verb::Start, names) })?)
}

fn stop(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    reply(asking.run(&Control::new(Verb::Stop, vec![one_service(asking, service)?]))?)
}

fn restart(asking: &Asking<'_>, Restart { service, rolling, force }: Restart) -> Result<Reply> {
    let names = vec![one_service(asking, service)?];
    let mut reply = match rolling {
        true => reply(asking.run(&RollingRestart { names: names.clone(), force })?),
        false => reply(asking.run(&Control {
            verb: Verb::Restart,
            names: names.clone(),
            goal: Goal::Healthy,
            force,
        })?),
    }?;
    if let Some(warnings) = reply.body["warnings"].as_array_mut() {
        warnings.extend(code::stale_builds(asking.workspace, &names).into_iter().map(Into::into));
    }
    Ok(reply)
}

fn hold(asking: &Asking<'_>, service: Option<Name>, length: HoldLength) -> Result<Reply> {
    let hold = Hold { kind: HoldKind::Pause, length, subjects: Vec::from_iter(service) };
    let Answer { ticket: warnings, mut report, .. } = asking.run(&hold)?;
    report.warnings.extend(warnings);
    Reply::of_change(None, report, None)
}

fn pause(asking: &Asking<'_>, Pause { service, r#for }: Pause) -> Result<Reply> {
    hold(asking, service, r#for.map_or(HoldLength::UntilLifted, HoldLength::For))
}

fn resume(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    hold(asking, service, HoldLength::Lift)
}

fn mode(asking: &Asking<'_>, ModeChoice { mode, service }: ModeChoice) -> Result<Reply> {
    let Answer { outcome, report, .. } =
        asking.run(&SwitchMode { mode: mode.clone(), services: Vec::from_iter(service) })?;
    let failure = outcome.flatten().and_then(|switch| switch.failure);
    let problem =
        |cause| Problem::bad(format!("cannot switch to {mode}: {cause}")).hint("it keeps its previous mode");
    Reply::of_change(None, report, failure.map(problem))
}
