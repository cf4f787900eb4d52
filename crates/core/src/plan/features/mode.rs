//! Switches copies between their modes: build while the old mode serves, then restart, or go back.
//!
//! A mode that was started is kept only once an instance has run well in it. A failed switch costs no budget.

use std::collections::BTreeMap;

use crate::config::context::{DEFAULT_MODE, ServiceContext};
use crate::model::copy::Run;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::mode::{ModePhase, ModeSwitch};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::rollout::RolloutCause;
use crate::model::time::{Span, TimeLimit};
use crate::plan::dependencies;
use crate::plan::facts::{Fact, FactList};
use crate::plan::features::Machine;
use crate::plan::health::PROOF;
use crate::plan::lifecycle::{Asker, Claim, Remark, Want};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub struct ModeMachine<'s>(pub &'s mut Option<ModeSwitch>);

/// Returns the id of the switch. `copies` all have the mode `to`.
pub fn request(
    own: &mut Option<ModeSwitch>,
    turn: &mut Turn<'_>,
    to: &Name,
    copies: &[Name],
) -> Result<u64, Problem> {
    if let Some(switch) = own.as_ref().filter(|switch| switch.phase != ModePhase::Ended) {
        if switch.to == *to && copies.iter().all(|name| switch.from.contains_key(name)) {
            return Ok(switch.id);
        }
        return Err(Problem::bad(format!("a switch to {} is under way", switch.to))
            .hint("try again when it has ended"));
    }
    let mut despite_pause = false;
    for name in copies {
        despite_pause |= turn
            .may(name, Asker::ChoiceOfMode)
            .map_err(|denial| denial.problem(format!("switch {name} to {to}")))?
            .despite_pause;
    }
    // One that is in the mode already takes part only to have its build brought up to date.
    let has_work = |it: &ServiceContext<'_>| {
        !is_in_mode(*it, to) || (it.build().is_some() && it.service.deployment.is_none())
    };
    let changing = Vec::from_iter(copies.iter().filter_map(|name| turn.context(name)).filter(has_work));
    for context in &changing {
        turn.emit(context.name, EventKind::Request { command: format!("switch to the mode {to}") });
    }
    let unbuilt = changing
        .iter()
        .filter(|it| it.in_mode(Some(to)).build().is_some())
        .map(|it| it.name.clone())
        .collect();
    let id = own.as_ref().map_or(1, |last| last.id.saturating_add(1));
    let from = changing.iter().map(|it| (it.name.clone(), turn.chosen_mode(it.name).cloned())).collect();
    let mut services = BTreeMap::<Name, usize>::new();
    copies.iter().for_each(|it| *services.entry(turn.config.service_of(it).clone()).or_default() += 1);
    services.retain(|service, count| turn.config.copies_of(service).len() == *count);
    *own = Some(ModeSwitch {
        id,
        to: to.clone(),
        from,
        services,
        phase: ModePhase::Building { unbuilt },
        despite_pause,
        failure: None,
        output: String::new(),
    });
    Ok(id)
}

fn is_in_mode(context: ServiceContext<'_>, mode: &Name) -> bool {
    context.mode.map(|(name, _)| name) == context.in_mode(Some(mode)).mode.map(|(name, _)| name)
}

impl Machine for ModeMachine<'_> {
    fn facts(&self, _: &View<'_>) -> FactList {
        let Some(switch) = self.0.as_ref() else { return Vec::new() };
        let about = |name: &Name| match &switch.phase {
            ModePhase::Building { unbuilt } if unbuilt.contains(name) => {
                vec![Fact::Claim(Claim::Mode), Fact::AtWork, Fact::NeedsBuild(switch.to.clone())]
            }
            ModePhase::Building { .. } => vec![Fact::Claim(Claim::Mode), Fact::AtWork],
            ModePhase::Starting { .. } => vec![Fact::Claim(Claim::Mode), Fact::AtWork, Fact::OnTrial],
            ModePhase::Ended => Vec::new(),
        };
        switch.from.keys().flat_map(|name| about(name).into_iter().map(|fact| (name.clone(), fact))).collect()
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        let Some(switch) = self.0.as_mut().filter(|it| it.phase != ModePhase::Ended) else { return };
        take_in_new_copies(turn, switch);
        if switch.from.keys().any(|it| turn.config.services.contains_key(it) && !turn.scope.covers(it)) {
            return;
        }
        let copies = Vec::from_iter(
            switch.from.keys().filter_map(|name| Some(turn.context(name)?.in_mode(Some(&switch.to)))),
        );
        match &mut switch.phase {
            ModePhase::Building { .. }
                if !copies.iter().all(|it| {
                    switch.to.as_str() == DEFAULT_MODE || it.service.modes.contains_key(&switch.to)
                }) =>
            {
                end(turn, switch, Some("the mode was removed from the config".into()));
            }
            ModePhase::Building { unbuilt } => {
                unbuilt.retain(|name| copies.iter().any(|it| it.name == name && it.build().is_some()));
                if unbuilt.is_empty() {
                    restart(turn, switch, &copies);
                }
            }
            ModePhase::Starting { limit } => {
                // Time spent waiting for a dependency or a build counts against no limit.
                if copies.iter().any(|it| {
                    dependencies::is_one_coming(turn, it.name) || turn.is_claimed(it.name, Claim::Build)
                }) {
                    return limit.clear();
                }
                let patience = |it: &ServiceContext<'_>| {
                    it.service.startup_grace + it.service.stop_rule().timeout + it.service.preflight_timeout
                };
                limit.start(
                    turn.clock,
                    copies
                        .iter()
                        .map(patience)
                        .fold(turn.config.interval.times(5).max(Span::mins(3)), |total, it| total + it),
                );
                let is_late = turn.is_over(*limit);
                match copies
                    .iter()
                    .find_map(|&context| Some((context.name, obstacle_to_start(turn, context)?)))
                {
                    None => end(turn, switch, None),
                    Some((name, Some(cause))) => go_back(turn, switch, name, &cause),
                    Some((name, None)) if is_late => {
                        go_back(turn, switch, name, "it did not become healthy in time")
                    }
                    Some((_, None)) => {}
                }
            }
            ModePhase::Ended => {}
        }
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        let Some(switch) = self.0.as_mut() else { return };
        let is_own = |copy: &Name| switch.from.contains_key(copy);
        match (notice, &mut switch.phase) {
            (Notice::Renamed { old, new, old_service }, phase) => {
                super::move_entry(&mut switch.services, old_service, turn.config.service_of(new));
                if let ModePhase::Building { unbuilt } = phase
                    && unbuilt.remove(old)
                {
                    unbuilt.insert(new.clone());
                }
                super::move_entry(&mut switch.from, old, new);
            }
            (Notice::Rebooted, ModePhase::Starting { limit }) => limit.clear(),
            (Notice::FailedOnTrial { copy, cause }, ModePhase::Starting { .. }) if is_own(copy) => {
                go_back(turn, switch, copy, cause)
            }
            (Notice::Cancelled { copy, claim: Claim::Mode, why }, ModePhase::Starting { .. }) => {
                go_back(turn, switch, copy, why)
            }
            (Notice::Cancelled { claim: Claim::Mode, why, .. }, ModePhase::Building { .. }) => {
                end(turn, switch, Some((*why).to_owned()))
            }
            (
                Notice::BuildEnded { service, mode: Some(mode), failure, .. },
                ModePhase::Building { unbuilt },
            ) if *mode == switch.to => {
                let was_awaited =
                    unbuilt.extract_if(.., |copy| turn.config.service_of(copy) == service).count() > 0;
                if let Some(output) = failure.as_ref().filter(|_| was_awaited) {
                    switch.output = output.tail();
                    end(turn, switch, Some(format!("the build {}", output.summary())));
                }
                turn.linger();
            }
            _ => {}
        }
    }
}

/// A copy that is added during a switch of its service goes where the others go, and back with them.
fn take_in_new_copies(view: &View<'_>, switch: &mut ModeSwitch) {
    for (service, count) in &mut switch.services {
        let copies = view.config.copies_of(service);
        for new in copies.iter().skip(std::mem::replace(count, copies.len())) {
            let from = match switch.phase {
                ModePhase::Building { .. } => Some(view.chosen_mode(new).cloned()),
                _ => copies.iter().find_map(|it| switch.from.get(it)).cloned(),
            };
            switch.from.extend(from.map(|mode| (new.clone(), mode)));
        }
    }
}

fn restart(turn: &mut Turn<'_>, switch: &mut ModeSwitch, copies: &[ServiceContext<'_>]) {
    if let Some(obstacle) = copies.iter().find_map(|it| obstacle_to_restart(turn, it.name, switch)) {
        return end(turn, switch, Some(format!("{obstacle}, and was left as it is")));
    }
    if copies.iter().any(|it| turn.instance(it.name).is_some() && dependencies::is_one_coming(turn, it.name))
    {
        return;
    }
    switch.phase = ModePhase::Starting { limit: TimeLimit::default() };
    for context in copies {
        let name = context.name;
        let runs_newest = turn.context(name).is_some_and(|it| is_in_mode(it, &switch.to))
            && turn.instance(name).is_some_and(|it| it.spec == context.spec())
            && !turn.facts.awaits_rollout(name, RolloutCause::Build);
        if runs_newest {
            switch.from.remove(name);
        } else {
            turn.tell(name, Remark::SetMode(Some(switch.to.clone())));
            restart_in_mode(turn, name, Reason::Mode { mode: switch.to.clone() });
        }
    }
    turn.step_again();
}

/// A copy that is denied takes its mode at its next start.
fn restart_in_mode(turn: &mut Turn<'_>, name: &Name, reason: Reason) {
    if let Ok(permit) = turn.may(name, Asker::Mode) {
        turn.request(
            permit,
            if turn.instance(name).is_some() { Want::Restart } else { Want::FreshStart },
            reason,
        );
    }
}

fn go_back(turn: &mut Turn<'_>, switch: &mut ModeSwitch, culprit: &Name, cause: &str) {
    for (name, mode) in &switch.from {
        let Some(context) = turn.context(name).map(|it| it.in_mode(mode.as_ref())) else { continue };
        turn.tell(name, Remark::SetMode(mode.clone()));
        // One that was left running in the old mode needs no restart to go back to it.
        if !turn.living_instance(name).is_some_and(|it| it.spec == context.spec() && turn.was_healthy(it)) {
            restart_in_mode(turn, name, Reason::ModeFailed { mode: switch.to.clone() });
        }
    }
    end(turn, switch, Some(format!("{culprit} did not start in that mode: {cause}")));
    turn.linger();
}

fn end(turn: &mut Turn<'_>, switch: &mut ModeSwitch, failure: Option<String>) {
    for name in switch.from.keys() {
        let at_next_start = failure.is_none() && turn.instance(name).is_none();
        turn.emit(
            name,
            EventKind::ModeEnded { mode: switch.to.clone(), failure: failure.clone(), at_next_start },
        );
    }
    (switch.phase, switch.failure) = (ModePhase::Ended, failure);
}

/// Why a copy cannot be restarted in its new mode. One that is down on purpose takes it at its next start.
fn obstacle_to_restart(view: &View<'_>, name: &Name, switch: &ModeSwitch) -> Option<String> {
    if view.is_stopped(name) {
        return None;
    }
    if let Err(denial) = view.may(name, if switch.despite_pause { Asker::Mode } else { Asker::WaitingMode }) {
        return Some(format!("{name} {}", denial.condition()));
    }
    let stuck = dependencies::stuck(view, name)
        .find(|other| view.instance(name).is_some() || !view.is_stopped(other))?;
    Some(format!("{name} depends on {stuck}, which is down"))
}

/// `Some` if the copy is not up yet, with the cause if it never will be.
fn obstacle_to_start(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<Option<String>> {
    match &turn.copy(context.name).run {
        Run::Running(it) => {
            turn.wake_at(it.started + PROOF);
            let is_proven = context.service.is_probed() || turn.now - it.started >= PROOF;
            (!(is_proven && it.spec == context.spec() && turn.is_alive(it) && turn.was_healthy(it)))
                .then_some(None)
        }
        Run::Idle | Run::Stopped | Run::Exited { .. } => None,
        Run::Due { .. } if context.lacks_release() => None,
        // A mode that has not run is not kept, unless the service is down on purpose.
        Run::Due { .. } if let Some(other) = dependencies::stuck(turn, context.name).next() => {
            (!turn.is_stopped(other)).then(|| Some(format!("{other}, which it depends on, is down")))
        }
        Run::Blocked { fault, .. } => Some(Some(fault.detail.clone())),
        Run::Due { .. }
        | Run::Preflight { .. }
        | Run::AwaitingExternalStart { .. }
        | Run::Held
        | Run::GaveUp { .. } => Some(None),
    }
}
