//! Is all well? `status`, `detect`, `doctor`, Nagios, the metrics and the page all take their answer from here.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::service::View;
use super::{Condition, ServiceRow, Ticks};
use crate::config::service::Service;
use crate::files::Secrets;
use crate::model::copy::{Instance, Run};
use crate::model::finding::{Fault, Finding, Kind};
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

/// The worst comes last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    #[default]
    Ok,
    /// Every service does its work, and something else is wrong.
    Warning,
    /// It cannot be told whether a service is well.
    Unknown,
    /// A service is not well, or nothing is supervised.
    Critical,
}

crate::model::display_as_json!(Level);

impl Level {
    /// As a monitoring plugin's exit code.
    pub fn code(self) -> u8 {
        match self {
            Level::Ok => 0,
            Level::Warning => 1,
            Level::Critical => 2,
            Level::Unknown => 3,
        }
    }
}

#[derive(Debug, Default, Serialize)]
pub struct Verdict {
    pub level: Level,
    /// The worst comes first.
    pub findings: Vec<RatedFinding>,
}

#[derive(Debug, Serialize)]
pub struct RatedFinding {
    pub level: Level,
    #[serde(flatten)]
    pub finding: Finding,
    /// The service only waits for the next tick to start it.
    #[serde(skip)]
    pub is_about_to_pass: bool,
}

impl View<'_> {
    /// `rows` are the services that are asked about, and `is_shown` says which other subjects are. `fresh` is what a
    /// look has just found, of which some is never stored.
    pub fn verdict(
        &self,
        workspace: &Workspace,
        ticks: &Ticks,
        rows: &[ServiceRow],
        is_shown: impl Fn(&Name) -> bool,
        fresh: Vec<Finding>,
    ) -> Verdict {
        let finding = |subject: &Name, fault| Finding { subject: subject.clone(), key: None, fault };
        let (own, states) =
            (Name::tickwarden(), BTreeMap::from_iter(rows.iter().map(|row| (&row.name, row.state))));
        let seen_down = BTreeSet::from_iter(
            fresh.iter().filter(|it| it.fault.kind.is_outage()).map(|it| it.subject.clone()),
        );
        let of_services = rows.iter().filter(|row| !seen_down.contains(&row.name)).flat_map(|row| {
            let volatile = &self.snapshot.volatile;
            let memory = row.instance.and_then(|id| volatile.features.memory.get(&id)?.excess.clone());
            let cpu = row.instance.and_then(|id| volatile.instances.get(&id)?.cpu.as_ref()?.excess.clone());
            self.fault_of(workspace, row)
                .into_iter()
                .chain(memory)
                .chain(cpu)
                .map(|fault| finding(&row.name, fault))
        });
        // An outage stays open for a while after the recovery, and a channel is judged by its queue.
        let incidents = self.snapshot.state.incidents.list.iter().filter(|it| {
            it.is_open()
                && !matches!(it.topic, Topic::Outage | Topic::Channel(_))
                && (it.subject != own || it.topic != Topic::Config)
                && (it.subject == own || states.contains_key(&it.subject) || is_shown(&it.subject))
        });
        let of_incidents =
            incidents.map(|it| Finding { key: it.topic.key(), ..finding(&it.subject, it.latest.clone()) });
        let of_own = self
            .own_faults(workspace, ticks)
            .into_iter()
            .map(|(key, fault)| Finding { key, ..finding(&own, fault) });

        let (mut findings, mut known) = (Vec::new(), BTreeSet::new());
        for finding in fresh.into_iter().chain(of_services).chain(of_incidents).chain(of_own) {
            let level = match (finding.fault.kind, states.get(&finding.subject)) {
                (Kind::TicksStopped, _) => Level::Critical,
                (Kind::CannotTell, Some(_)) => Level::Unknown,
                (_, None | Some(Condition::Healthy)) => Level::Warning,
                // If the service is down as well, another finding says so.
                (
                    Kind::UpkeepFailed
                    | Kind::UpdateFailed
                    | Kind::NewRevision
                    | Kind::BuildFailed
                    | Kind::RolledBack
                    | Kind::Reverted
                    | Kind::CodeChanged
                    | Kind::Quarantined,
                    _,
                ) => Level::Warning,
                (_, Some(_)) => Level::Critical,
            };
            let is_about_to_pass = states.contains_key(&finding.subject)
                && finding.fault.kind.is_outage()
                && self.planned.starts_at_next_tick(&finding.subject);
            if known.insert((finding.subject.clone(), finding.key.clone(), finding.fault.kind)) {
                findings.push(RatedFinding { level, finding, is_about_to_pass });
            }
        }
        findings.sort_by_key(|it| std::cmp::Reverse(it.level));
        Verdict { level: findings.first().map_or(Level::Ok, |it| it.level), findings }
    }

    /// Why a service that should run is not well.
    fn fault_of(&self, workspace: &Workspace, row: &ServiceRow) -> Option<Fault> {
        let (state, service) = (&self.snapshot.state, self.config.services.get(&row.name)?);
        let (record, in_words) = (state.copies.get(&row.name), |kind| {
            Some(Fault::new(kind, row.reason.as_deref().unwrap_or("it is down")))
        });
        let unwell = record.and_then(|it| it.unwell.as_ref()).filter(|it| it.counting_since.is_some());
        // What is planned is no fault until it has taken longer than a start may.
        let is_late = unwell.is_some_and(|it| {
            it.crash.is_some() || it.time(state.clock) >= service.startup_grace.min(service.alert_after)
        }) || (row.state != Condition::Healthy && self.planned.is_told_about(&row.name));
        match record.map(|it| &it.run) {
            _ if let Some(outage) =
                state.open_incidents(&row.name).find(|it| it.latest.kind == Kind::StopFailed)
                && record.is_some_and(|it| !it.stopping.is_empty()) =>
            {
                Some(outage.latest.clone())
            }
            _ if self.config.stopper(state, &row.name).is_some() => None,
            _ if row.lacks_release => in_words(Kind::ReleaseLost),
            None if service.is_job() => None,
            None => Some(Fault::new(Kind::Dead, "it has not been started")),
            // Only a good run ends that.
            Some(run)
                if (service.is_scheduled() || (service.task && matches!(run, Run::Exited { .. })))
                    && let Some(outage) = state
                        .open_incidents(&row.name)
                        .find(|it| it.topic == Topic::Outage && it.is_paged()) =>
            {
                Some(outage.latest.clone())
            }
            Some(Run::GaveUp { fault, .. }) => Some(Fault::new(fault.kind, format!("gave up: {fault}"))),
            Some(Run::Exited { exit, .. }) => {
                (!exit.is_success()).then(|| Fault::new(Kind::Dead, exit.to_string()))
            }
            Some(Run::Blocked { fault, .. } | Run::Due { reason: Reason::Failure(fault), .. }) => {
                Some(fault.clone())
            }
            Some(Run::Running(instance)) if row.state == Condition::Unhealthy => self
                .fault_of_instance(instance)
                .filter(|_| !self.has_ended_well(service, instance, workspace)),
            // A loop about which a page is out is not over because the service lives at this look.
            Some(Run::Running(_))
                if let Some(crash) = unwell.and_then(|it| it.crash.as_ref())
                    && row.state == Condition::Healthy
                    && record.is_some_and(|it| it.restarts.unsettled() > 1 || service.task)
                    && state
                        .open_incidents(&row.name)
                        .any(|it| it.topic == Topic::Outage && it.is_paged()) =>
            {
                Some(Fault::new(
                    Kind::RestartLoop,
                    format!("it has failed again and again, and has not been up for long: {crash}"),
                ))
            }
            Some(_) if matches!(row.state, Condition::Healthy | Condition::Unknown) || !is_late => None,
            Some(_) => Some(self.planned.trouble(&row.name, self.families)),
        }
    }

    /// An end that is no failure, and that no tick has seen yet.
    fn has_ended_well(&self, service: &Service, instance: &Instance, workspace: &Workspace) -> bool {
        workspace.store.exit_record(instance.id).is_some_and(|exit| {
            service.plans_for(&exit) || (exit.is_success() && !service.restarts_after(&exit))
        })
    }

    /// Each with what tells it from others of its kind.
    fn own_faults(&self, workspace: &Workspace, ticks: &Ticks) -> Vec<(Option<String>, Fault)> {
        let Snapshot { state, volatile, damage, .. } = self.snapshot;
        let faults =
            [
                ticks.age.filter(|_| ticks.stopped).map(|age| {
                    Fault::new(
                        Kind::TicksStopped,
                        format!("ticks have stopped: the last was {} ago", age.rough()),
                    )
                }),
                workspace.broken.as_ref().map(|problem| {
                    Fault::new(
                        Kind::ConfigInvalid,
                        self.config.redactor().clean(&format!("the config is broken: {problem}")),
                    )
                }),
                damage.as_ref().map(|damage| Fault::new(Kind::StateDamaged, damage)),
                workspace.store.distress().map(|it| Fault::new(Kind::StateUnwritable, it.cause)),
                volatile.ping_error.as_ref().filter(|_| self.config.ping_url.is_some()).map(|error| {
                    Fault::new(Kind::AlertStuck, format!("the ping to ping_url fails: {error}"))
                }),
            ];
        let channels =
            state.outbox.channels.iter().filter(|(name, _)| self.config.channels.contains_key(*name));
        let of_channels = channels.filter_map(|(name, queue)| {
            Some((Some(name.to_string()), Fault::new(Kind::AlertStuck, queue.trouble(name)?)))
        });
        faults.into_iter().flatten().map(|fault| (None, fault)).chain(of_channels).collect()
    }
}
