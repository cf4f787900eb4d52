//! Runs `reload_command` for one copy after the other. Each is a job with `tick_timeout` to itself.
//! After a reload by signal, it watches whether the program survives that.

use std::collections::BTreeSet;

use crate::model::event::EventKind;
use crate::model::job::{JobSlot, Work};
use crate::model::name::Name;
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

pub fn request(own: &mut Vec<Reload>, copy: &Name) {
    own.retain(|it| it.copy != *copy || it.end.is_none());
    // One that has begun may have read the old files already.
    if !own.iter().any(|it| it.copy == *copy && it.job.is_empty() && it.watch.is_none()) {
        own.push(Reload { copy: copy.clone(), job: JobSlot::default(), watch: None, end: None });
    }
}

pub fn watch(own: &mut Vec<Reload>, turn: &mut Turn<'_>, copy: &Name, watch: ReloadWatch) {
    own.retain(|it| it.copy != *copy || (it.end.is_none() && it.watch.is_none()));
    turn.tell(copy, Remark::Reloaded(watch.instance, watch.sent));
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
        let mut busy = BTreeSet::new();
        for reload in self.0.iter_mut().filter(|it| it.end.is_none()) {
            if let Some(watch) = &reload.watch {
                reload.end =
                    scope.covers(&reload.copy).then(|| has_survived(turn, &reload.copy, watch)).flatten();
                continue;
            }
            let service = config.service_of(&reload.copy).clone();
            if scope.covers(&reload.copy) && !busy.contains(&service) {
                reload.end = advance(turn, &reload.copy, &mut reload.job);
            }
            match &reload.end {
                None => _ = busy.insert(service),
                Some(Ok(())) => turn.emit(&reload.copy, EventKind::Reloaded),
                Some(Err(cause)) => turn.warn(&reload.copy, format!("it was not reloaded: {cause}")),
            }
        }
    }
}

fn advance(turn: &mut Turn<'_>, name: &Name, job: &mut JobSlot) -> Option<Result<(), String>> {
    match job.poll(turn, Terms::ONCE) {
        JobStatus::Running => return None,
        JobStatus::Done(_) => return Some(Ok(())),
        JobStatus::Failed(output) => return Some(Err(format!("`reload_command` {}", output.summary()))),
        JobStatus::Due | JobStatus::Outdated => {}
    }
    let (context, instance) = (turn.context(name)?, turn.living_instance(name));
    let Some(((instance, main), line)) =
        instance.zip(instance.and_then(|it| it.leader)).zip(context.service.reload_command.as_ref())
    else {
        *job = JobSlot::default();
        return Some(Err("it is not running, or has no `reload_command` any more".into()));
    };
    let pid = lifecycle::process_tree(turn, instance.id)?.program_pid(main);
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
