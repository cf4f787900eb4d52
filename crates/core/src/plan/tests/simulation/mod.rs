//! Tests features where they overlap, which no list of stories can cover.
//!
//! A seed decides a config and everything that happens to it, so a failure repeats exactly. `rules` judges
//! each plan before it is carried out. `SEED` is the first seed, `SCENARIOS` how many are run, and `STORY_LINES` how
//! much of a failure's journal is shown.

mod configs;
mod external;
mod faults;
mod rules;
mod wakeups;

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::model::action::Action;
use crate::model::entry::{Entry, Origin};
use crate::model::heartbeat::Beat;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::{Listener, Probed};
use crate::model::process::{Exit, ProcessId};
use crate::model::release::SlotId;
use crate::model::size::Size;
use crate::plan::{Planner, Scope};
use super::dice::{Dice, setting};
use super::world::{World, name};

const TICKS_WITH_FAULTS: usize = 60;
const MOST_CALM_TICKS: usize = 200;

/// What the world knows of a process, whatever the state says.
#[derive(Clone)]
struct Process {
    service: Name,
    release: Option<SlotId>,
    /// It has failed a probe, or leaked.
    was_unwell: bool,
}

struct Simulation {
    world: World,
    dice: Dice,
    config: String,
    services: Vec<Name>,
    processes: BTreeMap<Mark, Process>,
    /// Releases, by service and attempt, that exit as soon as they start.
    broken: BTreeSet<(Name, u64)>,
    /// Releases that have had a fault of their own.
    harmed: BTreeSet<(Name, u64)>,

    /// Services that use more memory at every tick.
    leaking: BTreeSet<Name>,
    /// The running process of each external service.
    externals: BTreeMap<Name, ProcessId>,
    /// Instances whose app has died under a wrapper that lives on.
    not_listening: BTreeSet<Mark>,
    /// The processes that have had their stop signal.
    signalled: BTreeSet<ProcessId>,
    /// The tasks whose last run has ended well.
    done: BTreeSet<Name>,
    /// The services whose mode `b` has been built.
    built: BTreeSet<Name>,
    /// The services whose components have been disposed, and not activated since.
    disposed: BTreeSet<Name>,
    /// The tasks whose end is not on record, and that nobody has asked for since.
    in_doubt: BTreeSet<Name>,
    /// The jobs that have left half a change in a live tree, each with the service that it was for.
    torn: BTreeMap<Mark, Name>,
    /// The next plan is saved, and the command is killed before it acts.
    kill_next: bool,
    /// The faults have ceased.
    is_calm: bool,
}

/// A rule that was broken, in words.
type Verdict = Result<(), String>;

/// The next command knows only what is read back.
fn require_storable<T: Serialize + DeserializeOwned + PartialEq>(value: &T) -> Verdict {
    let stored = serde_json::to_string(value).unwrap();
    rules::require(serde_json::from_str(&stored).is_ok_and(|read: T| read == *value), || {
        format!("this is not read back as it was: {stored}")
    })
}

impl Simulation {
    fn new(seed: u64) -> Simulation {
        let mut dice = Dice(seed);
        let config = configs::random(&mut dice);
        let mut world = World::new(&config);
        world.with_worker = world.config.services.keys().filter(|_| dice.one_in(3)).cloned().collect();
        Simulation {
            services: world.config.services.keys().cloned().collect(),
            world,
            dice,
            config,
            processes: BTreeMap::new(),
            broken: BTreeSet::new(),
            harmed: BTreeSet::new(),

            leaking: BTreeSet::new(),
            externals: BTreeMap::new(),
            not_listening: BTreeSet::new(),
            signalled: BTreeSet::new(),
            done: BTreeSet::new(),
            built: BTreeSet::new(),
            disposed: BTreeSet::new(),
            in_doubt: BTreeSet::new(),
            torn: BTreeMap::new(),
            kill_next: false,
            is_calm: false,
        }
    }

    fn run(&mut self) -> Verdict {
        self.install()?;
        let has_timer = self.dice.one_in(2);
        for _ in 0..TICKS_WITH_FAULTS {
            for _ in 0..self.dice.below(3) {
                self.strike()?;
            }
            self.end_some_jobs();
            if has_timer {
                self.wake_between_ticks()?;
            }
            let pause = self.dice.pick(&["1s", "10s", "10s", "10s", "1m"]);
            self.tick(pause)?;
            if self.dice.one_in(4) {
                require_storable(&self.world.state)?;
            }
        }
        self.cease_faults()?;
        let mut calm = 0;
        for _ in 0..MOST_CALM_TICKS {
            self.end_all_jobs();
            self.tick("20s")?;
            calm = if self.is_settled().is_ok() { calm + 1 } else { 0 };
            if calm == 3 {
                break;
            }
        }
        self.is_settled()?;
        let entries = self.world.events.iter().map(|(_, event)| Entry::new(event.clone(), Origin::Tick));
        for entry in entries {
            require_storable(&entry)?;
        }
        Ok(())
    }

    /// Gives each service its first release, in start order.
    fn install(&mut self) -> Verdict {
        for service in self.services.clone() {
            self.tick("10s")?;
            self.update(&service, Default::default())?;
            for _ in 0..12 {
                if self.world.state.deployment(&service).is_some_and(|it| it.attempt.is_some()) {
                    self.end_all_jobs();
                    self.tick("10s")?;
                }
            }
        }
        Ok(())
    }

    fn tick(&mut self, pause: &str) -> Verdict {
        self.let_time_pass(pause);
        if self.plan_until_at_rest(|planner| planner.recover(&Scope::All))? {
            self.world.volatile.last_tick = Some(self.world.state.clock);
            if self.dice.one_in(2) {
                self.plan_and_act(|planner| _ = planner.root_has_ticked("tickwarden".as_ref()))?;
            }
        }
        Ok(())
    }

    fn let_time_pass(&mut self, pause: &str) {
        self.world.wait(pause);
        self.let_processes_live();
        for service in self.services.clone() {
            let preflight = match self.world.state.copies.get(&service).map(|record| &record.run) {
                Some(Run::Preflight { job, .. }) => Some(*job),
                _ => None,
            };
            let mut jobs = self.attempt(&service).and_then(|it| it.phase.job()).into_iter().chain(preflight);
            let now = self.world.state.clock.at;
            if jobs.any(|job| self.world.jobs.contains_key(&job.id) && now >= job.started + job.timeout)
                || self.world.unstartable.contains(&service)
            {
                self.harm_attempt(&service);
            }
        }
    }

    /// Returns false if the command was killed.
    fn plan_until_at_rest(&mut self, step: impl Fn(&mut Planner<'_>)) -> Result<bool, String> {
        for _ in 0..100 {
            let before = self.world.state.clone();
            let is_killed = self.kill_next;
            let acted = self.plan_and_act(&step)?;
            self.judge_tick(&before)?;
            self.world.seen.probes.clear();
            if is_killed && !self.kill_next {
                return Ok(false);
            }
            if !acted && self.world.state == before {
                self.world.act(|planner| planner.alerts().queue_alerts());
                return Ok(true);
            }
        }
        Err("the planner does not come to rest".into())
    }

    /// What the processes do between two ticks.
    fn let_processes_live(&mut self) {
        self.look_at_externals();
        let (wall, seen) = (self.world.wall(), &mut self.world.seen);
        seen.newborn.clear();
        seen.answers.checks.clear();
        seen.answers.current_look.startable.clear();
        seen.answers.series.clear();
        seen.answers.family_memory.clear();
        for (id, process) in &self.processes {
            let key = process.release.map(|release| (process.service.clone(), release.attempt));
            let config = &self.world.config;
            let is_missing = |other: &Name| {
                !config.services[other].task
                    && !self.processes.values().any(|it| config.with_siblings(other).contains(&it.service))
            };
            let loses_dependency = self.world.config.dependencies(&process.service).iter().any(is_missing)
                && self.dice.one_in(2);
            if loses_dependency || key.is_some_and(|key| self.broken.contains(&key)) {
                seen.families.remove(id);
                seen.exits.insert(*id, Exit::Code(1));
            }
            let Some(family) = seen.families.get_mut(id) else { continue };
            let growth = if self.leaking.contains(&process.service) { 30 } else { 0 };
            family.resident = family.resident.max(Size::mib(50)) + Size::mib(growth);
            let is_sick = self.world.sick.contains(&process.service);
            if !is_sick && config.services[&process.service].heartbeat.is_some() {
                seen.beats.insert(process.service.clone(), Ok(Beat::at(wall)));
            }
            seen.probes
                .insert(*id, if is_sick { Probed::Failed("got status 500".into()) } else { Probed::Passed });
        }
        self.processes.retain(|id, _| seen.families.contains_key(id));
        self.end_some_tasks();
        for (id, process) in self.processes.clone() {
            if self.world.sick.contains(&process.service) || self.leaking.contains(&process.service) {
                self.harm(&process);
                self.processes.insert(id, Process { was_unwell: true, ..process });
            }
        }
    }

    fn harm(&mut self, process: &Process) {
        self.harmed.extend(process.release.map(|release| (process.service.clone(), release.attempt)));
    }

    /// Returns whether there was anything to do.
    fn plan_and_act(&mut self, step: impl FnOnce(&mut Planner<'_>)) -> Result<bool, String> {
        self.look();
        let (before, first_event) = (self.world.state.clone(), self.world.events.len());
        let plan = self.world.plan(step).1;
        self.judge_plan(&before, first_event)?;
        if plan.actions.iter().any(Action::leads_on) && std::mem::take(&mut self.kill_next) {
            self.tell("the command is killed between its save and its actions");
            require_storable(&self.world.state)?;
            self.harm_all();
            return Ok(false);
        }
        for action in &plan.actions {
            if let Action::Signal { family, processes, signal } = action {
                self.judge_signal(*family)?;
                self.judge_targets(*family, processes, *signal)?;
            }
            if let Action::StartJob { work, .. } = action {
                self.judge_control(work)?;
                self.judge_job(work)?;
            }
            if let Action::Launch { service, instance, reason, .. } = action {
                self.judge_launch(service)?;
                self.judge_repeat(service, reason)?;
                self.done.remove(service);
                let record = self.world.state.copies[service].instances().find(|it| it.id == *instance);
                let release = record.and_then(|it| it.slot);
                self.processes
                    .insert(*instance, Process { service: service.clone(), release, was_unwell: false });
            }
        }
        let acted = self.world.carry_out(plan);
        self.processes.retain(|id, _| self.world.seen.families.contains_key(id));
        self.judge_world()?;
        Ok(acted)
    }

    fn look(&mut self) {
        self.look_at_externals();
        let World { state, seen, .. } = &mut self.world;
        let instances = state.instances();
        let alive =
            instances.filter(|it| seen.families.contains_key(&it.id) && !self.not_listening.contains(&it.id));
        seen.ports = alive.filter_map(|it| Some((it.port?, Listener::Family(it.id)))).collect();
    }

    /// Adds to the story what the journal cannot know.
    fn tell(&mut self, what: impl Into<String>) {
        let what = crate::model::event::EventKind::Request { command: what.into() };
        self.world.plan(|planner| planner.emit(&name("world"), what));
    }
}

/// Seeds with overlaps that come once in some 50,000 scenarios. A change to the dice gives them other stories.
const RARE: [u64; 5] = [13_120, 36_660, 41_058, 49_575, 92_307];

#[test]
fn no_overlap_breaks_a_rule() {
    let first: u64 = setting("SEED", 0);
    let mut failures = Vec::new();
    for seed in (first..first + setting("SCENARIOS", 300)).chain(RARE) {
        let mut simulation = Simulation::new(seed);
        let Err(broken) = simulation.run() else { continue };
        if failures.is_empty() {
            let story = simulation.world.story();
            let lines: Vec<_> = story.lines().collect();
            let end = &lines[lines.len().saturating_sub(setting("STORY_LINES", 60) as usize)..];
            failures.push(format!("{}\n{}", simulation.config, end.join("\n")));
        }
        failures.push(format!("SEED={seed}: {broken}"));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
