//! Repairs a finding, within its budget.
//!
//! A repair that ends well proves nothing: the next reading decides. So one that is cut short is not simply repeated.

use super::{CheckRun, fix};
use crate::config::Config;
use crate::config::check::{Check, Repair, Source};
use crate::model::budget::Spent;
use crate::model::check::{CheckItem, Confirm, RAW_KEY, RepairAction, RepairOrder, Repaired, RunningRepair};
use crate::model::command::{Invocation, Output};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::job::{JobAnswer, JobSlot, Work};
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::text;
use crate::model::time::Moment;
use crate::plan::features::change::{ChangeMessage, tell_of_change};
use crate::plan::incidents::SHOW_INCIDENT;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::{Asker, Want};

pub(super) fn begin(run: &mut CheckRun<'_, '_>, check: &Check, item: &CheckItem, found: &str, taken: Moment) {
    let (name, now, key, config) = (run.name, run.turn.now, &item.key, run.turn.config);
    if run.state.fix.is_some() {
        return fix::weigh(run, item, taken);
    }
    let Some(action) = &check.action else { return call_person(run, key, found, None) };
    let mut permit = None;
    if let Repair::Restart(service) = action {
        // A service that is down or starting is somebody else's business for now.
        let is_up = run.turn.living_instance(service).is_some_and(|it| it.ready.is_some())
            && !run.turn.cannot_be_restarted(service);
        permit = run.turn.may(service, Asker::Check).ok().filter(|_| is_up && !run.turn.has_requests());
        if permit.is_none() {
            return;
        }
    }
    let to_fix = check.subject_of_fix(config, name).and_then(Result::ok);
    if to_fix.as_ref().is_some_and(|service| !fix::may_begin(run, service)) {
        return;
    }
    if matches!(action, Repair::Remerge { fixer: Some(_), .. }) && !fix::is_a_fixer_free(run) {
        return;
    }
    let is_free = run.state.repairing.is_none();
    let Some(case) =
        run.state.cases.get_mut(key).filter(|case| is_free && taken >= case.next_try && !case.hopeless)
    else {
        return;
    };
    if case.attempts.spend(check.budget, now).is_none() {
        return call_person(
            run,
            key,
            found,
            Some(&format!("gave up after {}", text::count(check.budget.attempts, "repair"))),
        );
    }
    let event = EventKind::Repair {
        key: key.clone(),
        action: action.kind(),
        attempt: case.attempts.unsettled(),
        of: check.budget.attempts,
    };
    run.turn.incident(name, Topic::Finding(key.clone())).emit(event).credit(Remedy::Repair);
    if let Some(permit) = permit {
        run.turn.request(permit, Want::Restart, Reason::Check { check: name.clone() });
        run.turn.linger();
        return await_effect(run, check, key);
    }
    if let Some(service) = to_fix {
        return fix::begin(run, &service, item);
    }
    let order = RepairOrder {
        check: name.clone(),
        workers: item.workers.clone(),
        folder: item.folder.clone(),
        mend: mend(config, name, check, action, item),
    };
    let mut job = JobSlot::default();
    job.start(run.turn, Terms::ONCE, Work::Repair(order), check.action_timeout);
    run.state.repairing = Some(RunningRepair { key: key.clone(), job });
}

/// `why` says why no repair is left to try, if the check has one. `found` is for a finding that is new in this turn.
pub(super) fn call_person(run: &mut CheckRun<'_, '_>, key: &str, found: &str, why: Option<&str>) {
    let topic = Topic::Finding(key.to_owned());
    let found = run.turn.open_incident(run.name, &topic).map_or(found, |it| &it.latest.detail);
    let why = why.map(|why| format!("; the check {why}")).unwrap_or_default();
    let headline = format!("{}: {}{why}", run.name, text::head(&text::one_line(found), 200));
    run.turn.incident(run.name, topic).credit(Remedy::Itself).page(
        headline,
        SHOW_INCIDENT.into(),
        FollowUp::Remind,
    );
}

fn mend(config: &Config, name: &Name, check: &Check, action: &Repair, item: &CheckItem) -> RepairAction {
    let field = |name: &str| item.fields.get(name).map(ToString::to_string).unwrap_or_default();
    match (action, &check.source) {
        (Repair::Sql { database, statements }, source) => {
            let confirm = match source {
                Source::Sql(query) if query.database == *database => Some(Confirm {
                    query: query.sql.clone(),
                    key_column: query.key.clone(),
                    key: field(RAW_KEY),
                }),
                _ => None,
            };
            RepairAction::Sql {
                database: config.resolve(database),
                statements: statements.clone(),
                fields: item.fields.clone(),
                confirm,
            }
        }
        (Repair::Command(line), _) => RepairAction::Command(describe(config.invocation(line), name, item)),
        (Repair::Remerge { gate, .. }, Source::Merge { repo, .. }) => {
            let gate = describe(config.invocation(gate), name, item);
            RepairAction::Remerge {
                repo: config.resolve(repo),
                branch: field("branch"),
                tip: field("tip").into(),
                base: field("base").into(),
                gate,
            }
        }
        (
            Repair::Restart(_)
            | Repair::Kill
            | Repair::Remerge { .. }
            | Repair::Fix { .. }
            | Repair::FixRepository { .. },
            _,
        ) => RepairAction::Nothing,
    }
}

pub(super) fn await_effect(run: &mut CheckRun<'_, '_>, check: &Check, key: &str) {
    run.state.repaired = Some(run.turn.now);
    if let Some(case) = run.state.cases.get_mut(key) {
        case.next_try = run.turn.now + check.budget.backoff.after(case.attempts.unsettled());
    }
    run.tally.tracks.remove(key);
}

pub(super) fn collect(run: &mut CheckRun<'_, '_>, check: &Check) {
    let Some(RunningRepair { key, mut job }) = run.state.repairing.clone() else { return };
    let output = match job.poll(run.turn, Terms::ONCE) {
        JobStatus::Running => return,
        JobStatus::Done(output) | JobStatus::Failed(output) => output,
        JobStatus::Due | JobStatus::Outdated => {
            Output::silent(Exit::Starved("tickwarden was short of processes or memory".into()))
        }
    };
    run.state.repairing = None;
    let Repaired { notes, conflicts, is_fixed } = if let Some(JobAnswer::Repaired(repaired)) = output.answer()
    {
        repaired.clone()
    } else {
        Repaired::default()
    };
    // If the branch diverges again, the base has moved on. That is new work, and no failure of this merge.
    let has_merged = matches!(check.action, Some(Repair::Remerge { .. }))
        && output.exit.is_success()
        && conflicts.is_empty();
    if let Some(case) = run.state.cases.get_mut(&key).filter(|_| has_merged) {
        case.attempts = Spent::default();
    }
    await_effect(run, check, &key);
    // A plain merge brings no new code, and happens whenever the base moves.
    if is_fixed {
        let (headline, fault) = (
            format!("{}: merged the base and a fix into {key}", run.name),
            Fault::new(Kind::CodeChanged, format!("{key} had diverged from its base")),
        );
        let message = ChangeMessage { headline, fault, story: notes.join("\n"), remedy: Remedy::Repair };
        tell_of_change(run.turn, run.name, message);
    }
    let result = match output.exit.is_success() {
        true if !conflicts.is_empty() => format!("conflicts in {}", conflicts.join(", ")),
        true if notes.is_empty() => "done".into(),
        true => notes.join("; "),
        false => output.summary(),
    };
    run.turn
        .incident(run.name, Topic::Finding(key.clone()))
        .emit(EventKind::RepairEnded { key: key.clone(), result })
        .attach_evidence("The repair's output", &output.tail())
        .attach_evidence("Files in conflict", &conflicts.join("\n"));
    if !conflicts.is_empty() {
        run.state.cases.entry(key.clone()).or_default().hopeless = true;
        call_person(run, &key, &key, Some("cannot merge it: there is a real conflict"));
    }
}

/// A finding reaches a command as variables and as JSON, and so stays text.
fn describe(invocation: Invocation, check: &Name, item: &CheckItem) -> Invocation {
    let fields: serde_json::Map<_, _> =
        item.fields.iter().map(|(name, value)| (name.clone(), value.to_string().into())).collect();
    let stdin = serde_json::json!({"check": check, "key": item.key, "detail": item.detail, "fields": fields});
    let plain =
        item.fields.iter().filter(|(name, _)| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_'));
    let invocation = Invocation { stdin: Some(stdin.to_string()), ..invocation }
        .with("TICKWARDEN_CHECK", check)
        .with("TICKWARDEN_KEY", &item.key);
    plain.fold(invocation, |it, (name, value)| {
        it.with(&format!("TICKWARDEN_FIELD_{}", name.to_uppercase()), text::head(&value.to_string(), 8192))
    })
}
