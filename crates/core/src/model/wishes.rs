//! What the operator wants, kept apart from what was observed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::name::Name;
use crate::model::time::Moment;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Wishes {
    /// Down until `start`.
    pub stops: Wish<Stopper>,
    /// Actions are held.
    pub pauses: Holds,
    /// Alerts are held.
    pub silences: Holds,
    pub modes: Wish<Name>,
}

/// Who has stopped a service. A reboot ends a stop that no person has asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stopper {
    Operator,
    /// One of the service's own processes has run `tickwarden stop`.
    Itself,
    /// `on_leak = "stop"`.
    Leak,
    /// `autostart = false`. A reboot brings it back.
    Config,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HoldKind {
    Pause,
    Silence,
}

impl Wishes {
    pub fn holds_mut(&mut self, kind: HoldKind) -> &mut Holds {
        match kind {
            HoldKind::Pause => &mut self.pauses,
            HoldKind::Silence => &mut self.silences,
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.stops
            .0
            .keys()
            .chain(self.pauses.some.0.keys())
            .chain(self.silences.some.0.keys())
            .chain(self.modes.0.keys())
    }

    /// Gives `heir` all that holds for `old`, which is `service` or a copy of it.
    pub fn pass_on(&mut self, old: &Name, service: &Name, heir: &Holder) {
        self.stops.pass_on(old, service, heir);
        self.pauses.some.pass_on(old, service, heir);
        self.silences.some.pass_on(old, service, heir);
        self.modes.pass_on(old, service, heir);
    }

    pub fn forget(&mut self, names: &BTreeSet<Name>) {
        self.stops.0.retain(|name, _| !names.contains(name));
        self.pauses.some.0.retain(|name, _| !names.contains(name));
        self.silences.some.0.retain(|name, _| !names.contains(name));
        self.modes.0.retain(|name, _| !names.contains(name));
    }
}

/// A copy, a service with no `instances`, a group or a check, as something that a wish can be about.
#[derive(Clone, Debug)]
pub struct Holder {
    pub name: Name,
    pub service: Name,
    /// All copies of the service, if it has `instances`.
    pub copies: Arc<[Name]>,
}

impl Holder {
    pub fn alone(name: Name) -> Holder {
        Holder { service: name.clone(), name, copies: Arc::default() }
    }
}

/// One kind of wish. It belongs to the service, so that a new copy has it too. An entry for a copy is an exception.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Wish<T>(pub(crate) BTreeMap<Name, Option<T>>);

impl<T> Default for Wish<T> {
    fn default() -> Self {
        Wish(BTreeMap::new())
    }
}

impl<T: Clone + PartialEq> Wish<T> {
    pub fn get(&self, name: &Name, service: &Name) -> Option<&T> {
        self.0.get(name).or_else(|| self.0.get(service))?.as_ref()
    }

    /// What holds for all copies becomes the service's.
    pub fn set(&mut self, Holder { name, service, copies }: &Holder, value: Option<T>) {
        if [name, service].iter().all(|it| self.get(it, service) == value.as_ref()) {
            return;
        }
        self.0.insert(name.clone(), value.clone());
        // Copies are set in their order, so the last is the quickest to tell.
        if copies.iter().rev().all(|copy| self.get(copy, service) == value.as_ref()) {
            copies.iter().for_each(|copy| _ = self.0.remove(copy));
            self.0.remove(service);
            self.0.extend(value.map(|value| (service.clone(), Some(value))));
        } else if self.get(service, service) == value.as_ref() {
            self.0.remove(name);
        }
    }

    fn pass_on(&mut self, old: &Name, service: &Name, heir: &Holder) {
        self.set(heir, self.get(old, service).cloned());
    }
}

/// When a hold ends. A later end sorts higher.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Until {
    Time(Moment),
    Lifted,
}

impl Until {
    fn holds_at(self, now: Moment) -> bool {
        self > Until::Time(now)
    }

    /// `for another 5m`, or `until resumed`.
    pub fn describe(self, now: Moment) -> String {
        match self {
            Until::Time(end) => format!("for another {}", (end - now).rough()),
            Until::Lifted => "until resumed".into(),
        }
    }
}

/// Holds on everything, and on single subjects.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Holds {
    pub all: Option<Until>,
    pub some: Wish<Until>,
}

impl Holds {
    pub fn on(&self, name: &Name, service: &Name, now: Moment) -> Option<Until> {
        self.all.max(self.some.get(name, service).copied()).filter(|until| until.holds_at(now))
    }

    pub fn on_all(&self, now: Moment) -> Option<Until> {
        self.all.filter(|until| until.holds_at(now))
    }

    /// Holds the subjects, or with no `until` lifts their holds. No subjects means everything.
    pub fn set(&mut self, subjects: &[Holder], until: Option<Until>) {
        match (subjects, until) {
            ([], None) => *self = Holds::default(),
            ([], Some(_)) => self.all = until,
            _ => subjects.iter().for_each(|subject| self.some.set(subject, until)),
        }
    }

    /// When those holds end that do so by themselves.
    pub fn ends(&self) -> impl Iterator<Item = Moment> {
        let all = self.all.iter().chain(self.some.0.values().flatten());
        all.filter_map(|until| if let Until::Time(end) = until { Some(*end) } else { None })
    }

    pub fn expire(&mut self, now: Moment) {
        self.all = self.on_all(now);
        // A copy's own end stays an exception for as long as its service is held.
        let is_any_held = self.some.0.values().flatten().any(|until| until.holds_at(now));
        self.some.0.values_mut().for_each(|until| _ = until.take_if(|it| !it.holds_at(now)));
        self.some.0.retain(|_, _| is_any_held);
    }
}
