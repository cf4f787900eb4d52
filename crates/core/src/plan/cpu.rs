//! `cpu.max`: compares a family's CPU time with that at an earlier look.

use crate::config::context::ServiceContext;
use crate::model::copy::Instance;
use crate::model::cpu::{CpuShare, CpuTally};
use crate::model::finding::{Fault, Kind};
use crate::model::time::Span;
use crate::model::volatile::InstanceHealth;
use crate::plan::health::{self, HealthVerdict};
use crate::plan::turn::Turn;

/// The kernel counts in hundredths of a second, so a much shorter time says nothing.
const SHORTEST_WINDOW: Span = Span::millis(500);

/// A service that is over its limit still does its work, so it counts as well until it is restarted.
pub(super) fn follow(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    used: Span,
    tally: &mut InstanceHealth,
) -> HealthVerdict {
    let Some((max, max_for)) = context.service.cpu.and_then(|it| Some((it.max?, it.max_for))) else {
        tally.cpu = None;
        return HealthVerdict::Well;
    };
    let (now, max_for) = (turn.clock.awake(), turn.config.time_over_limit(max_for));
    let cpu = tally.cpu.get_or_insert(CpuTally { at: now, used, over_since: None, excess: None });
    if now - cpu.at >= SHORTEST_WINDOW {
        let share = CpuShare::of(used - cpu.used, now - cpu.at);
        // A start may take all that it can get.
        let is_over = share > max && !health::is_in_grace(turn, context, instance);
        let excess = is_over
            .then(|| Fault::new(Kind::CpuLimit, format!("it uses {share} of a core, and max is {max}")));
        *cpu = CpuTally { at: now, used, over_since: is_over.then(|| cpu.over_since.unwrap_or(now)), excess };
    }
    let Some((since, fault)) = cpu.over_since.zip(cpu.excess.clone()) else { return HealthVerdict::Well };
    if cpu.at - since >= max_for {
        return HealthVerdict::Failed(fault);
    }
    // So it does not get stable, and repeats use up its budget.
    tally.last_unwell = Some(turn.now);
    turn.list_finding(context.name, fault);
    HealthVerdict::Well
}
