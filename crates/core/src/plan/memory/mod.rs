//! Samples memory, and restarts a service that is over a limit.
//!
//! The restart is a request to the lifecycle, so it waits for a pause, an update or a repair to end.

mod profile;
mod suspicion;

pub use profile::ProfileRequest;

use super::Planner;
use crate::config::context::ServiceContext;
use crate::config::memory::Memory;
use crate::config::service::Policy;
use crate::model::action::Action;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::Topic;
use crate::model::mark::Mark;
use crate::model::memory::{Sample, Watch};
use crate::model::name::Name;
use crate::model::observation::{HostMemory, Question};
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::plan::lifecycle::{Asker, Want};

/// Samples in a `leak_window` or a profile's window, if ticks come fast enough.
const SAMPLES_PER_WINDOW: u64 = 40;

impl Planner<'_> {
    fn watch_of(&mut self, name: &Name) -> &mut Watch {
        self.state.edit_service(name).memory.get_or_insert_default()
    }

    pub(super) fn host_memory(&mut self) -> Option<Option<HostMemory>> {
        self.ask(Question::HostMemory, |answers| answers.host_memory)
    }

    /// A family's memory with shared pages counted once. `None` until it has been measured.
    pub(super) fn family_memory(&mut self, id: Mark) -> Option<Size> {
        let family = self.seen.families.get(&id)?;
        if family.members.len() == 1 {
            return Some(family.resident);
        }
        self.ask(Question::FamilyMemory(id), |answers| answers.family_memory.get(&id).copied())?
    }

    pub(super) fn watch_memory(&mut self, settings: &[ServiceContext<'_>]) {
        let mut samples = Vec::new();
        for &context in settings {
            let Some(memory) = context.service.memory.as_deref() else { continue };
            let running = self.state.instance(context.name);
            let Some(running) = running.filter(|it| self.is_alive(it) && !self.seen.newborn.contains(&it.id))
            else {
                continue;
            };
            let (id, started) = (running.id, running.started);
            if let Some(sample) = self.sample(memory, id) {
                samples.push((id, sample));
                if self.now.at - started >= memory.warmup {
                    let gauge = &mut self.health_of(id).memory;
                    gauge.baseline = Some(gauge.baseline.unwrap_or(sample.bytes).min(sample.bytes));
                }
            }
            if !self.update_owns(context.name)
                && !self.is_irreplaceable(context.name)
                && !self.enforce_limits(context, memory, id)
            {
                self.suspect(context, memory, samples.last().is_some_and(|(sampled, _)| *sampled == id));
            }
        }
        if !samples.is_empty() {
            let watched =
                self.state.services.iter().filter(|(name, _)| {
                    self.config.services.get(*name).is_some_and(|it| it.memory.is_some())
                });
            let profiled = self.state.profiles.last().and_then(|profile| profile.instance);
            let wanted = watched
                .flat_map(|(_, record)| record.serving())
                .map(|instance| instance.id)
                .chain(profiled)
                .collect();
            self.plan.actions.push(Action::Sample { samples, wanted });
        }
    }

    fn sample(&mut self, memory: &Memory, id: Mark) -> Option<Sample> {
        let profiled = self.state.profiles.last().filter(|profile| profile.instance == Some(id));
        let window = profiled.map_or(memory.rule().window, |profile| profile.window);
        let (now, spacing) = (self.now.at, Span::millis((window.as_millis() / SAMPLES_PER_WINDOW).max(1)));
        let is_due = self.health_of(id).memory.sampled.is_none_or(|last| now - last >= spacing)
            && !self.seen.sampled.contains(&id);
        let bytes = is_due.then(|| self.family_memory(id))??;
        self.health_of(id).memory.sampled = Some(now);
        Some(Sample { at: now, bytes })
    }

    /// What limit the instance is over. The outer `None` is until that is known.
    pub(super) fn excess(&mut self, memory: &Memory, id: Mark) -> Option<Option<Fault>> {
        let resident = self.seen.families.get(&id)?.resident;
        // The sum of resident sizes is an upper bound, and far cheaper than the true figure.
        if let Some(max) = memory.max.filter(|&max| resident > max)
            && self.family_memory(id)? > max
        {
            return Some(Some(Fault::new(
                Kind::MemoryLimit,
                format!("it uses {}, and max is {max}", self.family_memory(id)?),
            )));
        }
        let Some(host) = self.host_memory()?.filter(|host| host.available < memory.host_low(host.total))
        else {
            return Some(None);
        };
        let used = self.family_memory(id)?;
        let is_cause = used
            >= self
                .ask(Question::LargestBeside(id), |answers| answers.largest_beside.get(&id).copied())??;
        let detail = format!(
            "the host has only {} available, and with {used} this service is its largest user",
            host.available
        );
        Some(is_cause.then(|| Fault::new(Kind::HostMemoryLow, detail)))
    }

    /// Returns whether the instance has been taken down.
    fn enforce_limits(&mut self, context: ServiceContext<'_>, memory: &Memory, id: Mark) -> bool {
        let (name, now) = (context.name, self.now.at);
        let Some(excess) = self.excess(memory, id) else { return false };
        let gauge = &mut self.health_of(id).memory;
        let Some(fault) = excess else {
            gauge.over_since = None;
            return false;
        };
        let sustained = now - *gauge.over_since.get_or_insert(now) >= memory.max_for(self.config);
        self.health_of(id).last_unwell = Some(now);
        self.find(name, fault.clone());
        let rested =
            self.watch_of(name).last_restart.is_none_or(|last| now - last >= memory.cooldown(self.config));
        if !sustained
            || self.may(name, Asker::Memory).is_err()
            || self.cut_profile_short(id, &fault.detail)
            || !rested
        {
            return false;
        }
        self.restart_for_memory(context, fault);
        true
    }

    /// It counts like a crash, so that repeats use up the budget.
    fn restart_for_memory(&mut self, context: ServiceContext<'_>, fault: Fault) {
        self.watch_of(context.name).last_restart = Some(self.now.at);
        if context.service.restart == Policy::Never {
            self.open(context.name, Topic::Outage, fault.clone());
            let want = Want::End(Exit::Failed(fault.detail.clone()));
            let _ = self.request_change(context.name, Asker::Memory, want, Reason::Failure(fault));
            return self.page_about_service(
                context.name,
                "it was stopped for its memory, and its policy is never to restart it",
                "start",
            );
        }
        self.failed_otherwise(context, fault);
    }
}
