//! Stops a family: the signal from the top down, then SIGKILL, then the wait for its port.
//!
//! A stop stays on record until its processes are gone, and goes on through pauses and kills of tickwarden.

use crate::config::external::Verb;
use crate::model::action::Action;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::Topic;
use crate::model::mark::{Mark, Purpose};
use crate::model::name::Name;
use crate::model::observation::{Family, Listener, Question};
use crate::model::process::{ProcessId, Signal};
use crate::model::process_tree::{Member, ProcessTree};
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run, StopPhase, StopRule, StopTarget, Stopping};
use crate::model::text;
use crate::model::time::Span;
use crate::plan::{Planner, Scope};

/// A process that outlasts SIGKILL this long is stuck in the kernel, or belongs to another user.
pub const KILL_TIMEOUT: Span = Span::secs(10);
const PORT_TIMEOUT: Span = Span::secs(5);
const MOST_REMEMBERED: usize = 256;

impl Planner<'_> {
    pub(super) fn retire(&mut self, name: &Name, mut instance: Instance, reason: Reason) {
        let Some(family) = self.seen.families.get(&instance.id) else { return };
        if let Some(context) = self.context(name) {
            instance.stop = context.stop_rule_for(&instance);
        }
        if instance.external
            && !self.external(name).is_some_and(|(context, external)| {
                family.leader.is_some() && self.needs_stop(context, external, &reason)
            })
        {
            return;
        }
        if !family.members.is_empty() {
            let reason = if family.leader.is_some() || reason == Reason::Stray {
                reason.clone()
            } else {
                Reason::Leftovers
            };
            self.emit(name, EventKind::Stop { instance: instance.id, signal: instance.stop.signal, reason });
        }
        self.state.service_mut(name).stopping.push(Stopping {
            instance,
            reason,
            phase: StopPhase::Queued,
            members: Vec::new(),
            signalled: Vec::new(),
            left_to_script: Vec::new(),
            awaited: Vec::new(),
            job: None,
        });
    }

    /// Calls `keep` on each stop in scope, and drops those for which it returns false.
    fn each_stop(&mut self, scope: &Scope, keep: impl Fn(&mut Self, &Name, &mut Stopping) -> bool) {
        let busy = self
            .state
            .services
            .iter()
            .filter(|(name, record)| !record.stopping.is_empty() && scope.covers(name));
        for name in busy.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            let mut list = std::mem::take(&mut self.state.service_mut(&name).stopping);
            list.retain_mut(|stopping| keep(self, &name, stopping));
            self.state.service_mut(&name).stopping.splice(..0, list);
        }
    }

    pub(in crate::plan) fn book_stops(&mut self, scope: &Scope) {
        self.each_stop(scope, |planner, name, stopping| {
            if stopping.job.is_some_and(|job| planner.collect(job).is_some()) {
                stopping.job = None;
            }
            let forsaken = stopping.instance.external && planner.external(name).is_none();
            let is_there =
                stopping.job.is_some() || planner.seen.families.contains_key(&stopping.instance.id);
            !forsaken && (is_there || planner.awaits_port(name, stopping))
        });
    }

    /// A stop that has been decided goes on during a pause: half a stop helps nobody.
    pub(in crate::plan) fn wind_down(&mut self, scope: &Scope) {
        // All are checked first, so that no stop waits for one that is called off in this round.
        self.each_stop(scope, |planner, name, stopping| !planner.call_off_if_in_vain(name, stopping));
        self.each_stop(scope, |planner, name, stopping| {
            if let Some(family) = planner.seen.families.get(&stopping.instance.id) {
                planner.advance_stop(name, stopping, family);
            }
            true
        });
    }

    fn advance_stop(&mut self, name: &Name, stopping: &mut Stopping, family: &Family) {
        let (now, id, rule) = (self.now.at, stopping.instance.id, stopping.instance.stop);
        let of_external = self.external(name).filter(|_| stopping.instance.external);
        match stopping.phase {
            StopPhase::Queued
                if stopping.reason.is_on_purpose()
                    && (self.is_looking_at_a_successor()
                        || self.serves_a_migration(name)
                        || self.serves_during_build(name)
                        || self.is_shutting_components_down(name)) =>
            {
                return;
            }
            StopPhase::Queued
                if self.has_later_ones_stopping(name)
                    || self.has_removed_dependent_stopping(name, &stopping.instance) => {}
            StopPhase::Queued
                if of_external.is_some_and(|(_, external)| external.control(Verb::Stop).is_some()) =>
            {
                stopping.job = of_external
                    .and_then(|(context, external)| self.control(context, external, Verb::Stop, false));
                stopping.phase = StopPhase::Signalled { at: now };
            }
            StopPhase::Signalled { .. } if stopping.job.is_some() => return,
            // A PID from a file is not proof enough to kill by.
            StopPhase::Signalled { at }
                if now >= at + rule.timeout && of_external.is_some_and(|(_, it)| it.matching.is_none()) =>
            {
                return self.unstoppable(name, &family.everyone(), "its stop command");
            }
            // Only the exit recorder is left, and nobody needs its record any more.
            StopPhase::Queued | StopPhase::Signalled { .. } if family.members.is_empty() => {
                self.signal(id, family.everyone(), Signal::KILL);
            }
            // The phase moves on only once the signal is out, so a kill in between cannot lose it.
            StopPhase::Queued => self.signal_next(stopping, family),
            StopPhase::Signalled { at } if now < at + rule.timeout => {
                let is_at_work = |it| family.members.contains(it) && stopping.signalled.contains(it);
                let waits = !stopping.awaited.is_empty() && stopping.awaited.iter().all(is_at_work);
                if !waits && !left_out(stopping, family).is_empty() {
                    self.signal_next(stopping, family);
                }
            }
            StopPhase::Signalled { .. } if !left_out(stopping, family).is_empty() => {
                stopping.phase = StopPhase::SignalledAll { at: now };
                self.signal(id, left_out(stopping, family), rule.signal);
            }
            StopPhase::SignalledAll { at }
                if now < at + StopRule::LAST_MOMENT && !family.members.is_empty() => {}
            StopPhase::SignalledAll { .. } if family.members.is_empty() => {
                self.signal(id, family.everyone(), Signal::KILL)
            }
            StopPhase::Signalled { .. } | StopPhase::SignalledAll { .. } | StopPhase::Releasing { .. } => {
                stopping.phase = StopPhase::Killed { at: now };
                self.emit(name, EventKind::Kill { instance: id, waited: rule.timeout });
                self.signal(id, family.everyone(), Signal::KILL);
            }
            StopPhase::Killed { at } => {
                self.signal(id, family.everyone(), Signal::KILL);
                if now >= at + KILL_TIMEOUT && self.seen.killed.contains(&id) {
                    return self.unstoppable(name, &family.everyone(), "SIGKILL");
                }
            }
        }
        self.plan.linger = true;
    }

    /// Sends the stop signal to those whose turn it is.
    fn signal_next(&mut self, stopping: &mut Stopping, family: &Family) {
        let (id, rule) = (stopping.instance.id, stopping.instance.stop);
        let mut targets = family.members.clone();
        if rule.target == StopTarget::Main && rule.signal != Signal::KILL {
            let Some(tree) = self.process_tree(id, family) else { return };
            let already = [&stopping.signalled[..], &stopping.left_to_script].concat();
            let next = tree.next_to_stop(family.leader, &already, rule.signal);
            stopping.left_to_script.extend(next.left_to_script);
            stopping.awaited.retain(|it| family.members.contains(it) && stopping.signalled.contains(it));
            stopping.awaited.extend(next.awaited);
            targets = next.signalled;
        }
        if !targets.is_empty() {
            stopping.members = family.members.iter().copied().take(MOST_REMEMBERED).collect();
            self.signal(id, targets, rule.signal);
            // A stopped process handles no signal until it runs again, and its parent would wait for it.
            self.signal(id, family.members.clone(), Signal::CONT);
        }
    }

    /// `None` until it has been looked at. A lone process needs no look.
    fn process_tree(&mut self, id: Mark, family: &Family) -> Option<ProcessTree> {
        if let [only] = family.members[..] {
            return Some(ProcessTree { members: vec![Member::plain(only)] });
        }
        self.ask(Question::ProcessTree(id), |answers| answers.current_look.process_trees.get(&id).cloned())
    }

    fn unstoppable(&mut self, name: &Name, processes: &[ProcessId], outlived: &str) {
        let pids: Vec<_> = processes.iter().take(5).map(|process| process.pid.to_string()).collect();
        let detail = format!(
            "{} outlived {outlived} (pid {})",
            text::count(processes.len(), "process"),
            pids.join(", ")
        );
        let fault = Fault::new(Kind::StopFailed, detail);
        self.find(name, fault.clone());
        self.open(name, Topic::Outage, fault);
        self.page_about_service(name, "it cannot be stopped, so no new copy is started", "status");
    }

    /// The processes are gone. Returns whether their port is still worth waiting for.
    fn awaits_port(&mut self, name: &Name, stopping: &mut Stopping) -> bool {
        let now = self.now.at;
        let since = if let StopPhase::Releasing { at } = stopping.phase { at } else { now };
        let listener = stopping.instance.port.and_then(|port| self.seen.ports.get(&port));
        if listener == Some(&Listener::Unknown) && now < since + PORT_TIMEOUT {
            stopping.phase = StopPhase::Releasing { at: since };
            self.plan.linger = true;
            return true;
        }
        if stopping.phase != StopPhase::Queued {
            self.emit(name, EventKind::Stopped { instance: stopping.instance.id });
        }
        if self.record(name).run == Run::Stopped {
            self.close(name, &Topic::Outage);
        }
        false
    }

    pub(in crate::plan) fn signal(&mut self, family: Mark, processes: Vec<ProcessId>, signal: Signal) {
        self.plan.actions.push(Action::Signal { family, processes, signal });
    }

    /// A tick that was killed could not end its probes. No probe may run for longer than a tick.
    pub(in crate::plan) fn kill_abandoned_probes(&mut self) {
        for (&id, family) in self.seen.families.range(self.config.owner(Purpose::Probe).marks()) {
            if family.age > self.config.tick_timeout {
                self.signal(id, family.everyone(), Signal::KILL);
            }
        }
    }
}

/// The members that a stop from the top down has yet to signal. With nobody on record as signalled, the stop was begun
/// by a stop command or by a release that signalled everybody, and none is left out.
fn left_out(stopping: &Stopping, family: &Family) -> Vec<ProcessId> {
    if stopping.instance.stop.target == StopTarget::Family || stopping.signalled.is_empty() {
        return Vec::new();
    }
    family.members.iter().copied().filter(|member| !stopping.signalled.contains(member)).collect()
}
