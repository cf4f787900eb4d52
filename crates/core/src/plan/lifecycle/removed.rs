//! Stops and forgets the copies that have left the config.

use std::collections::{BTreeMap, BTreeSet};

use super::renames::inherit_end;
use super::successor;
use super::transitions::{book, enter, transition, wish};
use crate::config::context::ServiceContext;
use crate::model::copy::{Instance, Run};
use crate::model::incident::Remedy;
use crate::model::mark::Purpose;
use crate::model::name::Name;
use crate::model::process::{Exit, Signal};
use crate::model::reason::Reason;
use crate::model::stop::StopPhase;
use crate::model::wishes::HoldKind;
use crate::plan::facts::MigrationStage;
use crate::plan::lifecycle::priority::Asker;
use crate::plan::lifecycle::transitions::Transition;
use crate::plan::scope::Scope;
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub fn retire_removed(turn: &mut Turn<'_>) {
    let (config, records) = (turn.config, turn.copies());
    if *turn.scope != Scope::All {
        return;
    }
    let heirs = records.iter().filter(|(name, _)| config.services.contains_key(*name));
    let heirs = BTreeMap::from_iter(
        heirs.flat_map(|(heir, record)| record.former.iter().map(move |former| (former, heir))),
    );
    let mut replaced = BTreeSet::new();
    for (name, record) in
        records.iter().filter(|(name, it)| !config.services.contains_key(*name) && it.run != Run::Stopped)
    {
        let heir = heirs.get(name).and_then(|heir| turn.context(heir));
        let may_go = match (heir, record.instance()) {
            _ if turn.facts.migration(name) == Some(MigrationStage::Running) => false,
            (Some(heir), _) if turn.is_stopped(heir.name) => true,
            (Some(heir), Some(instance)) if heir.service.task => finish_task(turn, heir, instance),
            (Some(heir), Some(instance)) if turn.is_alive(instance) => {
                let service = config.service_of(heir.name);
                !replaced.contains(service)
                    && can_take_over(turn, heir)
                    && (turn.copy(heir.name).former.len() > 1 || replaced.insert(service))
            }
            (Some(_), _) => true,
            (None, _) => turn.may(name, Asker::Upkeep).is_ok(),
        };
        if may_go {
            transition(turn, name, Transition::RetireBeside(Reason::Removed));
            enter(turn, name, Run::Stopped, Reason::Removed);
        }
    }
    for orphan in turn.incidents().iter().filter(|it| it.is_open() && !config.is_subject(&it.subject)) {
        turn.incident(&orphan.subject, orphan.topic.clone()).close_by(Remedy::ConfigChange);
    }
}

/// A task that is renamed while it runs is left to finish, and its end counts for the new name. Returns whether it is over.
fn finish_task(turn: &mut Turn<'_>, heir: ServiceContext<'_>, instance: &Instance) -> bool {
    if turn.is_alive(instance) || turn.seen.awaited_exits.contains(&instance.id) {
        return instance.spec != heir.spec() && can_take_over(turn, heir);
    }
    let exit = turn.seen.exits.get(&instance.id).unwrap_or(&Exit::Unknown);
    if instance.leader.is_some_and(|it| it.boot == turn.clock.reading.boot)
        && (exit.is_success() || *exit == Exit::Unknown)
    {
        inherit_end(turn, heir.name, exit, instance.spec);
    }
    true
}

/// Whether the processes that run under its former names may be stopped for this copy. Copies take turns.
fn can_take_over(turn: &mut Turn<'_>, heir: ServiceContext<'_>) -> bool {
    let is_coming_up = |other: &Name| {
        let former = &turn.copy(other).former;
        other != heir.name
            && !heir.service.task
            && !turn.is_stopped(other)
            && former.iter().all(|it| turn.instance(it).is_none())
            && !successor::serves(turn, other, false)
    };

    if turn.known_context(heir.name).is_none() || turn.may(heir.name, Asker::Upkeep).is_err() {
        return false;
    }
    if turn.config.with_siblings(heir.name).iter().any(is_coming_up) {
        return false;
    }
    let is_freed = |port: &u16| {
        turn.copy(heir.name)
            .former
            .iter()
            .any(|it| turn.instance(it).is_some_and(|it| it.port == Some(*port)))
    };
    let to_check = ServiceContext { port: heir.port.filter(|port| !is_freed(port)), ..heir };
    let verdict = successor::can_run(turn, to_check, heir.main());
    if let Some(Err(cause)) = &verdict {
        successor::hold_edit(turn, heir.name, cause);
    }
    verdict == Some(Ok(()))
}

/// The config no longer says what a removed service depends on, so its instance does.
pub(super) fn has_removed_dependent_stopping(view: &View<'_>, name: &Name, own: &Instance) -> bool {
    let removed = view
        .copies()
        .iter()
        .filter(|(name, it)| !it.stopping.is_empty() && !view.config.services.contains_key(*name));
    // Going by the order of their starts as well, two stops cannot wait for each other.
    removed.flat_map(|(_, record)| &record.stopping).any(|stop| {
        stop.instance.depends_on.contains(name)
            && stop.instance.started >= own.started
            && !matches!(stop.progress.phase, StopPhase::Killed { .. })
    })
}

/// Forgets those of the copies that have left the config and have no process, and the wishes about them.
pub fn forget<'n>(turn: &mut Turn<'_>, names: impl IntoIterator<Item = &'n Name>) {
    let config = turn.config;
    let is_gone =
        |name: &&Name| !config.services.contains_key(*name) && turn.copy(name).instances().next().is_none();
    let gone = BTreeSet::from_iter(names.into_iter().filter(is_gone));
    for name in &gone {
        transition(turn, name, Transition::Forget);
    }
    for (name, record) in turn
        .copies()
        .iter()
        .filter(|(name, it)| !gone.contains(name) && it.former.iter().any(|it| gone.contains(it)))
    {
        let former = Vec::from_iter(record.former.iter().filter(|it| !gone.contains(it)).cloned());
        book(turn, name, |it| it.former = former);
    }
    let is_on_record = |name: &Name| {
        turn.copies().iter().any(|(copy, it)| {
            !gone.contains(copy)
                && !config.services.contains_key(copy)
                && (copy == name || it.service == *name)
        })
    };
    let unknown = BTreeSet::from_iter(
        turn.wished_for()
            .filter(|it| !config.is_subject(it) && !config.has_service(it) && !is_on_record(it))
            .cloned(),
    );
    if !unknown.is_empty() {
        wish(turn, move |wishes| wishes.forget(&unknown));
    }
}

/// Ends a tick.
pub fn clean_up(turn: &mut Turn<'_>) {
    let now = turn.now;
    wish(turn, move |wishes| wishes.pauses.expire(now));
    for end in turn.holds(HoldKind::Pause).ends() {
        turn.wake_at(end);
    }
    if *turn.scope != Scope::All {
        return;
    }
    forget(turn, turn.copies().keys());
    transition(turn, &Name::tickwarden(), Transition::ForgetTalliesOfEnded);
    // A tick that was killed could not end its probes. No probe may run for longer than a tick.
    for (&id, family) in turn.seen.families.range(turn.config.owner(Purpose::Probe).marks()) {
        if family.age > turn.config.tick_timeout {
            turn.signal(id, family.everyone(), Signal::KILL);
        }
    }
}
