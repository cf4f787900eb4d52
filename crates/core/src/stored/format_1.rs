//! Format 1, which kept all that is known of a copy in one record.
//!
//! It is written too, but only while a release that knows no other is promoting its successor. That release must be able
//! to read the state if it has to put itself back.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::model::change::{ChangeStage, CodeEdit, Undo};
use crate::model::check::CheckFix;
use crate::model::heal::{FixState, HealAttempt, HealStep};
use crate::model::mode::ModePhase;
use crate::model::name::Name;
use crate::model::state::State;
use crate::model::time::Span;
use crate::model::wishes::{Holds, Stopper, Wish, Wishes};

/// The whole state, beside what the earlier release can read of it. That release drops it when it saves.
const WHOLE: &str = "as_format_2";

fn entries(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// The name and content of an enum's variant.
fn variant(value: &Value) -> (&str, &Value) {
    entries(value)
        .next()
        .map_or((value.as_str().unwrap_or_default(), &Value::Null), |(name, content)| (name, content))
}

/// The fields that are set, under their new names.
fn pick(from: &Value, names: &[(&str, &str)]) -> Map<String, Value> {
    names
        .iter()
        .filter(|(old, _)| !from[old].is_null())
        .map(|(old, new)| ((*new).to_owned(), from[old].clone()))
        .collect()
}

fn same<const N: usize>(names: [&str; N]) -> [(&str, &str); N] {
    names.map(|name| (name, name))
}

/// A file that is damaged comes out so, and loses those records when it is read.
pub(super) fn migrate(mut old: Value) -> Value {
    if old[WHOLE].is_object() {
        return old[WHOLE].take();
    }
    let mut new = Value::from(pick(&old, &same(["format", "config", "clock", "rebooted", "serial"])));
    new["cancelled_jobs"] = old["cancelled_jobs"].as_array().cloned().unwrap_or_default().into();
    new["outbox"] = old.get("outbox").cloned().unwrap_or(json!({}));
    new["incidents"] = pick(&old, &[("last_incident", "last_id"), ("incidents", "list")]).into();
    new["features"] = pick(&old, &same(["groups", "profiles"])).into();
    new["copies"] = json!({});
    new["wishes"] = wishes(&old);
    for (name, record) in entries(&old["services"]) {
        migrate_copy(&mut new, name, service_of(name, &old["services"]), record);
    }
    for (key, attempt) in entries(&old["climbs"]) {
        new["features"]["healing"]["attempts"][key] = heal_attempt(attempt);
    }
    for (name, check) in entries(&old["checks"]) {
        let mut fields = pick(
            check,
            &[
                ("cases", "cases"),
                ("repair", "repairing"),
                ("repairing", "repairing"),
                ("repaired", "repaired"),
            ],
        );
        fields.extend(
            check.get("fix").filter(|it| it.is_object()).map(|fix| ("fix".to_owned(), check_fix(fix))),
        );
        new["features"]["checks"][name] = fields.into();
    }
    if old["mode_switch"].is_object() {
        migrate_mode_switch(&mut new, &old["mode_switch"], &old["services"]);
    }
    new
}

/// Only a copy's name tells. The planner goes by the config wherever that has the name.
fn service_of<'n>(name: &'n str, records: &Value) -> &'n str {
    let base = name.rsplit_once('.').filter(|(_, index)| index.parse::<u16>().is_ok()).map(|(base, _)| base);
    base.filter(|base| records[base].is_null() && records[format!("{base}.0")].is_object()).unwrap_or(name)
}

fn wishes(old: &Value) -> Value {
    let (intent, records) = (&old["intent"], &old["services"]);
    let stopped = Vec::<String>::deserialize(&intent["stopped"]).ok();
    let stop = |name: String| {
        let by = intent["stopped_automatically"].get(&name).cloned();
        (name, by.unwrap_or("operator".into()))
    };
    let modes = entries(records)
        .filter(|(_, it)| !it["mode"].is_null())
        .map(|(name, it)| (name.clone(), it["mode"].clone()));
    // What holds for all copies holds for their service.
    let for_services = |mut wish: Map<String, Value>| {
        let mut agreed = BTreeMap::<&str, Option<Value>>::new();
        for (name, service) in entries(records)
            .map(|(name, _)| (name, service_of(name, records)))
            .filter(|(name, service)| name != service)
        {
            let own = wish.get(name);
            agreed.entry(service).or_insert(own.cloned()).take_if(|it| Some(&*it) != own);
        }
        wish.extend(agreed.into_iter().filter_map(|(service, value)| Some((service.to_owned(), value?))));
        wish
    };
    // What has the wrong type becomes null, and so a lost record.
    let holds = |holds: &Value| {
        let some = holds.get("some").map_or(Some(Map::new()), |it| it.as_object().cloned());
        json!({"all": holds["all"], "some": some.map(for_services)})
    };
    json!({
        "stops": stopped.map(|names| for_services(names.into_iter().map(stop).collect())),
        "pauses": holds(&intent["paused"]),
        "silences": holds(&intent["silenced"]),
        "modes": for_services(modes.collect()),
    })
}

fn migrate_copy(new: &mut Value, name: &str, service: &str, record: &Value) {
    let mut fields = record.as_object().cloned().unwrap_or_default();
    let [updates, code, memory, build, daily, _] =
        ["updates", "code", "memory", "build", "daily_restart", "mode"]
            .map(|key| fields.remove(key).filter(Value::is_object));
    fields.insert("service".into(), service.into());
    new["copies"][name] = fields.into();
    let (now, features) = (new["clock"].get("at").cloned(), &mut new["features"]);
    if let Some(mut deployment) = updates {
        deployment["members"] = json!([name]);
        features["deployments"][name] = deployment;
    }
    code.into_iter().for_each(|it| features["healing"]["code"][name] = it);
    memory.into_iter().for_each(|it| features["memory"][name] = it);
    daily.into_iter().for_each(|it| features["rollouts"]["daily"][service] = it);
    let Some(build) = build else { return };
    for (mode, last) in entries(&build["last"]) {
        let target = &mut features["builds"][service]["modes"][mode];
        if target["last"].is_null() {
            target["last"] = last.clone();
        }
        pick(&build, &same(["wanted", "noticed"])).into_iter().for_each(|(key, value)| target[key] = value);
    }
    if let Some(mode) = build["running"]["mode"].as_str() {
        features["builds"][service]["modes"][mode]["job"] = build["running"]["job"].clone();
    }
    if build["restart_due"] == true {
        let copy = json!({"name": name, "listened": false, "stage": "waiting"});
        let mut list = features["rollouts"]["list"].as_array().cloned().unwrap_or_default();
        list.push(json!({"id": 0, "cause": "build", "began": now, "copies": [copy], "end": null}));
        features["rollouts"]["list"] = list.into();
    }
}

fn heal_attempt(old: &Value) -> Value {
    let (doing, patch, commit) = (&old["doing"], &old["fix"]["ready"], &old["fix"]["applied"]["commit"]);
    let mut new = Value::from(pick(
        old,
        &[
            ("climbers", "members"),
            ("tried", "tried"),
            ("diagnosis", "diagnosis"),
            ("set_aside", "set_aside"),
        ],
    ));
    let service =
        doing.get("service").cloned().or(entries(&old["climbers"]).next().map(|(name, _)| json!(name)));
    let editing = |edit: Value| json!({"editing": {"edit": edit, "job": doing["job"]}});
    new["is_by_hand"] = (doing["by_hand"] == true).into();
    if doing["rung"] == "diagnose" {
        new["diagnosing"] = pick(doing, &same(["service", "job"])).into();
    }
    let stage = match doing["rung"].as_str() {
        Some("fix") => json!({"making": doing["job"]}),
        Some("stash") => editing(json!("stash")),
        Some("revert") => editing(json!({"revert": {"tag": null}})),
        Some("apply_fix") => editing(json!({"apply_fix": patch})),
        Some("undo_fix") => editing(json!({"undo_fix": commit})),
        _ if !old["on_trial"].is_null() => {
            json!({"on_trial": {"rung": old["on_trial"], "fix": commit, "since": 0}})
        }
        _ if !commit.is_null() => json!({"rejected": commit}),
        _ if !patch.is_null() => json!({"ready": patch}),
        _ => return new,
    };
    new["change"] = service.map(|service| json!({"service": service, "stage": stage})).into();
    new
}

fn check_fix(old: &Value) -> Value {
    let (name, content) = variant(&old["stage"]);
    let (fix, job) = (&content["fix"], &content["job"]);
    let stage = match name {
        "applying" => json!({"editing": {"edit": {"apply_fix": content["patch"]}, "job": job}}),
        "restarting" | "on_trial" => {
            json!({"on_trial": {"rung": "apply_fix", "fix": fix["commit"], "since": fix["at"]}})
        }
        "reverting" if job.is_null() => json!({"rejected": fix["commit"]}),
        "reverting" => json!({"editing": {"edit": {"undo_fix": fix["commit"]}, "job": job}}),
        "restarting_back" => json!("over"),
        _ => old["stage"].clone(),
    };
    let change = json!({"service": old["service"], "stage": stage});
    json!({"key": old["key"], "detail": "", "change": change, "applied": fix, "verdict_at": content["verdict_at"], "reverted": content["reverted"], "limit": null})
}

/// One job used to build for all services. It is killed, and each service is built anew.
fn migrate_mode_switch(new: &mut Value, old: &Value, records: &Value) {
    let (mut switch, copies) = (old.clone(), Vec::from_iter(entries(&old["from"]).map(|(name, _)| name)));
    match variant(&old["phase"]) {
        ("building", building) => {
            switch["phase"] = json!({"building": {"unbuilt": copies}});
            if let Some((job, mode)) = building["job"].get("id").zip(old["to"].as_str()) {
                new["cancelled_jobs"].as_array_mut().into_iter().for_each(|jobs| jobs.push(job.clone()));
                copies.iter().for_each(|name| {
                    new["features"]["builds"][service_of(name, records)]["modes"][mode]["wanted"] =
                        "always".into()
                });
            }
        }
        ("starting", starting) => switch["phase"] = json!({"starting": {"limit": starting["deadline"]}}),
        _ => {}
    }
    new["features"]["mode_switch"] = switch;
}

/// The earlier release gets every record but rollouts, reloads and builds. It takes what is running for built, and it
/// reverts a check's fix that is not confirmed.
pub(super) fn for_earlier_release(state: &State) -> serde_json::Result<Value> {
    let (whole, Wishes { stops, pauses, silences, modes }) = (serde_json::to_value(state)?, &state.wishes);
    let features = &whole["features"];
    let mut old = Value::from(pick(
        &whole,
        &same(["format", "config", "clock", "rebooted", "serial", "cancelled_jobs", "outbox"]),
    ));
    (old["last_incident"], old["incidents"]) = (json!(state.incidents.last_id), json!(state.incidents.list));
    (old["groups"], old["profiles"], old["services"]) =
        (features["groups"].clone(), features["profiles"].clone(), whole["copies"].clone());
    for (name, copy) in &state.copies {
        let (record, key) = (&mut old["services"][name.as_str()], name.as_str());
        (record["updates"], record["code"]) =
            (features["deployments"][key].clone(), features["healing"]["code"][key].clone());
        (record["memory"], record["mode"]) =
            (features["memory"][key].clone(), json!(modes.get(name, &copy.service)));
        record["daily_restart"] = features["rollouts"]["daily"][copy.service.as_str()].clone();
    }
    let stops = for_each_copy(stops, state);
    let automatic = BTreeMap::from_iter(stops.iter().filter(|(_, by)| ***by != Stopper::Operator));
    let holds = |holds: &Holds| json!({"all": holds.all, "some": for_each_copy(&holds.some, state)});
    old["intent"] = json!({"stopped": Vec::from_iter(stops.keys()), "stopped_automatically": automatic, "paused": holds(pauses), "silenced": holds(silences)});
    for (key, attempt) in &state.features.healing.attempts {
        old["climbs"][key] = old_heal_attempt(attempt);
    }
    for (name, check) in &state.features.checks {
        let reverting = |fix: &CheckFix| json!({"key": fix.key, "service": fix.change.service, "stage": {"reverting": {"fix": fix.applied, "job": null, "retried": false}}});
        let fix = check.fix.as_ref().filter(|fix| fix.applied.is_some()).map(reverting);
        old["checks"][name.as_str()] = json!({"cases": check.cases, "repairing": check.repairing, "repaired": check.repaired, "fix": fix});
    }
    if let Some(switch) = &state.features.mode_switch {
        old["mode_switch"] = json!(switch);
        old["mode_switch"]["phase"] = match switch.phase {
            ModePhase::Building { .. } => json!({"building": {"job": null, "retried": false}}),
            ModePhase::Starting { limit } => {
                json!({"starting": {"deadline": limit.end(state.clock).unwrap_or(state.clock.at + Span::mins(3))}})
            }
            ModePhase::Ended => json!("ended"),
        };
    }
    use_known_values(&mut old);
    old[WHOLE] = whole;
    Ok(old)
}

/// Puts the nearest value that the earlier release knows in the place of each that it does not.
fn use_known_values(value: &mut Value) {
    let Value::Object(fields) = value else {
        return value.as_array_mut().into_iter().flatten().for_each(use_known_values);
    };
    for (key, value) in fields {
        *value = match (key.as_str(), variant(value).0) {
            ("kind", "waiting") => json!("dead"),
            ("kind", "alert-stuck" | "upkeep-failed") => json!("check-failed"),
            ("kind", "code-changed") => json!("reverted"),
            ("code", "trial_over") => json!("stray"),
            ("code", "try" | "try_failed") => json!("operator"),
            ("rung", "bisect" | "revert_commit" | "undo") => json!("revert"),
            ("remedy", "merged") => json!("itself"),
            ("action", "edit") => json!("restart"),
            ("phase", "members" | "copies") => json!("validate"),
            ("phase", "dependencies" | "smoke" | "trial" | "snapshot" | "restore_data") => json!("decide"),
            ("topic", "disk" | "channel" | "duty") => json!({"finding": value.to_string()}),
            _ => {
                use_known_values(value);
                continue;
            }
        };
    }
}

fn for_each_copy<'s, T: Clone + PartialEq>(wish: &'s Wish<T>, state: &'s State) -> BTreeMap<&'s Name, &'s T> {
    let is_of_copies =
        |name: &Name| state.copies.iter().any(|(copy, it)| it.service == *name && copy != name);
    let others = wish.0.keys().filter(|name| !is_of_copies(name)).map(|name| (name, name));
    let all = state.copies.iter().map(|(name, it)| (name, &it.service)).chain(others);
    all.filter_map(|(name, service)| Some((name, wish.get(name, service)?))).collect()
}

fn old_heal_attempt(attempt: &HealAttempt) -> Value {
    let change = attempt.change.as_ref();
    let fix = change.and_then(|change| match &change.stage {
        ChangeStage::Ready(patch) | ChangeStage::Editing { edit: CodeEdit::ApplyFix(patch), .. } => {
            Some(FixState::Ready(patch.clone()))
        }
        ChangeStage::OnTrial { undo: Some(Undo::Fix(commit)), .. }
        | ChangeStage::Rejected(Undo::Fix(commit))
        | ChangeStage::Editing { edit: CodeEdit::Undo(Undo::Fix(commit)), .. } => {
            Some(FixState::Applied { commit: commit.clone() })
        }
        ChangeStage::Rebuilding { progress, .. } | ChangeStage::Rebuilt { progress, .. } => {
            progress.fix.clone()
        }
        _ => None,
    });
    let at_work = attempt
        .diagnosing
        .as_ref()
        .map(|it| (&it.service, it.job.job()))
        .or(change.map(|it| (&it.service, it.job())));
    let doing = at_work.and_then(|(service, job)| Some(json!({"rung": attempt.step_at_work()?, "service": service, "job": job?, "by_hand": attempt.is_by_hand})));
    let HealAttempt { members, tried, diagnosis, untold, .. } = attempt;
    let tried =
        Vec::from_iter(tried.iter().filter(|it| !matches!(it, HealStep::Bisect | HealStep::RevertCommit)));
    json!({"climbers": members, "tried": tried, "doing": doing, "on_trial": attempt.step_on_trial(), "diagnosis": diagnosis, "fix": fix, "set_aside": untold})
}
