//! Services that have left the config, and those that take their place under another name.
//!
//! A rename or an edit of `instances` gives a program a new name. It must not run twice for that, and a stop or a pause
//! of it must go on.

use std::collections::BTreeSet;

use super::transitions::Down;
use crate::config::context::ServiceContext;
use crate::model::incident::Remedy;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run, ServiceState, StopPhase};
use crate::plan::Planner;

impl Planner<'_> {
    /// The removed services that `context` takes the place of.
    fn former_names(&self, context: ServiceContext<'_>) -> Vec<Name> {
        let is_new =
            |record: &ServiceState| matches!(record.run, Run::Due { reason: Reason::FirstStart, .. });
        if self.removed.is_empty() || !self.state.services.get(context.name).is_none_or(is_new) {
            return Vec::new();
        }
        let spec = context.spec();
        let is_former = |name: &Name, record: &ServiceState| {
            let had_other_count = match &context.service.copy {
                Some(copy) => *name == copy.service,
                None => is_copy_of(name, context.name),
            };
            had_other_count || record.instances().any(|it| it.spec == spec && !it.external)
        };
        let removed = self
            .removed
            .iter()
            .filter(|name| self.state.services.get(*name).is_some_and(|record| is_former(name, record)));
        removed.cloned().collect()
    }

    /// Passes stops and pauses on to the services that are new in the config.
    pub(in crate::plan) fn carry_over_to_new_names(&mut self, contexts: &[ServiceContext<'_>]) {
        let config = self.config;
        let new = contexts.iter().filter(|it| !self.state.services.contains_key(it.name));
        let with_sources = new.map(|&context| {
            let siblings =
                config.with_siblings(context.name).iter().filter(|it| self.state.services.contains_key(*it));
            (context.name, [self.former_names(context), siblings.cloned().collect()].concat())
        });
        let heirs: Vec<_> = with_sources.filter(|(_, sources)| !sources.is_empty()).collect();
        let intent = &mut self.state.all_mut().intent;
        for (name, sources) in &heirs {
            if sources.iter().all(|it| intent.stopped.contains(it)) {
                intent.stopped.insert((*name).clone());
            }
            if let Some(until) = sources.iter().map(|it| intent.paused.some.get(it).copied()).min().flatten()
            {
                intent.paused.some.insert((*name).clone(), until);
            }
        }
        // Nobody could lift a pause on a name that has gone.
        for former in
            heirs.iter().flat_map(|(_, sources)| sources).filter(|it| !config.services.contains_key(*it))
        {
            intent.paused.some.remove(former);
        }
    }

    pub(super) fn runs_under_former_name(&self, context: ServiceContext<'_>) -> bool {
        self.former_names(context).iter().any(|name| self.state.services[name].instances().next().is_some())
    }

    pub(in crate::plan) fn retire_removed(&mut self, contexts: &[ServiceContext<'_>]) {
        let mut kept = BTreeSet::new();
        for &context in contexts {
            let mut former = self.former_names(context);
            former.retain(|name| self.state.instance(name).is_some_and(|it| self.is_alive(it)));
            if !former.is_empty() && !self.can_take_over(context, &former) {
                kept.extend(former);
            }
        }
        for name in self.removed.clone() {
            if !kept.contains(&name) && !self.is_paused(&name) && self.abandon_update(&name) {
                self.cancel_build(&name);
                self.take_down(&name, Reason::Removed, Down::Stopped);
            }
        }
        let known = |subject: &Name| self.config.is_subject(subject);
        let orphans =
            self.state.incidents.iter().filter(|incident| incident.is_open() && !known(&incident.subject));
        for (subject, topic) in orphans.map(|i| (i.subject.clone(), i.topic.clone())).collect::<Vec<_>>() {
            self.close_by(&subject, &topic, Remedy::ConfigChange);
        }
    }

    /// Whether the processes that run under the `former` names may be stopped for this service.
    fn can_take_over(&mut self, context: ServiceContext<'_>, former: &[Name]) -> bool {
        if self.state.intent.stopped.contains(context.name) {
            return true;
        }
        if self.is_paused(context.name) {
            return false;
        }
        let is_freed = |port: &u16| {
            former.iter().any(|name| self.state.instance(name).is_some_and(|it| it.port == Some(*port)))
        };
        let to_check = ServiceContext { port: context.port.filter(|port| !is_freed(port)), ..context };
        match self.can_run(to_check, context.main()) {
            Some(Ok(())) => true,
            Some(Err(cause)) => {
                self.hold_edit(context.name, &cause);
                false
            }
            None => false,
        }
    }

    /// The config no longer says what a removed service depends on, so its instance does.
    pub(super) fn has_removed_dependent_stopping(&self, name: &Name, own: &Instance) -> bool {
        let mut stops = self
            .removed
            .iter()
            .filter_map(|it| self.state.services.get(it))
            .flat_map(|record| &record.stopping);
        // Going by the order of their starts as well, two stops cannot wait for each other.
        stops.any(|stop| {
            stop.instance.depends_on.contains(name)
                && stop.instance.started >= own.started
                && !matches!(stop.phase, StopPhase::Killed { .. })
        })
    }

    /// After `remove`, so that a service that is added under one of these names begins afresh.
    pub fn forget_removed(&mut self, names: &[Name]) {
        let (config, state) = (self.config, self.state.all_mut());
        for name in names.iter().filter(|name| !config.services.contains_key(*name)) {
            state.intent.paused.some.remove(name);
            if !state.services.get(name).is_some_and(is_in_use) {
                state.services.remove(name);
            }
        }
    }

    pub(in crate::plan) fn forget_the_gone(&mut self) {
        let (config, state) = (self.config, self.state.all_mut());
        state.services.retain(|name, record| config.services.contains_key(name) || is_in_use(record));
        state.intent.stopped.retain(|name| config.services.contains_key(name));
        state.intent.stopped_automatically.retain(|name, _| config.services.contains_key(name));
        self.volatile.polls.retain(|name, _| config.services.get(name).is_some_and(|it| it.update.is_some()));
        if !self.volatile.instances.is_empty() {
            let live: BTreeSet<Mark> = state.instances().map(|it| it.id).collect();
            self.volatile.instances.retain(|id, _| live.contains(id));
        }
    }
}

fn is_in_use(record: &ServiceState) -> bool {
    record.instances().next().is_some() || record.updates.as_ref().is_some_and(|it| it.attempt.is_some())
}

fn is_copy_of(name: &Name, service: &Name) -> bool {
    name.as_str()
        .rsplit_once('.')
        .is_some_and(|(base, index)| base == service.as_str() && index.parse::<u16>().is_ok())
}
