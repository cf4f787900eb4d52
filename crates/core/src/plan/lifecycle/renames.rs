//! Finds the removed service that a new one is, and moves its records to the new name.
//!
//! A rename, or adding or removing `instances`, gives a program a new name. It keeps its wishes, its budgets, its
//! incidents and its finished run. A running process is then replaced as for any edit, so it never runs twice.
use std::path::Path;

use super::transitions::{book, enter, transition, wish};
use crate::config::context::ServiceContext;
use crate::model::copy::{CopyState, Instance, Run};
use crate::model::event::EventKind;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::wishes::Holder;
use crate::plan::lifecycle::transitions::Transition;
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;

/// Returns the old and the new name of each copy that it has renamed.
pub fn follow_renames(turn: &mut Turn<'_>) -> Vec<(Name, Name)> {
    let (config, records, mut renamed) = (turn.config, turn.copies(), Vec::new());
    let is_new_first_copy =
        |name: &&Name| !records.contains_key(*name) && config.with_siblings(name).first() == Some(name);
    let mut new = Vec::from_iter(
        config.services.keys().filter(is_new_first_copy).filter_map(|it| config.context(None, it)),
    );
    let is_removed_first_copy = |(name, record): &(&Name, &CopyState)| {
        !config.services.contains_key(*name) && index_of(name, &record.service) == 0
    };
    let mut removed = if new.is_empty() {
        Vec::new()
    } else {
        records.iter().filter(is_removed_first_copy).map(|(_, it)| it).collect()
    };
    // The surest sign comes first, so that two services with one command are told apart.
    let signs: [fn(ServiceContext<'_>, &CopyState) -> bool; 6] = [
        has_same_name,
        |new, old| has_same_source(new, old) && has_same_settings(new, old),
        |new, old| has_same_source(new, old) && has_same_command(new, old),
        |new, old| has_same_source(new, old) && old.likeness.is_some(),
        has_same_settings,
        |new, old| has_same_source(new, old) || (has_same_command(new, old) && !both_have_sources(new, old)),
    ];
    for is_same in signs {
        new.retain(|&context| {
            let is_free = |old: &CopyState| has_same_name(context, old) || !config.has_service(&old.service);
            let Some(index) = removed.iter().position(|old| is_free(old) && is_same(context, old)) else {
                return true;
            };
            renamed.extend(rename(turn, &removed.remove(index).service, context.name));
            false
        });
    }
    renamed
}

fn index_of(copy: &Name, service: &Name) -> usize {
    copy.as_str()
        .strip_prefix(service.as_str())
        .and_then(|rest| rest.strip_prefix('.')?.parse().ok())
        .unwrap_or(0)
}

fn has_same_name(new: ServiceContext<'_>, old: &CopyState) -> bool {
    *new.config.service_of(new.name) == old.service
}

/// A record of format 1 has no likeness until its first tick.
fn has_same_settings(new: ServiceContext<'_>, old: &CopyState) -> bool {
    let of_run = if let Run::Exited { spec, .. } = old.run { Some(spec) } else { None };
    let mut specs = old.instances().filter(|it| !it.external).map(|it| it.spec).chain(of_run);
    old.likeness.is_some_and(|it| it.settings == new.likeness().settings)
        || (new.service.external.is_none() && specs.any(|it| it == new.spec()))
}

fn has_same_command(new: ServiceContext<'_>, old: &CopyState) -> bool {
    old.likeness.is_some_and(|it| it.command == new.likeness().command)
}

fn has_same_source(new: ServiceContext<'_>, old: &CopyState) -> bool {
    let may_have_releases = || old.instances().any(|it| it.slot.is_some());
    new.service.update.is_some()
        && old.likeness.map_or_else(may_have_releases, |it| it.source == new.likeness().source)
}

/// Two apps from different sources may well both start with `npm start`.
fn both_have_sources(new: ServiceContext<'_>, old: &CopyState) -> bool {
    new.service.update.is_some() && old.likeness.is_some_and(|it| it.source.is_some())
}

/// Each old copy becomes the new one with its index. Any that the config has no place for is then stopped as a removed one.
fn rename(turn: &mut Turn<'_>, old_service: &Name, first: &Name) -> Vec<(Name, Name)> {
    let (config, records, new_service) = (turn.config, turn.copies(), turn.config.service_of(first));
    if old_service != new_service {
        turn.emit(
            first,
            EventKind::Repaired {
                what: format!("it takes the place of {old_service}, which has left the config"),
            },
        );
        let (old, heir) = (old_service.clone(), Holder::alone(new_service.clone()));
        wish(turn, move |wishes| wishes.pass_on(&old, &old, &heir));
    }
    let old_copies = records
        .iter()
        .filter(|(name, it)| it.service == *old_service && !config.services.contains_key(*name));
    let heir_of = |old: &Name| {
        let index = index_of(old, old_service);
        let new = config
            .with_siblings(first)
            .get(index)
            .cloned()
            .or_else(|| format!("{new_service}.{index}").parse().ok());
        new.filter(|new| !records.contains_key(new))
    };
    let pairs = Vec::from_iter(old_copies.filter_map(|(old, _)| Some((old.clone(), heir_of(old)?))));
    for (old, new) in &pairs {
        let (names, heir) = ((old.clone(), old_service.clone()), config.holder(new));
        if config.services.contains_key(new) {
            wish(turn, move |wishes| wishes.pass_on(&names.0, &names.1, &heir));
        }
        transition(turn, old, Transition::Rename { to: new.clone(), service: new_service.clone() });
        for incident in turn.open_incidents(old) {
            let (old, new) = (old.clone(), new.clone());
            turn.incident(&incident.subject, incident.topic.clone())
                .amend(move |it| it.follow_rename(&old, new));
        }
        turn.announce(Notice::Renamed {
            old: old.clone(),
            new: new.clone(),
            old_service: old_service.clone(),
        });
    }
    pairs
}

/// A task whose record is lost may have done its work, and a second run may do harm.
pub fn doubt_task(turn: &mut Turn<'_>, name: &Name) {
    if let Some(context) = turn.context(name).filter(|it| it.service.task) {
        enter(turn, name, Run::Exited { exit: Exit::Unknown, spec: context.spec() }, Reason::Leftovers);
    }
}

/// The config has moved here from `folder`, so the same settings have a new fingerprint.
pub fn follow_move(turn: &mut Turn<'_>, folder: &Path) {
    for name in turn.copies().keys() {
        let Some((old, new)) = turn.context(name).map(|it| (it.spec_in(folder), it.spec())) else { continue };
        book(turn, name, move |record| {
            record.likeness = None;
            if let Run::Running(Instance { spec, .. }) | Run::Exited { spec, .. } = &mut record.run
                && *spec == old
            {
                *spec = new;
            }
        });
    }
}
