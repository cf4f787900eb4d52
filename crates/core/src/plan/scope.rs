//! Which copies one run of the planner may touch.

use std::collections::BTreeSet;

use crate::config::Config;
use crate::model::name::Name;
use crate::model::state::State;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scope {
    /// A tick, which also runs the checks.
    All,
    /// A command's.
    Only(BTreeSet<Name>),
    /// A wake-up's. It also collects the checks' repairs.
    Wakeup(BTreeSet<Name>),
}

impl Scope {
    pub fn around<'a>(config: &'a Config, state: &State, names: impl IntoIterator<Item = &'a Name>) -> Scope {
        Scope::Only(concerned(config, state, names))
    }

    pub fn extend<'a>(
        &mut self,
        config: &'a Config,
        state: &State,
        names: impl IntoIterator<Item = &'a Name>,
    ) {
        if let Scope::Only(covered) | Scope::Wakeup(covered) = self {
            covered.extend(concerned(config, state, names));
        }
    }

    pub fn covers(&self, name: &Name) -> bool {
        match self {
            Scope::All => true,
            Scope::Only(names) | Scope::Wakeup(names) => names.contains(name),
        }
    }
}

/// The named copies, and those that starting or stopping them concerns. Of those that have never been started, that
/// is only a dependency of one that should run.
pub(super) fn concerned<'a>(
    config: &'a Config,
    state: &State,
    names: impl IntoIterator<Item = &'a Name>,
) -> BTreeSet<Name> {
    let (mut pending, mut covered) = (Vec::from_iter(names), BTreeSet::new());
    let (mut trees, mut apps) = (BTreeSet::new(), BTreeSet::new());
    while let Some(name) = pending.pop() {
        if covered.insert(name.clone()) {
            let known = |other: &&Name| state.copies.contains_key(*other);
            let is_wanted = config.stopper(state, name).is_none();
            pending.extend(config.dependencies(name).iter().filter(|other| is_wanted || known(other)));
            pending.extend(config.dependents(name).iter().filter(known));
            if let Some(app) = config.deployment_of(name).filter(|it| apps.insert(*it)) {
                let is_moving =
                    state.deployment(app).is_some_and(|it| it.attempt.is_some() || it.queued.is_some());
                pending.extend(config.members(app).iter().filter(|other| is_moving || known(other)));
            }
            if config.whole_tree(name).first().is_some_and(|first| trees.insert(first)) {
                pending.extend(config.whole_tree(name).iter().filter(known));
            }
        }
    }
    covered
}
