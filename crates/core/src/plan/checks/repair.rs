//! Repairs a finding, within its budget.
//!
//! A repair that ends well proves nothing: the next reading decides.

use crate::config::check::{Check, Repair, Source};
use crate::model::check::{CheckItem, Confirm, RAW_KEY, RepairAction, RepairOrder, Repaired, RunningRepair};
use crate::model::command::Invocation;
use crate::model::event::EventKind;
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::job::{JobAnswer, Work};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::text;
use crate::model::time::Moment;
use crate::plan::Planner;
use crate::plan::lifecycle::{Asker, Want};

impl Planner<'_> {
    pub(super) fn repair(&mut self, name: &Name, check: &Check, item: &CheckItem, taken: Moment) {
        let (now, key, topic) = (self.now.at, &item.key, Topic::Finding(item.key.clone()));
        if self.check_state(name).fix.is_some() {
            return self.weigh_fix(name, item, taken);
        }
        let Some(action) = &check.action else { return self.call_person(name, &topic, "has no repair") };
        // A service that is down or starting is somebody else's business for now.
        if let Repair::Restart(service) = action {
            let up = self
                .record(service)
                .instance()
                .cloned()
                .is_some_and(|it| it.ready.is_some() && self.is_alive(&it));
            if !up || self.may(service, Asker::Check).is_err() || self.is_irreplaceable(service) {
                return;
            }
        }
        let to_fix = check.service_to_fix(self.config).and_then(|service| self.context(&service.ok()?));
        if to_fix.is_some_and(|context| !self.may_begin_fix(context.name)) {
            return;
        }
        let state = self.check_state(name);
        let Some(case) = state
            .cases
            .get_mut(key)
            .filter(|case| state.repairing.is_none() && taken >= case.next_try && !case.hopeless)
        else {
            return;
        };
        if case.attempts.spend(check.budget, now).is_none() {
            return self.call_person(
                name,
                &topic,
                &format!("gave up after {}", text::count(check.budget.attempts, "repair")),
            );
        }
        let attempt = case.attempts.unsettled();
        self.emit_on(
            name,
            &topic,
            EventKind::Repair { key: key.clone(), action: action.kind(), attempt, of: check.budget.attempts },
        );
        self.credit(name, &topic, Remedy::Repair);
        if let Repair::Restart(service) = action {
            let _ = self.request_change(
                service,
                Asker::Check,
                Want::Restart,
                Reason::Check { check: name.clone() },
            );
            self.plan.linger = true;
            return self.await_effect(name, check, key);
        }
        if let Some(context) = to_fix {
            return self.begin_fix(name, context, item);
        }
        let order = RepairOrder {
            check: name.clone(),
            workers: item.workers.clone(),
            folder: item.folder.clone(),
            mend: self.mend(name, check, action, item),
        };
        let job = self.start_job(Work::Repair(order), check.action_timeout);
        self.check_state(name).repairing = Some(RunningRepair { key: key.clone(), job });
    }

    pub(super) fn call_person(&mut self, name: &Name, topic: &Topic, why: &str) {
        self.credit(name, topic, Remedy::Itself);
        let id = self.incident(name, topic).map(|incident| incident.id).unwrap_or_default();
        self.page(
            name,
            topic,
            format!("the check {name} {why}"),
            format!("incidents show {id}"),
            FollowUp::Remind,
        );
    }

    fn mend(&self, name: &Name, check: &Check, action: &Repair, item: &CheckItem) -> RepairAction {
        let config = self.config;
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
                let (database, statements) = (config.resolve(database), statements.clone());
                RepairAction::Sql { database, statements, fields: item.fields.clone(), confirm }
            }
            (Repair::Command(line), _) => {
                RepairAction::Command(describe(config.invocation(line), name, item))
            }
            (Repair::Remerge { gate }, Source::Merge { repo, .. }) => {
                let gate = describe(config.invocation(gate), name, item);
                RepairAction::Remerge {
                    repo: config.resolve(repo),
                    branch: field("branch"),
                    tip: field("tip").into(),
                    base: field("base").into(),
                    gate,
                }
            }
            (Repair::Restart(_) | Repair::Kill | Repair::Remerge { .. } | Repair::Fix { .. }, _) => {
                RepairAction::Nothing
            }
        }
    }

    pub(super) fn await_effect(&mut self, name: &Name, check: &Check, key: &str) {
        let now = self.now.at;
        let state = self.check_state(name);
        state.repaired = Some(now);
        if let Some(case) = state.cases.get_mut(key) {
            case.next_try = now + check.budget.backoff.after(case.attempts.unsettled());
        }
        self.volatile.checks.entry(name.clone()).or_default().tracks.remove(key);
    }

    pub(in crate::plan) fn collect_repair(&mut self, name: &Name, check: &Check) {
        let Some(RunningRepair { key, job }) = self.check_state(name).repairing.clone() else { return };
        let Some(output) = self.collect(job) else { return };
        self.check_state(name).repairing = None;
        let topic = Topic::Finding(key.clone());
        let Repaired { notes, conflicts } = match output.answer() {
            Some(JobAnswer::Repaired(repaired)) => repaired.clone(),
            _ => Repaired::default(),
        };
        // If the branch diverges again, the base has moved on. That is new work, and no failure of this merge.
        let has_merged = matches!(check.action, Some(Repair::Remerge { .. }))
            && output.exit.is_success()
            && conflicts.is_empty();
        if let Some(case) = self.check_state(name).cases.get_mut(&key).filter(|_| has_merged) {
            case.attempts = Default::default();
        }
        self.await_effect(name, check, &key);
        let result = match output.exit.is_success() {
            true if !conflicts.is_empty() => format!("conflicts in {}", conflicts.join(", ")),
            true if notes.is_empty() => "done".into(),
            true => notes.join("; "),
            false => output.summary(),
        };
        self.emit_on(name, &topic, EventKind::RepairEnded { key: key.clone(), result });
        self.note_down(name, &topic, "The repair's output", &output.tail());
        if !conflicts.is_empty() {
            self.check_state(name).cases.entry(key.clone()).or_default().hopeless = true;
            self.note_down(name, &topic, "Files in conflict", &conflicts.join("\n"));
            self.call_person(name, &topic, &format!("cannot merge {key}: there is a real conflict"));
        }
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
