//! `[group.NAME]` and `depends_on`: how services relate, and the order in which they start.
//!
//! Cycles are refused here, so the planner can follow these links without a limit.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Config;
use super::service::Attempts;
use super::values::{Bounded, List};
use crate::config::service::OnReboot;
use crate::model::budget::{Backoff, Budget};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::time::Span;

/// Deeper nesting than this is a mistake, and would be walked recursively.
const DEEPEST: usize = 32;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Group {
    /// Services or groups, in start order.
    pub members: List<Name>,
    pub strategy: Strategy,
    max_restarts: Attempts,
    window: Span,
    backoff: Span,
    max_backoff: Span,
    pub stable_after: Span,
    pub retry_after: Option<Span>,
}

impl Default for Group {
    fn default() -> Group {
        Group {
            members: List::default(),
            strategy: Strategy::OneForOne,
            max_restarts: Bounded(5),
            window: Span::mins(5),
            backoff: Span::secs(2),
            max_backoff: Span::secs(60),
            stable_after: Span::mins(5),
            retry_after: None,
        }
    }
}

/// Who is restarted when a member fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Strategy {
    OneForOne,
    OneForAll,
    /// The member, and those that start after it.
    RestForOne,
}

crate::model::display_as_json!(Strategy);

impl Group {
    pub fn budget(&self) -> Budget {
        Budget {
            attempts: self.max_restarts.get(),
            window: self.window,
            backoff: Backoff { first: self.backoff, max: self.max_backoff },
        }
    }

    /// The members that are restarted when `failed` fails.
    pub fn affected<'a>(&'a self, failed: &Name) -> &'a [Name] {
        let at = self.members.iter().position(|member| member == failed).unwrap_or(0);
        match self.strategy {
            Strategy::OneForOne => &self.members[at..=at],
            Strategy::OneForAll => &self.members,
            Strategy::RestForOne => &self.members[at..],
        }
    }
}

/// What follows from the groups and dependencies. It is empty if there are none.
#[derive(Debug, Default)]
pub struct Relations {
    parents: BTreeMap<Name, Name>,
    /// The services of each outermost group, in start order.
    orders: Vec<Vec<Name>>,
    positions: BTreeMap<Name, Position>,
    /// For each service, those that name it in `depends_on`.
    dependents: BTreeMap<Name, Vec<Name>>,
}

/// Where a service stands in `Tree::orders`.
#[derive(Clone, Copy, Debug)]
struct Position {
    order: usize,
    index: usize,
}

impl Config {
    pub fn parent(&self, member: &Name) -> Option<(&Name, &Group)> {
        self.groups.get_key_value(self.tree.parents.get(member)?)
    }

    /// The groups around a member, innermost first.
    pub fn ancestors(&self, member: &Name) -> impl Iterator<Item = (&Name, &Group)> + use<'_> {
        std::iter::successors(self.parent(member), |(group, _)| self.parent(group))
    }

    /// A member and everything inside it, in start order.
    pub fn subtree<'a>(&'a self, member: &'a Name) -> Vec<&'a Name> {
        let inner = self.groups.get(member).into_iter().flat_map(|group| group.members.iter());
        std::iter::once(member).chain(inner.flat_map(|inner| self.subtree(inner))).collect()
    }

    /// The services that a service or group stands for, in start order.
    pub fn leaves<'a>(&'a self, member: &'a Name) -> Vec<&'a Name> {
        self.subtree(member).into_iter().filter(|name| self.services.contains_key(*name)).collect()
    }

    /// Every service in the outermost group around `service`, in start order.
    pub fn whole_tree(&self, service: &Name) -> &[Name] {
        self.tree.positions.get(service).map_or(&[], |at| &self.tree.orders[at.order])
    }

    /// The members of a service's tree that start before it.
    pub fn started_before(&self, service: &Name) -> &[Name] {
        self.tree.positions.get(service).map_or(&[], |at| &self.tree.orders[at.order][..at.index])
    }

    /// Those that must be down before a service is stopped: its dependents, and later members of its tree.
    pub fn started_after(&self, service: &Name) -> impl Iterator<Item = &Name> + use<'_> {
        let later = self.tree.positions.get(service).map(|at| &self.tree.orders[at.order][at.index + 1..]);
        self.dependents(service).iter().chain(later.unwrap_or_default())
    }

    /// All that are `started_after` a service, directly or through others.
    pub fn stopped_before(&self, service: &Name) -> BTreeSet<&Name> {
        let (mut all, mut pending) = (BTreeSet::new(), Vec::from_iter(self.started_after(service)));
        while let Some(name) = pending.pop() {
            if all.insert(name) {
                pending.extend(self.started_after(name));
            }
        }
        all
    }

    /// How long it can take to stop all services in their order.
    pub fn longest_shutdown(&self) -> Span {
        let mut ends = BTreeMap::<&Name, Span>::new();
        for (name, service) in self.services.iter().rev() {
            let begins = self.started_after(name).filter_map(|other| ends.get(other)).max().copied();
            let rule = service.stop_rule();
            let of_command = service.stop_command.as_ref().map_or(Span::ZERO, |_| rule.command_timeout());
            let takes = if service.external.is_some() { Span::ZERO } else { of_command + rule.longest() };
            ends.insert(name, begins.unwrap_or_default() + takes);
        }
        ends.into_values().max().unwrap_or_default()
    }

    /// The copies to which a reboot is no fresh start. A group's members share its budget, so one keeps its whole tree.
    pub fn kept_at_reboot(&self) -> BTreeSet<&Name> {
        let keepers = self.services.iter().filter(|(_, service)| service.on_reboot == OnReboot::Keep);
        keepers.flat_map(|(name, _)| self.whole_tree(name).iter().chain([name])).collect()
    }

    pub fn dependents(&self, service: &Name) -> &[Name] {
        self.tree.dependents.get(service).map_or(&[], Vec::as_slice)
    }

    pub fn dependencies(&self, service: &Name) -> &[Name] {
        self.services.get(service).map_or(&[], |service| &service.depends_on)
    }

    /// Works the tree out, and sorts the services into start order.
    pub(super) fn grow_tree(&mut self) -> Result<(), Problem> {
        if self.groups.is_empty() && self.services.values().all(|service| service.depends_on.is_empty()) {
            return Ok(());
        }
        let mut tree = Relations { parents: self.parents()?, ..Relations::default() };
        for root in self.groups.keys().filter(|group| !tree.parents.contains_key(*group)) {
            let leaves: Vec<Name> = self.leaves(root).into_iter().cloned().collect();
            let order = tree.orders.len();
            tree.positions.extend(leaves.iter().cloned().zip((0..).map(|index| Position { order, index })));
            tree.orders.push(leaves);
        }
        for (name, service) in &self.services {
            for dependency in service.depends_on.iter() {
                tree.dependents.entry(dependency.clone()).or_default().push(name.clone());
            }
        }
        self.tree = tree;
        let order = self.start_order()?;
        let rank: BTreeMap<_, _> = order.into_iter().zip(0..).collect();
        self.services.sort_by_cached_key(|name, _| rank.get(name).copied());
        Ok(())
    }

    fn parents(&self) -> Result<BTreeMap<Name, Name>, Problem> {
        let mut parents = BTreeMap::new();
        for (name, group) in &self.groups {
            let key = ["group", name.as_str(), "members"];
            if group.members.is_empty() {
                return Err(self.wrong(&key, "a group needs members"));
            }
            for member in group.members.iter() {
                if !self.services.contains_key(member) && !self.groups.contains_key(member) {
                    let unknown = super::unknown(
                        "service or group",
                        member,
                        self.services.keys().chain(self.groups.keys()),
                    );
                    return Err(Problem { message: self.wrong(&key, &unknown).message, ..unknown });
                }
                if let Some(other) = parents.insert(member.clone(), name.clone()) {
                    return Err(self.wrong(&key, format!("{member} is a member of {other} already")));
                }
            }
        }
        for name in self.groups.keys() {
            let around: Vec<_> =
                std::iter::successors(Some(name), |inner| parents.get(*inner)).take(DEEPEST + 1).collect();
            if around.len() > DEEPEST {
                let cause = cycle_in(&around)
                    .map_or(format!("groups nest more than {DEEPEST} deep"), |cycle| {
                        format!("a group contains itself: {cycle}")
                    });
                return Err(self.wrong(&["group", name.as_str(), "members"], cause));
            }
        }
        Ok(parents)
    }

    /// The order of the file, except that each service comes after those that it waits for.
    fn start_order(&self) -> Result<Vec<Name>, Problem> {
        let (mut order, mut placed, mut entered) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
        for first in self.services.keys() {
            let mut path = vec![first];
            while let Some(&name) = path.last() {
                entered.insert(name);
                let key = ["service", name.as_str(), "depends_on"];
                match self
                    .dependencies(name)
                    .iter()
                    .chain(self.started_before(name).last())
                    .find(|earlier| !placed.contains(earlier))
                {
                    None => order.extend(path.pop().filter(|name| placed.insert(*name)).cloned()),
                    Some(earlier) if !self.services.contains_key(earlier) => {
                        let unknown = super::unknown("service", earlier, self.services.keys());
                        return Err(Problem { message: self.wrong(&key, &unknown).message, ..unknown });
                    }
                    Some(earlier) if entered.contains(earlier) => {
                        path.push(earlier);
                        let problem = self.wrong(
                            &key,
                            format!("these wait for each other: {}", cycle_in(&path).unwrap_or_default()),
                        );
                        return Err(problem.hint(
                            "a service waits for its dependencies, and for earlier members of its group",
                        ));
                    }
                    Some(earlier) => path.push(earlier),
                }
            }
        }
        Ok(order)
    }
}

/// `a -> b -> a`.
fn cycle_in(path: &[&Name]) -> Option<String> {
    let (start, end) = (0..path.len())
        .find_map(|end| Some((path[..end].iter().position(|name| *name == path[end])?, end)))?;
    Some(path[start..=end].iter().map(|name| name.as_str()).collect::<Vec<_>>().join(" -> "))
}

#[cfg(test)]
mod tests {
    use crate::config::{Places, parse};

    #[test]
    fn a_group_takes_room_in_proportion_to_its_size() {
        let names: Vec<_> = (0..1000).map(|number| format!("s{number}")).collect();
        let services: String =
            names.iter().map(|name| format!("[service.{name}]\ncommand = 'x'\n")).collect();
        let config =
            parse::parse(format!("{services}[group.g]\nmembers = {names:?}"), Places::default()).unwrap();
        assert!(format!("{:?}", config.tree).len() < 100 * names.len());
        let middle = "s400".parse().unwrap();
        assert_eq!((config.started_before(&middle).len(), config.started_after(&middle).count()), (400, 599));
    }
}
