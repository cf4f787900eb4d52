//! The rows of groups and checks.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::service::{Condition, ServiceRow, View};
use crate::config::tree::Strategy;
use crate::model::finding::Kind;
use crate::model::incident::Topic;
use crate::model::name::Name;

#[derive(Debug, Serialize)]
pub struct GroupRow {
    pub name: Name,
    /// That of its worst member.
    pub state: Condition,
    pub strategy: Strategy,
    pub members: Vec<Name>,
    pub group: Option<Name>,
    pub restarts: usize,
    pub max_restarts: usize,
}

#[derive(Debug, Serialize)]
pub struct CheckRow {
    pub name: Name,
    pub state: CheckCondition,
    pub findings: usize,
    pub reason: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum CheckCondition {
    NotRun,
    Ok,
    Failing,
    Repairing,
    GaveUp,
    CannotTell,
}

crate::model::display_as_json!(CheckCondition);

impl View<'_> {
    /// The named groups and those inside them, or all.
    pub fn groups(&self, names: &[Name], rows: &[ServiceRow]) -> Vec<GroupRow> {
        use Condition::*;
        let (config, now) = (self.config, self.snapshot.now().at);
        let named: BTreeSet<_> = names.iter().flat_map(|name| config.subtree(name)).collect();
        let shown = config.groups.iter().filter(|(name, _)| names.is_empty() || named.contains(name));
        let states: BTreeMap<_, _> = rows.iter().map(|row| (&row.name, row.state)).collect();
        let row = |(name, group): (&Name, &crate::config::tree::Group)| {
            let leaves = config.leaves(name);
            let has = |condition: &Condition| leaves.iter().any(|leaf| states.get(leaf) == Some(condition));
            GroupRow {
                name: name.clone(),
                state: [GaveUp, Backoff, Unhealthy, Condition::Unknown, Starting, Healthy, Stopped]
                    .into_iter()
                    .find(has)
                    .unwrap_or(Exited),
                strategy: group.strategy,
                members: group.members.to_vec(),
                group: config.parent(name).map(|(parent, _)| parent.clone()),
                restarts: self
                    .snapshot
                    .state
                    .features
                    .groups
                    .get(name)
                    .map_or(0, |it| it.restarts.count(group.budget(), now)),
                max_restarts: group.budget().attempts,
            }
        };
        shown.map(row).collect()
    }

    pub fn checks(&self) -> Vec<CheckRow> {
        let state = &self.snapshot.state;
        let row = |name: &Name| {
            let open = state.open_incidents(name);
            let (blind, findings): (Vec<_>, Vec<_>) =
                open.partition(|incident| incident.topic == Topic::Blind);
            let cut = blind.first().filter(|incident| incident.latest.kind == Kind::ReadingCut);
            let condition = match state.features.checks.get(name) {
                _ if !blind.is_empty() && (cut.is_none() || findings.is_empty()) => {
                    CheckCondition::CannotTell
                }
                Some(check) if check.repairing.is_some() => CheckCondition::Repairing,
                _ if findings.iter().any(|incident| incident.escalation.is_some()) => CheckCondition::GaveUp,
                _ if !findings.is_empty() => CheckCondition::Failing,
                Some(_) => CheckCondition::Ok,
                None => CheckCondition::NotRun,
            };
            let more =
                if findings.len() > 1 { format!("; and {} more", findings.len() - 1) } else { String::new() };
            let reason = match cut.zip(findings.first()) {
                Some((cut, first)) => Some(format!("{}{more}; {}", first.latest, cut.latest)),
                None => {
                    blind.first().or(findings.first()).map(|incident| format!("{}{more}", incident.latest))
                }
            };
            let tally = self.snapshot.volatile.features.checks.get(name);
            let is_reading = tally.is_some_and(|it| it.is_slow_reading_under_way(self.snapshot.now().at));
            let reason = reason.or(is_reading.then(|| "a reading is under way".into()));
            CheckRow { name: name.clone(), state: condition, findings: findings.len(), reason }
        };
        self.config.checks.keys().map(row).collect()
    }
}
