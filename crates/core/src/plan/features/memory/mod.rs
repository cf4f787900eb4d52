//! Samples memory, and restarts a service that is over a limit.

mod suspicion;

use std::collections::{BTreeMap, BTreeSet};

use crate::config::context::ServiceContext;
use crate::config::memory::Memory;
use crate::config::service::Policy;
use crate::model::action::Action;
use crate::model::copy::Instance;
use crate::model::finding::Fault;
use crate::model::incident::Topic;
use crate::model::mark::Mark;
use crate::model::memory::{MemoryTally, Sample, Watch};
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::time::Span;
use crate::model::wishes::Stopper;
use crate::plan::features::Machine;
use crate::plan::lifecycle::{Asker, Permit, Remark, Want};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::{lifecycle, measure};

/// Samples in a `leak_window` or a profile's window, if ticks come fast enough.
const SAMPLES_PER_WINDOW: u64 = 40;

pub struct MemoryMachine<'s> {
    pub watches: &'s mut BTreeMap<Name, Watch>,
    pub tallies: &'s mut BTreeMap<Mark, MemoryTally>,
}

/// One copy whose memory is watched, in one turn.
struct Watched<'p, 'a> {
    turn: &'p mut Turn<'a>,
    context: ServiceContext<'a>,
    rules: &'a Memory,
    watch: &'p mut Watch,
}

impl MemoryMachine<'_> {
    fn watched<'p, 'a>(
        watches: &'p mut BTreeMap<Name, Watch>,
        turn: &'p mut Turn<'a>,
        name: &Name,
    ) -> Option<Watched<'p, 'a>> {
        let context = turn.context(name)?;
        Some(Watched {
            rules: context.service.memory.as_deref()?,
            turn,
            context,
            watch: watches.entry(name.clone()).or_default(),
        })
    }
}

impl Machine for MemoryMachine<'_> {
    fn step(&mut self, turn: &mut Turn<'_>) {
        let (view, mut samples) = (turn.view, Vec::new());
        let names = Vec::from_iter(
            view.config.services.iter().filter(|(_, it)| it.memory.is_some()).map(|(name, _)| name),
        );
        for name in names.iter().filter(|name| view.scope.covers(name)) {
            let Some(instance) = view.living_instance(name).filter(|it| !view.is_newborn(it)) else {
                continue;
            };
            let Some(mut watched) = Self::watched(self.watches, turn, name) else { continue };
            let tally = self.tallies.entry(instance.id).or_default();
            let sample = sample(&mut watched, instance, tally);
            samples.extend(sample.map(|sample| (instance.id, sample)));
            if view.may(name, Asker::Look).is_ok()
                && !view.cannot_be_restarted(name)
                && !enforce_limits(&mut watched, instance, tally)
            {
                suspicion::judge(&mut watched, instance, tally, sample.is_some());
            }
        }
        let profiled = names.iter().filter_map(|name| view.facts.profile(name)?.instance);
        let wanted = BTreeSet::from_iter(
            names.iter().flat_map(|name| view.copy(name).serving()).map(|it| it.id).chain(profiled),
        );
        self.tallies.retain(|id, _| wanted.contains(id));
        self.watches
            .retain(|name, watch| view.config.services.contains_key(name) && *watch != Watch::default());
        if !samples.is_empty() {
            turn.act(Action::Sample { samples, wanted: Vec::from_iter(wanted) });
        }
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        match notice {
            Notice::Renamed { old, new, .. } => super::move_entry(self.watches, old, new),
            Notice::Stopped(copy)
                if turn.stopper(copy) != Some(Stopper::Leak)
                    && let Some(watch) = self.watches.get_mut(copy) =>
            {
                watch.suspicion = None
            }
            Notice::ProfileBegun { copy, trigger }
                if let Some(mut watched) = Self::watched(self.watches, turn, copy) =>
            {
                suspicion::profile_has_begun(&mut watched, *trigger)
            }
            Notice::ProfileEnded { profile, is_outdated }
                if let Some(mut watched) = Self::watched(self.watches, turn, &profile.service) =>
            {
                suspicion::profile_has_ended(&mut watched, profile, *is_outdated)
            }
            _ => {}
        }
    }

    fn inspect(&mut self, turn: &mut Turn<'_>) {
        for (name, service) in &turn.config.services {
            if let Some((rules, instance)) = service.memory.as_deref().zip(turn.instance(name))
                && let Some(excess) = measure::excess(turn, rules, instance.id)
            {
                self.tallies.entry(instance.id).or_default().excess = excess;
            }
        }
    }
}

fn sample(
    Watched { turn, context, rules, .. }: &mut Watched<'_, '_>,
    instance: &Instance,
    tally: &mut MemoryTally,
) -> Option<Sample> {
    let profile = turn.facts.profile(context.name).filter(|profile| profile.instance == Some(instance.id));
    let window = profile.map_or(rules.rule().window, |profile| profile.window);
    let (now, spacing) = (turn.now, Span::millis((window.as_millis() / SAMPLES_PER_WINDOW).max(1)));
    let is_due =
        tally.sampled.is_none_or(|last| now - last >= spacing) && !turn.seen.sampled.contains(&instance.id);
    let bytes = is_due.then(|| measure::family_memory(turn, instance.id))??;
    tally.sampled = Some(now);
    if now - instance.started >= rules.warmup {
        tally.baseline = Some(tally.baseline.unwrap_or(bytes).min(bytes));
    }
    Some(Sample { at: now, bytes })
}

/// Returns whether the instance is being taken down.
fn enforce_limits(watched: &mut Watched<'_, '_>, instance: &Instance, tally: &mut MemoryTally) -> bool {
    let (turn, rules, name) = (&mut *watched.turn, watched.rules, watched.context.name);
    let Some(excess) = measure::excess(turn, rules, instance.id) else { return false };
    tally.excess.clone_from(&excess);
    let Some(fault) = excess else {
        tally.over_since = None;
        return false;
    };
    let is_sustained = turn.now - *tally.over_since.get_or_insert(turn.now) >= rules.max_for(turn.config);
    turn.tell(name, Remark::Unwell(instance.id));
    turn.list_finding(name, fault.clone());
    let Some(permit) = turn.may(name, Asker::Memory).ok().filter(|_| is_sustained) else { return false };
    if turn.facts.is_profiled(name, instance.id) {
        turn.announce(Notice::FailedOnTrial { copy: name.clone(), cause: fault.detail });
        return false;
    }
    let is_rested =
        watched.watch.last_restart.is_none_or(|last| turn.now - last >= rules.cooldown(turn.config));
    is_rested.then(|| restart(watched, permit, fault)).is_some()
}

/// It counts like a crash, so that repeats use up the budget.
fn restart(Watched { turn, context, watch, .. }: &mut Watched<'_, '_>, permit: Permit, fault: Fault) {
    let (name, reason) = (context.name, Reason::Failure(fault.clone()));
    watch.last_restart = Some(turn.now);
    if context.service.restart != Policy::Never {
        return turn.request(permit, Want::Fail(fault), reason);
    }
    turn.incident(name, Topic::Outage).open(fault.clone());
    turn.request(permit, Want::End(Exit::Failed(fault.detail)), reason);
    lifecycle::page_about_service(
        turn,
        name,
        "it was stopped for its memory, and its policy is never to restart it",
        "start",
    );
}
