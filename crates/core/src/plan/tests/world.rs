//! A world in which every action works, unless a story says otherwise.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use jiff::Timestamp;

use crate::config::external::Verb;
use crate::config::{Config, Places, parse};
use crate::model::action::{Action, Launch, Outcome};
use crate::model::command::Output;
use crate::model::copy::{Instance, Run};
use crate::model::error::Problem;
use crate::model::event::Event;
use crate::model::job::{Unfinished, Work};
use crate::model::mark::{Mark, Purpose};
use crate::model::name::Name;
use crate::model::observation::Listener;
use crate::model::observation::{ExternalProcess, Family, Observations, Probed, Question};
use crate::model::process::{BootId, Exit, Pid, ProcessId, Signal};
use crate::model::process_tree::{Member, ProcessTree};
use crate::model::socket::{Accepted, Exposure, Holding, Obstacle, SocketAddress};
use crate::model::state::State;
use crate::model::surroundings::{OpenFiles, Pinned, Umask};
use crate::model::time::{Clock, ClockReading, Moment, Span};
use crate::model::update::{ErrorCount, LogPoint};
use crate::model::volatile::VolatileState;
use crate::model::wishes::HoldKind;
use crate::plan::commands::{self, Command, Control, Hold, HoldLength};
use crate::plan::overview::Overview;
use crate::plan::{Plan, Planner, Scope};

pub struct World {
    pub config: Config,
    pub state: State,
    pub volatile: VolatileState,
    pub seen: Observations,
    /// Services whose program is missing.
    pub unstartable: BTreeSet<Name>,
    /// Services whose launch fails.
    pub unlaunchable: BTreeSet<Name>,
    /// The paths that are there.
    pub existing: BTreeSet<PathBuf>,
    /// Services whose health probe fails.
    pub sick: BTreeSet<Name>,
    /// Where the services with `listen` accept connections, if not on their own sockets.
    pub accepts: BTreeMap<Name, Accepted>,
    /// Services whose main process has a child, which outlives it.
    pub with_worker: BTreeSet<Name>,
    /// Services that ignore their stop signal.
    pub stubborn: BTreeSet<Name>,
    /// What every check sees.
    pub items: Result<crate::model::check::CheckItems, String>,
    /// What every probe gives instead of a verdict.
    pub blind: Option<Probed>,
    /// How many errors a minute a service logs on a release.
    pub errors: BTreeMap<(Name, u64), u64>,
    pub series: BTreeMap<Mark, Vec<crate::model::memory::Sample>>,
    /// Jobs that are running.
    pub jobs: BTreeMap<Mark, Work>,
    pub events: Vec<(Moment, Event)>,
    told: usize,
    start: Moment,
    last_pid: i32,
}

pub fn name(text: &str) -> Name {
    text.parse().unwrap()
}

pub fn names(texts: &[&str]) -> Vec<Name> {
    texts.iter().copied().map(name).collect()
}

/// The others are repeated for as long as they apply.
pub fn is_news(action: &Action) -> bool {
    !matches!(action, Action::Point { .. } | Action::CloseSocket(_))
}

fn config(text: &str) -> Config {
    let places =
        Places { config: "/app/tickwarden.toml".into(), state_dir: "/state".into(), ..Places::default() };
    let mut config = parse::parse(text.to_owned(), places).unwrap();
    let variables = [("TZ".to_owned(), "UTC0".to_owned())].into();
    config.pinned = Some(Pinned { umask: Umask(0o022), open_files: OpenFiles(1024), variables });
    config
}

impl World {
    pub fn new(text: &str) -> World {
        let wall = Timestamp::from_second(1_750_000_000).unwrap();
        let clock = Clock::start(ClockReading {
            boot: BootId::of("first"),
            uptime: Span::hours(1),
            slept: Span::ZERO,
            wall,
        });
        World {
            config: config(text),
            state: State::new("/app/tickwarden.toml".into(), clock),
            volatile: VolatileState::default(),
            seen: Observations::default(),
            sick: BTreeSet::new(),
            accepts: BTreeMap::new(),
            with_worker: BTreeSet::new(),
            unstartable: BTreeSet::new(),
            unlaunchable: BTreeSet::new(),
            existing: BTreeSet::new(),
            stubborn: BTreeSet::new(),
            items: Ok(Default::default()),
            blind: None,
            errors: BTreeMap::new(),
            series: BTreeMap::new(),
            jobs: BTreeMap::new(),
            events: Vec::new(),
            told: 0,
            start: clock.at,
            last_pid: 100,
        }
    }

    pub fn edit(&mut self, text: &str) {
        self.config = config(text);
    }

    pub fn wall(&self) -> Timestamp {
        self.state.clock.reading.wall
    }

    pub fn wait(&mut self, span: &str) -> &mut World {
        let span: Span = span.parse().unwrap();
        self.seen.answers.current_look.errors.clear();
        self.seen.answers.current_look.sockets.clear();
        self.state.clock.reading.wall += std::time::Duration::from(span);
        let reading = self.state.clock.reading;
        self.state.clock =
            self.state.clock.advance(ClockReading { uptime: reading.uptime + span, ..reading });
        self
    }

    pub fn sleep(&mut self, span: &str) -> &mut World {
        let (span, old) = (span.parse::<Span>().unwrap(), self.state.clock.reading);
        let wall = old.wall + std::time::Duration::from(span);
        self.state.clock = self.state.clock.advance(ClockReading {
            uptime: old.uptime + span,
            slept: old.slept + span,
            wall,
            ..old
        });
        self
    }

    pub fn step_wall_clock(&mut self, hours: i64) {
        self.state.clock.reading.wall += jiff::SignedDuration::from_hours(hours);
    }

    pub fn reboot(&mut self) {
        let reading = ClockReading {
            boot: BootId::of(&self.last_pid.to_string()),
            uptime: Span::secs(20),
            slept: Span::ZERO,
            wall: self.wall(),
        };
        self.state.clock = self.state.clock.advance(reading);
        self.state.rebooted = true;
        self.seen.families.clear();
        self.seen.sockets.values_mut().for_each(|it| *it = Holding::Lost);
    }

    pub fn plan<'w, T>(&'w mut self, step: impl FnOnce(&mut Planner<'w>) -> T) -> (T, Plan) {
        let now = self.state.clock.stamp();
        let mut planner = Planner::new(&self.config, &mut self.state, &mut self.volatile, &self.seen);
        let answer = step(&mut planner);
        let mut plan = planner.finish();
        self.events.extend(plan.events.drain(..).map(|event| (now.at, event)));
        (answer, plan)
    }

    /// Plans and acts. Returns whether there was anything to do.
    pub fn act(&mut self, step: impl FnOnce(&mut Planner<'_>)) -> bool {
        let plan = self.plan(step).1;
        self.carry_out(plan)
    }

    pub fn carry_out(&mut self, plan: Plan) -> bool {
        let acted = !plan.questions.is_empty() || plan.actions.iter().any(is_news);
        if let Some(follow_up) = self.carry_out_once(plan) {
            self.carry_out(follow_up);
        }
        acted
    }

    /// Returns the plan that comes of booking the outcomes, if there are any.
    pub fn carry_out_once(&mut self, plan: Plan) -> Option<Plan> {
        let outcomes = Vec::from_iter(plan.actions.iter().filter_map(|action| self.perform(action)));
        plan.questions.into_iter().for_each(|question| self.answer(question));
        (!outcomes.is_empty()).then(|| self.plan(|planner| planner.book(outcomes)).1)
    }

    /// Ends by checking that planning again changes nothing.
    pub fn tick(&mut self) -> &mut World {
        self.seen.newborn.clear();
        self.seen.answers.checks.clear();
        self.seen.answers.series.clear();
        for (service, record) in &self.state.copies {
            let verdict = if self.sick.contains(service) {
                Probed::Failed("got status 500".into())
            } else {
                Probed::Passed
            };
            let verdict = self.blind.clone().unwrap_or(verdict);
            self.seen.probes.extend(record.instances().map(|instance| (instance.id, verdict.clone())));
            let accepted = self.accepts.get(service).cloned().unwrap_or(Accepted::OnOwn);
            let new = record.serving().filter(|it| it.sockets.is_some() && it.accepts_on().is_none());
            self.seen.accepted.extend(new.map(|it| (it.id, accepted.clone())));
        }
        for round in 0.. {
            assert!(round < 100, "the planner does not come to rest");
            let before = self.state.clone();
            let plan = self.plan(|planner| planner.recover(&Scope::All)).1;
            let has_asked = !plan.questions.is_empty();
            let acted = self.carry_out(plan) || self.state != before;
            self.end_round(has_asked);
            if !acted {
                break;
            }
        }
        self.act(|planner| planner.alerts().queue_alerts());
        let (before, events) = (self.state.clone(), self.events.len());
        assert!(!self.act(|planner| planner.recover(&Scope::All)));
        assert_eq!((&before, events), (&self.state, self.events.len()));
        self.volatile.last_tick = Some(self.state.clock);
        self
    }

    /// A probe that has passed outlasts a round that has asked a question, as in the engine.
    pub fn end_round(&mut self, has_asked: bool) {
        self.seen.probes.retain(|_, verdict| has_asked && *verdict == Probed::Passed);
        self.seen.probes_are_counted = has_asked;
        self.seen.accepted.clear();
        let families = &self.seen.families;
        self.seen.ports.retain(|_, it| !matches!(it, Listener::Family(id) if !families.contains_key(id)));
    }

    /// `count` ticks, each `pace` after the one before.
    pub fn ticks(&mut self, count: usize, pace: &str) -> &mut World {
        for _ in 0..count {
            self.wait(pace).tick();
        }
        self
    }

    /// Asks until the command's questions are answered, as the command line does.
    pub fn submit<C: Command>(&mut self, command: &C) -> Result<C::Ticket, Problem> {
        loop {
            let (submission, plan) = self.plan(|planner| commands::submit(planner, command));
            let has_asked = !plan.questions.is_empty();
            self.carry_out(plan);
            match submission {
                Some(answer) => return answer.map(|(ticket, _)| ticket),
                None => assert!(has_asked, "the command waits for nothing"),
            }
        }
    }

    pub fn outcome<C: Command>(&self, command: &C, ticket: &mut C::Ticket) -> Option<C::Outcome> {
        command.outcome(ticket, &Overview::of(&self.config, &self.state, &self.volatile))
    }

    pub fn ask(&mut self, command: &impl Command) -> &mut World {
        self.submit(command).unwrap();
        self
    }

    pub fn start(&mut self, services: &[&str]) -> &mut World {
        self.ask(&Control::new(Verb::Start, names(services)))
    }

    pub fn stop(&mut self, services: &[&str]) -> &mut World {
        self.ask(&Control::new(Verb::Stop, names(services)))
    }

    pub fn restart(&mut self, services: &[&str]) -> &mut World {
        self.ask(&Control::new(Verb::Restart, names(services)))
    }

    pub fn pause(&mut self, length: HoldLength) -> &mut World {
        self.ask(&Hold { kind: HoldKind::Pause, length, subjects: Vec::new() })
    }

    pub fn pause_only(&mut self, service: &str) -> &mut World {
        self.ask(&Hold {
            kind: HoldKind::Pause,
            length: HoldLength::UntilLifted,
            subjects: names(&[service]),
        })
    }

    /// A story that wants another answer puts it in beforehand.
    fn answer(&mut self, question: Question) {
        let answers = &mut self.seen.answers;
        match question {
            Question::Guard(name) => _ = answers.busy.insert(name, false),
            Question::Startable(name, command) => {
                let verdict = if self.unstartable.contains(&name) {
                    Err("its program is missing".into())
                } else {
                    Ok(())
                };
                answers.current_look.startable.insert((name, *command), verdict);
            }
            Question::HostMemory => answers.host_memory = Some(None),
            Question::FamilyMemory(id) => {
                _ = answers.family_memory.insert(id, self.seen.families.get(&id).map(|it| it.resident))
            }
            Question::ExternalProcess(name) => {
                _ = answers
                    .current_look
                    .external_processes
                    .insert(name, ExternalProcess { process: Ok(None), claim: None })
            }
            Question::ProcessTree(id) => {
                let family = self.seen.families.get(&id).cloned().unwrap_or_default();
                let member =
                    |&id| Member { parent: family.leader.filter(|&main| main != id), ..Member::plain(id) };
                let members = family.members.iter().map(member).collect();
                answers.current_look.process_trees.insert(id, ProcessTree { members });
            }
            Question::Exists(path) => _ = answers.exists.insert(path.clone(), self.existing.contains(&path)),
            Question::HasFiles(path) => {
                _ = answers.has_files.insert(path.clone(), self.existing.contains(&path))
            }
            Question::Gone(path) => _ = answers.gone.insert(path.clone(), !self.existing.contains(&path)),
            Question::DatagramPort(port) => _ = answers.datagram_ports.insert(port, false),
            Question::Socket(address) => {
                let holder = address.port().and_then(|port| self.seen.ports.get(&port));
                answers.current_look.sockets.insert(address, holder.cloned().map(Obstacle::Taken));
            }
            Question::Unshared(name) => _ = answers.current_look.unshared.insert(name, BTreeSet::new()),
            Question::Checkout(name) => {
                _ = answers.current_look.checkouts.insert(name, Ok(Some("c0ffee".into())))
            }
            Question::LargestBeside(id) => {
                _ = answers.largest_beside.insert(id, Some(crate::model::size::Size::mib(500)))
            }
            Question::Series(id) => {
                _ = answers.series.insert(id, self.series.get(&id).cloned().unwrap_or_default())
            }
            Question::FreeSpace(path) => {
                _ = answers.free_space.insert(path, crate::model::size::Size::mib(50_000))
            }
            Question::ExternalHealth(name) => _ = answers.external_health.insert(name, None),
            Question::Check(name) => {
                let items = self.items.clone();
                answers
                    .checks
                    .insert(name, crate::model::check::Reading { taken: self.state.clock.at, items });
            }
            Question::Errors(name, from) => {
                let (now, per_minute) = (self.state.clock.at, self.error_rate(&name));
                // A position is the time at which the log had reached it.
                let span = match from {
                    LogPoint::Time(since) => now - since,
                    LogPoint::Position(at) => now - (self.start + Span::millis(at)),
                    LogPoint::End => Span::ZERO,
                };
                let (lines, end) = (per_minute * span.as_millis() / 60_000, (now - self.start).as_millis());
                let count = ErrorCount { lines, end, span, sample: (lines > 0).then(|| "Traceback".into()) };
                self.seen.answers.current_look.errors.insert((name, from), Ok(count));
            }
            Question::Releases(name) => _ = answers.releases.insert(name, Ok(Default::default())),
        }
    }

    fn error_rate(&self, copy: &Name) -> u64 {
        let release = self.state.instance(copy).and_then(|it| it.slot).map_or(0, |it| it.attempt);
        self.errors.get(&(self.config.service_of(copy).clone(), release)).copied().unwrap_or(0)
    }

    pub fn new_process(&mut self) -> ProcessId {
        self.last_pid += 1;
        ProcessId { boot: self.state.clock.reading.boot, start: 1, pid: Pid(self.last_pid) }
    }

    fn perform(&mut self, action: &Action) -> Option<Outcome> {
        match action {
            Action::Launch(Launch { service, instance, .. }) if self.unlaunchable.contains(service) => {
                Some(Outcome::Launched {
                    service: service.clone(),
                    instance: *instance,
                    leader: Err("exec format error".into()),
                    env_files: None,
                    no_unit: None,
                    unenforced: Vec::new(),
                    own_socket: None,
                })
            }
            Action::Launch(Launch { service, instance, sockets, .. }) => {
                let shared = sockets.iter().filter(|it| it.exposure == Exposure::Public);
                self.seen.sockets.extend(shared.map(|it| (it.address.clone(), Holding::Held)));
                let leader = self.new_process();
                let mut members = vec![leader];
                if self.with_worker.contains(service) {
                    members.push(self.new_process());
                }
                self.seen
                    .families
                    .insert(*instance, Family { members, leader: Some(leader), ..Family::default() });
                self.seen.newborn.insert(*instance);
                Some(Outcome::Launched {
                    service: service.clone(),
                    instance: *instance,
                    leader: Ok(leader),
                    env_files: None,
                    no_unit: None,
                    unenforced: Vec::new(),
                    own_socket: sockets.as_ref().map(|_| SocketAddress::Tcp(([127, 0, 0, 1], 40_000).into())),
                })
            }
            Action::HoldSocket { address, .. } => {
                self.seen.sockets.insert(address.clone(), Holding::Held);
                None
            }
            Action::CloseSocket(address) => {
                self.seen.sockets.remove(address);
                None
            }
            Action::Signal { signal: Signal::CONT, .. } => None,
            Action::Signal { family, processes, signal } => {
                let is_owner = |service| family.owner() == self.config.owner(Purpose::Service(service));
                if *signal == Signal::KILL || !self.stubborn.iter().any(is_owner) {
                    let mut left = self.seen.families.remove(family).unwrap_or_default();
                    left.members.retain(|it| !processes.contains(it));
                    left.leader.take_if(|it| processes.contains(it));
                    if !left.members.is_empty() {
                        self.seen.families.insert(*family, left);
                    }
                    self.seen.answers.current_look.process_trees.clear();
                    self.jobs.remove(family);
                }
                Some(Outcome::Signalled { family: *family, processes: processes.clone(), signal: *signal })
            }
            Action::StartJob { job, work } => {
                let helper_process = Some(self.new_process());
                self.seen.families.insert(job.id, Family { helper_process, ..Family::default() });
                self.jobs.insert(job.id, work.clone());
                if *work == Work::CleanUp {
                    self.seen.unfinished.insert(job.id, Unfinished::BeingCleanedUp);
                }
                None
            }
            Action::Sample { samples, .. } => {
                for (id, sample) in samples {
                    self.series.entry(*id).or_default().push(*sample);
                }
                None
            }
            _ => None,
        }
    }

    /// Ends every running job with `code`.
    pub fn finish_jobs(&mut self, code: i32, stdout: &str) -> &mut World {
        for id in std::mem::take(&mut self.jobs).into_keys() {
            self.seen.families.remove(&id);
            self.seen
                .results
                .insert(id, Output { stdout: stdout.into(), ..Output::silent(Exit::Code(code)) });
        }
        self
    }

    pub fn run(&self, service: &str) -> &Run {
        &self.state.copies[service].run
    }

    pub fn instance(&self, service: &str) -> Option<&Instance> {
        self.state.copies.get(service)?.instance()
    }

    pub fn make_unstartable(&mut self, service: &str) -> &mut World {
        self.unstartable.insert(name(service));
        self.seen.answers.current_look.startable.clear();
        self
    }

    pub fn crash(&mut self, service: &str) -> &mut World {
        self.end(service, Exit::Code(1))
    }

    pub fn end(&mut self, service: &str, exit: Exit) -> &mut World {
        if let Some(id) = self.instance(service).map(|instance| instance.id) {
            self.seen.families.remove(&id);
            self.seen.exits.insert(id, exit);
        }
        self
    }

    /// What has happened since the last call, a line for each event.
    pub fn story(&mut self) -> String {
        let new = &self.events[std::mem::replace(&mut self.told, self.events.len())..];
        let lines = new.iter().map(|(at, event)| {
            format!("{:>6} {}: {}\n", (*at - self.start).to_string(), event.subject, event.what)
        });
        lines.filter(|line| !line.contains("started as pid")).collect()
    }
}
