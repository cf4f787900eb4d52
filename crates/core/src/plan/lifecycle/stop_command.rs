//! `stop_command`: the first step of a stop, for a program that a signal does not reach.

use super::stop::tree_for_stop;
use crate::config::context::stop_command_for;
use crate::model::copy::{Instance, Stopping};
use crate::model::job::Work;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::stop::StopPhase;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// It also runs after a crash, since a container outlives a `docker run` that is killed.
pub(super) fn is_needed(view: &View<'_>, name: &Name, instance: &Instance) -> bool {
    let has_left_nothing =
        matches!(view.seen.exits.get(&instance.id), Some(Exit::Code(0) | Exit::StoppedBySystemd));
    instance.leader.is_some_and(|leader| leader.boot == view.clock.reading.boot)
        && (view.is_alive(instance) || !has_left_nothing)
        && stop_command_for(view.context(name), instance).is_some()
}

/// Whether the stop has yet to run it.
pub(super) fn is_due(stop: &Stopping) -> bool {
    stop.progress.phase == StopPhase::Queued && stop.instance.has_stop_command
}

pub(super) fn begin(turn: &mut Turn<'_>, name: &Name, stop: &mut Stopping) {
    let (id, timeout) = (stop.instance.id, stop.instance.stop.command_timeout());
    let Some(command) = stop_command_for(turn.context(name), &stop.instance) else {
        stop.instance.has_stop_command = false;
        stop.job.cancel(turn);
        return;
    };
    let mut program = None;
    if let Some((family, main)) = turn.seen.families.get(&id).and_then(|it| Some((it, it.leader?))) {
        let Some(tree) = tree_for_stop(turn, id, family) else { return };
        program = Some(tree.program_pid(main));
    }
    stop.job.start(turn, Terms::ONCE, Work::StopCommand { service: name.clone(), command, program }, timeout);
    stop.progress.phase = StopPhase::Asked { until: turn.now + timeout };
}

/// After a command that has failed, the signal goes out at once.
pub(super) fn collect(turn: &mut Turn<'_>, name: &Name, stop: &mut Stopping) {
    match stop.job.poll(turn, Terms::ONCE) {
        JobStatus::Running | JobStatus::Done(_) => {}
        JobStatus::Due | JobStatus::Outdated => begin(turn, name, stop),
        JobStatus::Failed(output) => {
            // After a crash there may well have been nothing to stop.
            if turn.is_alive(&stop.instance) || stop.reason.is_on_purpose() {
                turn.warn(name, format!("its `stop_command` {}", output.summary()));
            }
            stop.progress.phase = StopPhase::Asked { until: turn.now };
        }
    }
}
