//! Wake-ups between the ticks: at a deadline or for no reason, and lost, doubled or killed.

use std::collections::BTreeMap;

use tickwarden_judge::Verdict;

use super::host::Host;
use super::{require, run_until_at_rest};
use crate::model::event::EventKind;
use crate::model::finding::Kind;
use crate::model::mark::Mark;
use crate::model::reason::Reason;
use crate::model::time::Span;
use crate::plan::{Plan, Scope};

/// `last` is the last plan of the command before.
pub fn between_ticks(host: &mut Host, mut last: Plan) -> Verdict {
    // None of them is a lost one, and two are a doubled one.
    for _ in 0..host.dice.below(3) {
        let pause = last
            .wake_at
            .map(|at| at - host.world.state.clock.at)
            .filter(|&pause| pause <= Span::secs(10) && host.dice.one_in(2));
        host.let_time_pass(pause.unwrap_or(Span::millis(20)))?;
        last = wake(host)?;
    }
    Ok(())
}

fn wake(host: &mut Host) -> Result<Plan, String> {
    host.tell("a wake-up");
    host.look();
    let (mut probes, before) = (std::mem::take(&mut host.world.seen.probes), failures(host));
    let mut accepted = std::mem::take(&mut host.world.seen.accepted);
    let scope = host.world.plan(|planner| planner.scope_of_wakeup()).0;
    let Some(first) = run_until_at_rest(host, &scope)? else { return Ok(Plan::default()) };
    probes.retain(|id, _| first.probes.contains(id));
    accepted.retain(|id, _| first.probes.contains(id));
    (host.world.seen.probes, host.world.seen.accepted) = (probes, accepted);
    let Some(last) = run_until_at_rest(host, &scope)? else { return Ok(Plan::default()) };
    // Only an update or a rollout has a healthy instance probed between ticks.
    require(
        failures(host).iter().all(|(id, count)| *count <= before.get(id).copied().unwrap_or(0).max(1)),
        || "a wake-up counts a second failure".into(),
    )?;
    require_nothing_due(host, &scope).map(|()| last)
}

fn failures(host: &Host) -> BTreeMap<Mark, u32> {
    host.world.volatile.instances.iter().map(|(id, tally)| (*id, tally.failures)).collect()
}

/// A look at every service finds no death, no ended backoff and no overdue stop that the wake-up has left out.
fn require_nothing_due(host: &mut Host, scope: &Scope) -> Verdict {
    let (everyone, first) = (
        Scope::Only(
            host.world
                .config
                .services
                .keys()
                .filter(|it| host.world.state.copies.contains_key(*it))
                .cloned()
                .collect(),
        ),
        host.world.events.len(),
    );
    host.look();
    let plan = host.world.plan(|planner| planner.recover(&everyone)).1;
    host.carry_out(plan)?;
    for (_, event) in host.world.events[first..].iter().filter(|(_, event)| !scope.covers(&event.subject)) {
        let was_due = match &event.what {
            EventKind::Start { reason: Reason::Failure(_), .. }
            | EventKind::Kill { .. }
            | EventKind::UpdateEnded { .. } => true,
            EventKind::Finding(fault) => fault.kind == Kind::Dead,
            _ => false,
        };
        require(!was_due, || {
            format!("the wake-up has left this to the tick: {}: {}", event.subject, event.what)
        })?;
    }
    Ok(())
}
