//! Runs `reload_command` for one copy after the other. Each is a job with `tick_timeout` to itself.
//! After a reload by signal, it watches whether the program survives that. Further copies wait for the first to do so.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::model::copy::SentSignal;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::job::{JobSlot, Work};
use crate::model::name::Name;
use crate::model::process::Signal;
use crate::model::process_tree::ProcessTree;
use crate::model::rollout::{Reload, ReloadWatch};
use crate::model::time::Span;
use crate::plan::facts::{Fact, FactList};
use crate::plan::features::Machine;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::{self, Remark};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// For how long a program is watched after the signal.
const WATCH_FOR: Span = Span::secs(3);

/// In the order in which they were asked for. One that has ended stays until the copy's next.
pub struct ReloadMachine<'s>(pub &'s mut Vec<Reload>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    Reload,
    Signal(Signal),
}

impl Message {
    /// Signals the programs behind a copy's wrappers. Returns what is to be watched, after a reload that has reached them.
    pub(in crate::plan) fn send(
        self,
        turn: &mut Turn<'_>,
        context: ServiceContext<'_>,
        tree: &ProcessTree,
    ) -> Result<Option<ReloadWatch>, Problem> {
        let (name, service) = (context.name, context.service);
        if service.external.as_ref().is_some_and(|external| external.matching.is_none()) {
            return Err(Problem::bad("an external service is signalled only if it has `match`")
                .hint("set `match`, or for a reload `reload_command`"));
        }
        let Some((family, main)) =
            turn.instance(name).and_then(|it| Some((it.id, turn.seen.families.get(&it.id)?.leader?)))
        else {
            return Ok(None);
        };
        let signal = match self {
            Message::Signal(signal) => signal,
            Message::Reload => service.reload_signal.unwrap_or(Signal::HUP),
        };
        let mut programs = tree.programs(main, Some(signal));
        programs.retain(|it| {
            self != Message::Reload || it.handles.as_ref().is_none_or(|handled| handled.contains(&signal))
        });
        if programs.is_empty() {
            let hint = other_ways(context.config, name);
            return Err(Problem::bad(format!("it does not handle {signal}, which would end it")).hint(hint));
        }
        let programs = Vec::from_iter(programs.iter().map(|program| program.id));
        turn.signal(family, programs.clone(), signal);
        turn.emit(
            name,
            EventKind::Signalled { signal, pids: programs.iter().map(|program| program.pid).collect() },
        );
        if self != Message::Reload {
            return Ok(None);
        }
        let sent = SentSignal { signal, at: turn.now };
        turn.tell(name, Remark::Reloaded(family, sent));
        Ok(Some(ReloadWatch { instance: family, programs, sent }))
    }
}

pub fn other_ways(config: &Config, copy: &Name) -> String {
    let (rolling, name) =
        if config.can_roll(copy) { ("--rolling ", config.service_of(copy)) } else { ("", copy) };
    format!("run `tickwarden restart {rolling}{name}`, or set `reload_signal` or `reload_command`")
}

pub fn request(own: &mut Vec<Reload>, copy: &Name) {
    own.retain(|it| it.copy != *copy || it.end.is_none());
    // One that has begun may have read the old files already.
    if !own.iter().any(|it| it.copy == *copy && it.job.is_empty() && it.watch.is_none()) {
        own.push(Reload { copy: copy.clone(), job: JobSlot::default(), watch: None, end: None });
    }
}

pub fn watch(own: &mut Vec<Reload>, copy: &Name, watch: ReloadWatch) {
    own.retain(|it| it.copy != *copy || (it.end.is_none() && it.watch.is_none()));
    own.push(Reload { copy: copy.clone(), job: JobSlot::default(), watch: Some(watch), end: None });
}

impl Machine for ReloadMachine<'_> {
    fn facts(&self, _: &View<'_>) -> FactList {
        let facts_of = |reload: &Reload| {
            let watched = reload.watch.as_ref().map(|_| Fact::JustReloaded);
            Vec::from_iter([Fact::AtWork].into_iter().chain(watched).map(|fact| (reload.copy.clone(), fact)))
        };
        self.0.iter().filter(|it| it.end.is_none()).flat_map(facts_of).collect()
    }

    fn hear(&mut self, notice: &Notice, _: &mut Turn<'_>) {
        if let Notice::Renamed { old, new, .. } = notice {
            self.0.iter_mut().filter(|it| it.copy == *old).for_each(|it| it.copy = new.clone());
        }
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        let (config, scope) = (turn.config, turn.scope);
        self.0
            .extract_if(.., |it| !config.services.contains_key(&it.copy))
            .for_each(|mut it| it.job.cancel(turn));
        let (mut busy, mut deaths) = (BTreeSet::new(), BTreeMap::new());
        for reload in self.0.iter_mut().filter(|it| it.end.is_none()) {
            let service = config.service_of(&reload.copy).clone();
            if let Some(watch) = &reload.watch {
                reload.end =
                    scope.covers(&reload.copy).then(|| has_survived(turn, &reload.copy, watch)).flatten();
                match reload.end {
                    None => _ = busy.insert(service),
                    Some(Err(_)) => _ = deaths.insert(service, reload.copy.clone()),
                    Some(Ok(())) => {}
                }
                continue;
            }
            if let Some(dead) = deaths.get(&service).filter(|_| reload.job.is_empty()) {
                reload.end = Some(Err(format!("{dead} has not survived the signal, so it was left alone")));
            } else if scope.covers(&reload.copy) && !busy.contains(&service) {
                reload.end = advance(turn, reload);
            }
            match &reload.end {
                None if config.services.get(&reload.copy).is_some_and(|it| it.reload_command.is_none()) => {}
                None => _ = busy.insert(service),
                Some(Ok(())) => turn.emit(&reload.copy, EventKind::Reloaded),
                Some(Err(cause)) => turn.warn(&reload.copy, format!("it was not reloaded: {cause}")),
            }
        }
    }
}

fn advance(turn: &mut Turn<'_>, reload: &mut Reload) -> Option<Result<(), String>> {
    let Reload { copy: name, job, watch, .. } = reload;
    match job.poll(turn, Terms::ONCE) {
        JobStatus::Running => return None,
        JobStatus::Done(_) => return Some(Ok(())),
        JobStatus::Failed(output) => return Some(Err(format!("`reload_command` {}", output.summary()))),
        JobStatus::Due | JobStatus::Outdated => {}
    }
    let (context, instance) = (turn.context(name)?, turn.living_instance(name));
    let Some((instance, main)) = instance.zip(instance.and_then(|it| it.leader)) else {
        *job = JobSlot::default();
        return Some(Err("it is not running".into()));
    };
    let tree = lifecycle::process_tree(turn, instance.id)?;
    let Some(line) = &context.service.reload_command else {
        *job = JobSlot::default();
        match Message::Reload.send(turn, context, &tree) {
            Ok(sent) => *watch = sent,
            Err(problem) => return Some(Err(problem.message)),
        }
        turn.wake_at(watch.as_ref()?.sent.at + WATCH_FOR);
        return None;
    };
    let pid = tree.program_pid(main);
    job.start(
        turn,
        Terms::ONCE,
        Work::Commands(vec![context.of(instance).invocation(line).with("TICKWARDEN_PID", pid)]),
        turn.config.tick_timeout,
    );
    None
}

fn has_survived(turn: &mut Turn<'_>, name: &Name, watch: &ReloadWatch) -> Option<Result<(), String>> {
    let (record, family) = (turn.copy(name), turn.seen.families.get(&watch.instance));
    let is_forking = turn.config.services.get(name).is_some_and(|it| it.forking);
    // A daemon may answer the signal with a successor.
    let lives = family.is_some_and(|family| {
        family.leader.is_some() && (is_forking || watch.programs.iter().all(|it| family.members.contains(it)))
    });
    let is_being_stopped =
        record.stopping.iter().any(|it| it.instance.id == watch.instance && it.reason.is_on_purpose());
    let end = watch.sent.at + WATCH_FOR;
    if is_being_stopped || turn.is_stopped(name) || (lives && turn.now >= end) {
        return Some(Ok(()));
    }
    if lives {
        turn.wake_at(end);
        turn.linger();
        return None;
    }
    Some(Err(format!("it died of {}", watch.sent.signal)))
}
