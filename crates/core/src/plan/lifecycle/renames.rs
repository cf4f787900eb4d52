//! Finds the removed service whose place a new one takes.
//!
//! A rename, or adding or removing `instances`, gives a program a new name. It keeps its stop, its pause, its mode and
//! its finished run, and it must not run twice.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::transitions::{book, enter, wish};
use crate::config::context::ServiceContext;
use crate::model::copy::{CopyState, Instance, Run};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::Topic;
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::wishes::Holder;
use crate::plan::turn::Turn;

pub fn follow_renames(turn: &mut Turn<'_>) {
    let (config, records) = (turn.config, turn.copies());
    let is_new = |name: &Name| !records.contains_key(name);
    if !config.services.keys().any(is_new) {
        return;
    }
    let taken = BTreeSet::from_iter(records.values().flat_map(|record| &record.former));
    let mut removed = BTreeMap::<&Name, Vec<&Name>>::new();
    for (name, record) in
        records.iter().filter(|(name, _)| !config.services.contains_key(*name) && !taken.contains(name))
    {
        removed.entry(&record.service).or_default().push(name);
    }
    let first_copies = config
        .services
        .keys()
        .filter(|name| !removed.is_empty() && config.with_siblings(name).first() == Some(name));
    let mut new = Vec::from_iter(
        first_copies
            .filter(|name| config.with_siblings(name).iter().all(is_new))
            .filter_map(|it| config.context(None, it)),
    );
    // The surest sign comes first, so that two services with one command are told apart.
    for is_same in [has_same_name, has_same_settings, has_same_command] {
        new.retain(|&context| {
            let is_former = |(service, copies): &(&&Name, &Vec<&Name>)| {
                (*service == &config.service_of(context.name) || !config.has_service(service))
                    && is_same(context, &records[copies[0]])
            };
            let Some(service) = removed.iter().find(is_former).map(|(service, _)| *service) else {
                return true;
            };
            take_place(turn, context.name, service, &removed.remove(service).unwrap_or_default());
            false
        });
    }
}

fn has_same_name(new: ServiceContext<'_>, old: &CopyState) -> bool {
    *new.config.service_of(new.name) == old.service
}

fn has_same_settings(new: ServiceContext<'_>, old: &CopyState) -> bool {
    let of_run = if let Run::Exited { spec, .. } = old.run { Some(spec) } else { None };
    let mut specs = old.instances().filter(|it| !it.external).map(|it| it.spec).chain(of_run);
    old.likeness.is_some_and(|it| it.settings == new.likeness().settings)
        || (new.service.external.is_none() && specs.any(|it| it == new.spec()))
}

fn has_same_command(new: ServiceContext<'_>, old: &CopyState) -> bool {
    old.likeness.is_some_and(|it| it.command == new.likeness().command)
}

/// Each new copy follows the old one with its index. The first also waits for those that have no successor.
fn take_place(turn: &mut Turn<'_>, first: &Name, old_service: &Name, old_copies: &[&Name]) {
    let (config, new_copies) = (turn.config, turn.config.with_siblings(first));
    let index_of = |copy: &Name| {
        copy.as_str().strip_prefix(old_service.as_str())?.strip_prefix('.')?.parse::<usize>().ok()
    };
    let (old_service, new_service) = (old_service.clone(), config.service_of(first).clone());
    if old_service != new_service {
        turn.emit(
            first,
            EventKind::Repaired {
                what: format!("it takes the place of {old_service}, which has left the config"),
            },
        );
        let names = (old_service.clone(), new_service);
        wish(turn, move |wishes| wishes.pass_on(&names.0, &names.0, &Holder::alone(names.1.clone())));
    }
    for (index, name) in new_copies.iter().enumerate() {
        let is_own = |old: &&Name| index_of(old).unwrap_or(0) == index;
        let is_extra = |old: &&Name| index == 0 && index_of(old).unwrap_or(0) >= new_copies.len();
        let own = old_copies.iter().copied().find(is_own);
        let former =
            Vec::from_iter(own.into_iter().chain(old_copies.iter().copied().filter(is_extra)).cloned());
        book(turn, name, |it| it.former = former);
        let Some(old) = own else { continue };
        let (names, holder, record) =
            ((old.clone(), old_service.clone()), config.holder(name), turn.copy(old));
        wish(turn, move |wishes| wishes.pass_on(&names.0, &names.1, &holder));
        let counts =
            (record.total_restarts, record.last_external_process.filter(|_| record.instance().is_none()));
        book(turn, name, move |it| (it.total_restarts, it.last_external_process) = counts);
        if let Run::Exited { exit, spec } = &record.run {
            inherit_end(turn, name, exit, *spec);
        }
    }
}

/// The old name's incident is closed with that name, so a run that has failed gets a new one.
pub(super) fn inherit_end(turn: &mut Turn<'_>, name: &Name, exit: &Exit, spec: Fingerprint) {
    enter(turn, name, Run::Exited { exit: exit.clone(), spec }, Reason::Removed);
    if !exit.is_success()
        && *exit != Exit::Stopped
        && turn.context(name).is_some_and(|it| it.spec() == spec)
        && !turn.is_stopped(name)
    {
        turn.incident(name, Topic::Outage).open(Fault::new(Kind::Dead, format!("its last run {exit}")));
        super::page_about_service(turn, name, "it has ended, and is not run again", "start");
    }
}

/// A task whose record is lost may have done its work, and a second run may do harm.
pub fn doubt_task(turn: &mut Turn<'_>, name: &Name) {
    if let Some(context) = turn.context(name).filter(|it| it.service.task) {
        inherit_end(turn, name, &Exit::Unknown, context.spec());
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
