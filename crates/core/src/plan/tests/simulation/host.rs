//! The simulated host: its processes and jobs, and what a look at them shows. All that happens on it goes to the judge.

use std::collections::{BTreeMap, BTreeSet};

use tickwarden_judge::{Ailment, CopyId, End, Happening, JobEnd, Judge, Launch, Obstacle, Verdict};

use super::configs::{Setup, copy_of};
use super::witness;
use crate::model::action::{self, Action};
use crate::model::command::Output;
use crate::model::event::{Event, EventKind};
use crate::model::heartbeat::Beat;
use crate::model::job::{Unfinished, Work};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::{ExternalProcess, Family, Listener, Probed};
use crate::model::process::{Exit, ProcessId, Signal};
use crate::model::size::Size;
use crate::model::socket::Accepted;
use crate::model::time::{Moment, Span, Stamp};
use crate::model::update::Cause;
use crate::plan::Plan;
use crate::plan::tests::dice::Dice;
use crate::plan::tests::world::{World, is_news, name};

/// An external service has one process at a time, whichever instance the planner takes it for.
const EXTERNAL: u64 = 0;

pub struct Process {
    pub name: Name,
    pub launch: Launch,
    born: Moment,
    last_seen: Moment,
    ready_at: Moment,
    is_ready: bool,
    /// Its app has died under a wrapper that lives on.
    pub is_deaf: bool,
}

/// What is wrong with a copy, whichever process it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trouble {
    FailsItsProbe,
    Leaks,
    Spins,
    IgnoresItsStopSignal,
    /// A task that never ends, or a server that never listens.
    Hangs,
}

pub struct Host {
    pub world: World,
    pub setup: Setup,
    pub judge: Judge,
    pub dice: Dice,
    pub processes: BTreeMap<Mark, Process>,
    external: Option<ProcessId>,
    pub troubles: BTreeSet<(CopyId, Trouble)>,
    pub obstacles: BTreeSet<(usize, Obstacle)>,
    /// The releases, by the program whose part in them is broken, that exit as soon as they start.
    pub broken: BTreeSet<(usize, u64)>,
    /// The next plan is saved, and the command is killed before it acts.
    pub kill_next: bool,
    /// How many of the world's events the judge has seen.
    judged: usize,
}

impl Host {
    pub fn new(seed: u64) -> Host {
        let mut dice = Dice(seed);
        let setup = Setup::random(&mut dice);
        let mut world = World::new(&setup.text());
        world.with_worker = world.config.services.keys().filter(|_| dice.one_in(3)).cloned().collect();
        world.existing = (0..setup.services.len()).map(|it| format!("/state/slots/s{it}").into()).collect();
        let (mut judge, (processes, external, troubles, obstacles, broken, kill_next, judged)) =
            (Judge::default(), Default::default());
        judge.see(Happening::Configured(setup.programs())).unwrap();
        Host {
            world,
            setup,
            judge,
            dice,
            processes,
            external,
            troubles,
            obstacles,
            broken,
            kill_next,
            judged,
        }
    }

    /// Adds to the story what the journal cannot know.
    pub fn tell(&mut self, what: impl Into<String>) {
        let (now, what) = (self.world.state.clock.stamp(), EventKind::Warning { warning: what.into() });
        self.world
            .events
            .push((now.at, Event { at: now.wall, subject: name("world"), incident: None, what }));
    }

    pub fn of(&self, copy: CopyId) -> Vec<Mark> {
        self.processes.iter().filter(|(_, it)| it.launch.copy == copy).map(|(id, _)| *id).collect()
    }

    pub fn lacks_dependency(&self, program: usize) -> bool {
        let is_down = |other: usize| match &self.setup.services[other].program {
            it if it.is_external => self.external.is_none(),
            it => !it.is_task && self.processes.values().all(|it| it.launch.copy.program != other),
        };
        self.setup.services[program].program.depends_on.is_some_and(is_down)
    }

    /// Ends each process of a copy.
    pub fn end_copy(&mut self, copy: CopyId, end: End) -> Verdict {
        if self.setup.services[copy.program].program.is_external && self.external.take().is_some() {
            self.forget_external();
            return self.judge.see(Happening::Ended(EXTERNAL, end));
        }
        self.of(copy).into_iter().try_for_each(|id| self.end(id, end))
    }

    fn end(&mut self, id: Mark, end: End) -> Verdict {
        let exit = match end {
            End::Success => Some(Exit::Code(0)),
            End::Crash | End::Starved => Some(Exit::Code(1)),
            End::Signalled | End::Unrecorded => None,
        };
        self.processes.remove(&id);
        self.world.seen.families.remove(&id);
        self.world.seen.exits.extend(exit.map(|exit| (id, exit)));
        self.judge.see(Happening::Ended(id.bits(), end))
    }

    pub fn reboot(&mut self) -> Verdict {
        self.world.reboot();
        for (id, work) in std::mem::take(&mut self.world.jobs) {
            self.world
                .seen
                .unfinished
                .extend(matches!(work, Work::Heal(_)).then_some((id, Unfinished::Noted)));
        }
        (self.external, self.processes) = Default::default();
        self.judge.see(Happening::Reboot)
    }

    pub fn end_job(&mut self, id: Mark, output: Output, end: JobEnd) -> Verdict {
        self.judge.see(Happening::JobEnded(id.bits(), end))?;
        if let Some(instance) =
            self.world.jobs.get(&id).and_then(witness::stopped_by).filter(|_| end == JobEnd::Passed)
            && self.processes.contains_key(&instance)
        {
            self.end(instance, End::Signalled)?;
        }
        if let Some(Work::Control { service, invocation, .. }) =
            self.world.jobs.remove(&id).filter(|_| end == JobEnd::Passed)
        {
            let launch = witness::launch(&service, &invocation, None);
            self.end_copy(launch.copy, End::Signalled)?;
            if invocation.argv.last().is_some_and(|word| word == "up") {
                self.external = Some(self.world.new_process());
                self.judge.see(Happening::Launched(EXTERNAL, launch))?;
                self.judge.see(Happening::Serves(EXTERNAL))?;
            }
        }
        self.world.seen.unfinished.remove(&id);
        self.world.seen.families.remove(&id);
        self.world.seen.results.insert(id, output);
        Ok(())
    }

    /// What the processes do between two ticks, and what their probes then say.
    pub fn let_time_pass(&mut self, span: Span) -> Verdict {
        self.world.wait(&span.to_string());
        self.judge.see(Happening::TimePasses(span.as_millis()))?;
        let (now, seen) = (self.world.state.clock.stamp(), &mut self.world.seen);
        (seen.newborn, seen.answers.checks, seen.answers.series, seen.answers.family_memory) =
            Default::default();
        for id in Vec::from_iter(self.processes.keys().copied()) {
            let Launch { copy, release, .. } = self.processes[&id].launch;
            if release.is_some_and(|it| self.broken.contains(&(copy.program, it))) {
                self.end(id, End::Crash)?;
            } else if self.lacks_dependency(copy.program) && self.dice.one_in(2) {
                self.end(id, End::Starved)?;
            } else if self.setup.services[copy.program].program.is_task
                && !self.troubles.contains(&(copy, Trouble::Hangs))
                && self.dice.one_in(2)
            {
                self.end(id, End::Success)?;
            } else {
                self.live(id, now)?;
            }
        }
        self.try_sockets();
        Ok(())
    }

    /// Where an empty connection is accepted, for each instance that has yet to accept one on its own socket.
    fn try_sockets(&mut self) {
        let World { state, seen, .. } = &mut self.world;
        let accepts = |it: &Process| !it.is_deaf && state.clock.at >= it.ready_at;
        seen.accepted.clear();
        for instance in state.instances().filter(|it| it.sockets.is_some() && it.accepts_on().is_none()) {
            let Some(process) = self.processes.get(&instance.id) else { continue };
            let Launch { copy, is_private, .. } = process.launch;
            let serves_shared =
                |it: &Process| it.launch.copy.program == copy.program && !it.launch.is_private && accepts(it);
            let accepted =
                if accepts(process) && (is_private || !self.setup.services[copy.program].serves_one_socket) {
                    Accepted::OnOwn
                } else if !is_private && self.processes.values().any(serves_shared) {
                    Accepted::OnShared
                } else {
                    Accepted::Nowhere
                };
            if accepted != Accepted::OnOwn {
                seen.probes.remove(&instance.id);
            }
            seen.accepted.insert(instance.id, accepted);
        }
    }

    fn live(&mut self, id: Mark, now: Stamp) -> Verdict {
        let (process, seen) = (self.processes.get_mut(&id).unwrap(), &mut self.world.seen);
        let (copy, own) = (process.launch.copy, &self.setup.services[process.launch.copy.program]);
        let [is_sick, leaks, spins] = [Trouble::FailsItsProbe, Trouble::Leaks, Trouble::Spins]
            .map(|it| self.troubles.contains(&(copy, it)));
        let (is_sick, was_ready) = (is_sick && (own.has_probe || own.has_heartbeat), process.is_ready);
        let family = seen.families.get_mut(&id).unwrap();
        process.is_ready = now.at >= process.ready_at && !is_sick && family.leader.is_some();
        family.resident = family.resident.max(Size::mib(50)) + Size::mib(if leaks { 30 } else { 0 });
        let lived = now.at - std::mem::replace(&mut process.last_seen, now.at);
        family.cpu = family.cpu + if spins { lived } else { Span::ZERO };
        let is_overdue = own.has_timeout && now.at - process.born >= Span::mins(4);
        seen.probes.insert(
            id,
            if process.is_ready { Probed::Passed } else { Probed::Failed("got status 500".into()) },
        );
        if process.is_ready && own.has_heartbeat {
            seen.beats.insert(self.setup.name(copy), Ok(Beat::at(now.wall)));
        }
        // A missed beat shows only after `max_age`, so until then the process passes for one that serves.
        let news = [
            (process.is_ready && !was_ready && !process.is_deaf, Happening::Serves(id.bits())),
            (is_sick, Happening::Ails(id.bits(), if own.has_probe { Ailment::Deaf } else { Ailment::Leak })),
            (leaks || (spins && own.has_cpu_limit) || is_overdue, Happening::Ails(id.bits(), Ailment::Leak)),
        ];
        news.into_iter().filter(|(is_so, _)| *is_so).try_for_each(|(_, it)| self.judge.see(it))
    }

    fn forget_external(&mut self) {
        let (processes, jobs) = (&self.processes, &self.world.jobs);
        self.world.seen.families.retain(|id, _| processes.contains_key(id) || jobs.contains_key(id));
    }

    /// Brings the observations up to date, but for the probes.
    pub fn look(&mut self) {
        self.forget_external();
        let World { config, state, seen, unstartable, unlaunchable, stubborn, .. } = &mut self.world;
        let listening = self.processes.iter().filter(|(_, it)| !it.is_deaf && state.clock.at >= it.ready_at);
        seen.ports =
            listening.filter_map(|(id, it)| Some((it.launch.port?, Listener::Family(*id)))).collect();
        (*unstartable, *unlaunchable, seen.answers.busy, seen.answers.current_look.startable) = (
            BTreeSet::new(),
            BTreeSet::new(),
            BTreeMap::new(),
            std::mem::take(&mut seen.answers.current_look.startable),
        );
        *stubborn = self
            .processes
            .values()
            .filter(|it| self.troubles.contains(&(it.launch.copy, Trouble::IgnoresItsStopSignal)))
            .map(|it| it.name.clone())
            .collect();
        for (name, service) in &config.services {
            let has = |obstacle| self.obstacles.contains(&(copy_of(name).unwrap().program, obstacle));
            unstartable.extend(has(Obstacle::MissingProgram).then(|| name.clone()));
            unlaunchable.extend(
                (has(Obstacle::MissingProgram) || has(Obstacle::FailingLaunch)).then(|| name.clone()),
            );
            seen.answers.busy.insert(name.clone(), has(Obstacle::BusyGuard));
            if service.external.is_some() {
                let found = ExternalProcess { process: Ok(self.external), claim: None };
                seen.answers.current_look.external_processes.insert(name.clone(), found);
                for instance in state
                    .copies
                    .get(name)
                    .into_iter()
                    .flat_map(|it| it.instances())
                    .filter(|it| it.leader == self.external)
                {
                    seen.families.insert(
                        instance.id,
                        Family {
                            members: Vec::from_iter(self.external),
                            leader: self.external,
                            ..Family::default()
                        },
                    );
                }
            }
        }
        for (_, obstacle) in &self.obstacles {
            if let Obstacle::Stranger { port } = obstacle {
                seen.ports.insert(*port, Listener::Stranger("nginx".into()));
            }
        }
    }

    /// Has the judge see a plan, and carries it out. Returns whether there was anything to do.
    pub fn carry_out(&mut self, plan: Plan) -> Result<bool, String> {
        self.judge_journal()?;
        if plan.actions.iter().any(Action::leads_on) && std::mem::take(&mut self.kill_next) {
            self.tell("the command is killed between its save and its actions");
            super::require_storable(&self.world.state)?;
            // To the next command, a job that was saved looks like one that has begun.
            let jobs = plan.actions.iter().filter_map(|it| {
                if let Action::StartJob { job, work } = it { witness::job(work, job.timeout) } else { None }
            });
            self.judge.see(Happening::Killed(jobs.collect()))?;
            return Ok(false);
        }
        // As on a real host, signals go out before anything new runs.
        let (signals, others): (Vec<_>, Vec<_>) =
            plan.actions.iter().partition(|it| matches!(it, Action::Signal { .. }));
        signals.into_iter().chain(others).try_for_each(|action| self.witness(action))?;
        let acted = !plan.questions.is_empty() || plan.actions.iter().any(is_news);
        let follow_up = self.world.carry_out_once(plan);
        for id in Vec::from_iter(
            self.processes.keys().copied().filter(|id| !self.world.seen.families.contains_key(id)),
        ) {
            self.end(id, End::Signalled)?;
        }
        follow_up.map(|plan| self.carry_out(plan)).transpose()?;
        self.judge.check_host().map(|()| acted)
    }

    fn judge_journal(&mut self) -> Verdict {
        let (first, config) =
            (std::mem::replace(&mut self.judged, self.world.events.len()), &self.world.config);
        for (_, event) in &self.world.events[first..] {
            let is_external = config.services.get(&event.subject).is_some_and(|it| it.external.is_some());
            let process = |id: Mark| if is_external { EXTERNAL } else { id.bits() };
            let was_cancelled = |id| {
                let mut history = config
                    .deployment_in(&self.world.state, &event.subject)
                    .into_iter()
                    .flat_map(|it| &it.history);
                history.any(|it| it.order.id == id && it.failure().is_some_and(|it| it.by == Cause::Cancel))
            };
            let statement = witness::statement(&self.setup, event, process, was_cancelled);
            statement.map_or(Ok(()), |it| self.judge.see(Happening::Journalled(it)))?;
        }
        Ok(())
    }

    fn witness(&mut self, action: &Action) -> Verdict {
        match action {
            Action::Signal { family, signal: Signal::KILL, .. } if self.world.jobs.contains_key(family) => {
                self.judge.see(Happening::JobEnded(family.bits(), JobEnd::Killed))
            }
            Action::Signal { family, processes, signal: Signal::TERM } => {
                let master = self.world.seen.families[family].leader.map(|it| it.pid.0);
                self.judge.see(Happening::StopSignal {
                    family: family.bits(),
                    targets: processes.iter().map(|it| it.pid.0).collect(),
                    master,
                })
            }
            Action::StartJob { job, work } => {
                let stopped = witness::stopped_by(work).map(|it| Happening::StopCommand(it.bits()));
                let began = witness::job(work, job.timeout).map(|it| Happening::JobBegan(job.id.bits(), it));
                stopped.into_iter().chain(began).try_for_each(|it| self.judge.see(it))
            }
            Action::CloseSocket(address) if self.world.seen.sockets.contains_key(address) => {
                self.judge.see(Happening::SocketClosed((address.port().unwrap() as usize - 100) / 10))
            }
            Action::Launch(action::Launch { service, instance, invocation, sockets, .. })
                if !self.world.unlaunchable.contains(service) =>
            {
                let launch = witness::launch(service, invocation, sockets.as_ref().map(|it| it.exposure));
                let own = &self.setup.services[launch.copy.program];
                // Nothing could tell that a program with neither a probe nor a port is still starting.
                let delay = if own.has_probe
                    || launch.port.is_some()
                    || (sockets.is_some() && !own.serves_one_socket)
                {
                    self.dice.pick(&[0, 0, 3, 12])
                } else {
                    0
                };
                let ready_at = self.world.state.clock.at + Span::secs(delay);
                let is_deaf = self.troubles.contains(&(launch.copy, Trouble::Hangs))
                    && launch.port.is_some()
                    && !own.has_probe
                    && !own.program.is_task
                    && self.world.state.copies[service].listened.is_some_and(|it| {
                        Some(it.command)
                            == self
                                .world
                                .config
                                .context(Some(&self.world.state), service)
                                .map(|it| it.command_alone())
                    });
                let is_deaf = is_deaf
                    || (sockets.is_some()
                        && !own.serves_one_socket
                        && self.troubles.contains(&(launch.copy, Trouble::Hangs)));
                self.processes.insert(
                    *instance,
                    Process {
                        name: service.clone(),
                        launch: launch.clone(),
                        born: self.world.state.clock.at,
                        last_seen: self.world.state.clock.at,
                        ready_at,
                        is_ready: false,
                        is_deaf,
                    },
                );
                self.judge.see(Happening::Launched(instance.bits(), launch))?;
                if is_deaf { self.judge.see(Happening::Ails(instance.bits(), Ailment::Deaf)) } else { Ok(()) }
            }
            _ => Ok(()),
        }
    }
}
