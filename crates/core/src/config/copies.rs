//! `instances = N`: one table in the file becomes the copies `NAME.0` to `NAME.N-1`, each with settings of its own.
//!
//! The operator's wishes belong to the service, and are looked up here.

use std::collections::BTreeMap;

use super::Config;
use super::service::Service;
use super::values::{Bounded, List};
use crate::model::copy::CopyState;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::state::State;
use crate::model::time::Moment;
use crate::model::wishes::{Holder, Stopper, Until, Wishes};

/// The copies of all services together, so that a short file cannot ask for a million.
const MOST_COPIES: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CopyOf {
    pub service: Name,
    pub index: u16,
}

impl Config {
    /// The copies that a name stands for, or else that name alone.
    pub fn copies_of<'a>(&'a self, name: &'a Name) -> &'a [Name] {
        self.copies.get(name).map_or(std::slice::from_ref(name), |copies| copies)
    }

    /// Whether `restart --rolling` keeps a service up: it has another copy, a second port, or `listen`.
    pub fn can_roll(&self, copy: &Name) -> bool {
        self.services.get(copy).is_some_and(|it| {
            !it.task && (it.ports().len() == 2 || it.listen.is_some() || self.with_siblings(copy).len() > 1)
        })
    }

    /// The gentlest way to restart a copy, for a hint.
    pub fn restart_command(&self, copy: &Name) -> String {
        format!("tickwarden restart {}{copy}", if self.can_roll(copy) { "--rolling " } else { "" })
    }

    /// The first of a service's copies. Any other name stands for itself.
    pub fn first_copy<'a>(&'a self, name: &'a Name) -> &'a Name {
        self.copies_of(name).first().unwrap_or(name)
    }

    /// A copy together with the other copies of its service, or else that name alone.
    pub fn with_siblings<'a>(&'a self, name: &'a Name) -> &'a [Name] {
        match self.services.get(name).and_then(|service| service.copy.as_ref()) {
            Some(copy) => self.copies_of(&copy.service),
            None => std::slice::from_ref(name),
        }
    }

    /// The service of a copy. Any other name stands for itself.
    pub fn service_of<'a>(&'a self, name: &'a Name) -> &'a Name {
        self.services.get(name).and_then(|it| it.copy.as_ref()).map_or(name, |copy| &copy.service)
    }

    /// The same, also for a copy that has left the config.
    pub fn service_on_record<'a>(
        &'a self,
        records: &'a BTreeMap<Name, CopyState>,
        name: &'a Name,
    ) -> &'a Name {
        match self.services.get(name) {
            Some(service) => service.copy.as_ref().map_or(name, |copy| &copy.service),
            None => records.get(name).map_or(name, |record| &record.service),
        }
    }

    /// Whether the file has a table for a service with this name.
    pub fn has_service(&self, name: &Name) -> bool {
        self.copies.contains_key(name) || self.services.get(name).is_some_and(|it| it.copy.is_none())
    }

    pub fn holder(&self, name: &Name) -> Holder {
        let service = self.service_of(name).clone();
        Holder { name: name.clone(), copies: self.copies.get(&service).cloned().unwrap_or_default(), service }
    }

    pub fn stopper(&self, state: &State, name: &Name) -> Option<Stopper> {
        let is_new = || self.with_siblings(name).iter().all(|it| !state.copies.contains_key(it));
        let of_config =
            || self.services.get(name).filter(|it| !it.autostart && is_new()).map(|_| Stopper::Config);
        state.wishes.stops.get(name, self.service_of(name)).copied().or_else(of_config)
    }

    /// Until when it is paused: by itself, with its service, with one of its groups or with everything.
    pub fn pause_of(&self, wishes: &Wishes, name: &Name, service: &Name, now: Moment) -> Option<Until> {
        self.ancestors(name)
            .filter_map(|(group, _)| wishes.pauses.on(group, group, now))
            .max()
            .max(wishes.pauses.on(name, service, now))
    }

    /// By itself, with its service, with one of its groups or with everything.
    pub fn is_silenced(&self, wishes: &Wishes, name: &Name, now: Moment) -> bool {
        let is_held = |name| wishes.silences.on(name, self.service_of(name), now).is_some();
        is_held(name) || self.ancestors(name).any(|(group, _)| is_held(group))
    }

    /// `names`, with the copies in place of each name that has some.
    pub fn with_copies(&self, names: &[Name]) -> Vec<Name> {
        names.iter().flat_map(|name| self.copies_of(name)).cloned().collect()
    }

    pub(super) fn make_copies(&mut self) -> Result<(), Problem> {
        if self.services.values().all(|service| service.instances.is_none()) {
            return Ok(());
        }
        let written = std::mem::take(&mut self.services);
        for (name, service) in &written {
            let Some(Bounded(count)) = service.instances else {
                self.services.insert(name.clone(), service.clone());
                continue;
            };
            let key = ["service", name.as_str(), "instances"];
            refuse_what_cannot_be_copied(service, count).map_err(|cause| self.wrong(&key, cause))?;
            if self.services.len() + usize::from(count) > MOST_COPIES {
                return Err(self.wrong(&key, format!("that makes more than {MOST_COPIES} services")));
            }
            let mut names = Vec::new();
            for index in 0..count {
                let copy: Name =
                    format!("{name}.{index}").parse().map_err(|cause| self.wrong(&key, cause))?;
                if written.contains_key(&copy) {
                    return Err(
                        self.wrong(&key, format!("one copy would be named {copy}, and that name is taken"))
                    );
                }
                names.push(copy.clone());
                self.services.insert(copy, copy_of(name, service, index));
            }
            self.copies.insert(name.clone(), names.into());
        }
        for index in 0..self.services.len() {
            let Some((name, service)) = self.services.get_index(index) else { continue };
            if let Some(one) = service.depends_on.iter().find_map(|it| self.services.get(it)?.copy.as_ref()) {
                let cause = format!("name {}, and not one of its copies", one.service);
                return Err(self.wrong(&["service", name.as_str(), "depends_on"], cause));
            }
            self.services[index].depends_on = List(self.with_copies(&service.depends_on));
        }
        for index in 0..self.groups.len() {
            self.groups[index].members = List(self.with_copies(&self.groups[index].members));
        }
        Ok(())
    }
}

fn refuse_what_cannot_be_copied(service: &Service, count: u16) -> Result<(), &'static str> {
    let first_port = service.port.map(|port| port.0);
    let probed_port = service.health.as_ref().and_then(|probe| probe.local_port());
    if service.update.as_ref().is_some_and(|it| it.ports().next().is_some()) {
        Err(
            "copies are updated in turn while the others serve, so set `port` or `listen` in place of `update.ports`",
        )
    } else if service.update.as_ref().is_some_and(|it| it.components.is_some()) {
        Err("components belong to one process, so it cannot be used together with `update.components`")
    } else if service.external.is_some() {
        Err("something else starts this service, so tickwarden cannot make copies of it")
    } else if first_port.is_some_and(|port| port.checked_add(count - 1).is_none()) {
        Err("the last copy's port would be above 65535")
    } else if count > 1 && probed_port.is_some() && probed_port == first_port {
        Err("every copy's probe would ask the first copy; write {port} in `health`")
    } else {
        Ok(())
    }
}

fn copy_of(name: &Name, service: &Service, index: u16) -> Service {
    let mut copy = service.clone();
    copy.copy = Some(CopyOf { service: name.clone(), index });
    copy.port = service.port.map(|port| Bounded(port.0 + index));
    copy.log_file = service.log_file.as_ref().map(|file| file.numbered(index));
    if let Some(heartbeat) = &mut copy.heartbeat {
        heartbeat.file = heartbeat.file.with_ending(&index.to_string());
    }
    copy
}
