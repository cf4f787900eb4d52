//! `update status`, for people.

use crate::cli::output::{self, or_dash};
use crate::engine::update::SourceCheck;
use crate::files::zone;
use crate::report::update_status::{AttemptView, UpdateStatus};

fn short(rev: &str) -> String {
    rev.chars().take(12).collect()
}

pub(super) fn print_check(SourceCheck { service, active_rev, source_rev, newer, rejected }: &SourceCheck) {
    let active = active_rev.as_deref().map_or("no release".into(), short);
    let earlier =
        if *rejected { "; it has failed or was left before, so `poll` does not install it" } else { "" };
    output::line(match newer {
        true => format!(
            "{service}: the source has a newer revision, {}, and {active} is active{earlier}",
            short(source_rev)
        ),
        false => format!("{service}: up to date at {active}"),
    });
}

pub(super) fn print(status: &UpdateStatus) {
    output::line(format!("{}: {}", status.service, status.state));
    if status.slots.is_empty() {
        output::line("no release is installed; run `tickwarden update start`");
    } else {
        output::line("");
        let rows = status.slots.iter().map(|slot| {
            let condition =
                slot.damage.as_ref().map_or("intact".into(), |damage| format!("damaged: {damage}"));
            [
                slot.slot.to_string(),
                slot.role.to_string(),
                short(&slot.rev),
                or_dash(slot.version.as_ref()),
                or_dash(slot.port),
                condition,
            ]
        });
        output::table(["SLOT", "ROLE", "REVISION", "VERSION", "PORT", "CONDITION"], rows);
    }
    if status.members.len() > 1 {
        let rows =
            status.members.iter().map(|it| [it.name.to_string(), or_dash(it.rev.as_deref().map(short))]);
        output::section(["MEMBER", "REVISION"], rows);
    }
    let rows = status.snapshots.iter().map(|it| {
        [it.attempt.to_string(), or_dash(it.rev.as_deref().map(short)), it.dir.display().to_string()]
    });
    output::section(["BEFORE UPDATE", "DATA OF", "SNAPSHOT"], rows);
    if let Some(it) = &status.candidate {
        let held = if it.held { "; it waits for `tickwarden update validate`" } else { "" };
        output::line(format!(
            "\ncandidate: {} in slot {}, on port {}{held}",
            short(&it.rev),
            it.slot,
            or_dash(it.port)
        ));
    }
    if let Some(dir) = &status.kept_dir {
        output::line(format!("\ndata from earlier releases is kept in {}", dir.display()));
    }
    if let Some(attempt) = &status.attempt {
        print_attempt(attempt);
    }
    if let Some(queued) = &status.queued {
        output::line(format!(
            "\nqueued: {} {} ({}){}",
            queued.action,
            queued.id,
            queued.rev.as_deref().unwrap_or("the newest revision"),
            queued.scheduled_for.map(|at| format!(", not before {}", zone::local(at))).unwrap_or_default()
        ));
    }
    if status.history.len() > 1 {
        output::line("");
        let rows = status.history.iter().map(|past| {
            let rev = or_dash(past.target_rev.as_deref().map(short));
            [
                past.id.to_string(),
                zone::local(past.started_at),
                past.action.to_string(),
                rev,
                past.state.to_string(),
                past.target_subject.clone().unwrap_or_default(),
            ]
        });
        output::table(["ID", "STARTED", "ACTION", "REVISION", "RESULT", "COMMIT"], rows);
    }
}

fn print_attempt(attempt: &AttemptView) {
    output::line(format!("\n{} {} ({})", attempt.action, attempt.id, attempt.reason));
    let target = attempt
        .target_rev
        .as_ref()
        .map(|rev| format!("{} in slot {}", short(rev), or_dash(attempt.target_slot)));
    let facts = [
        ("phase", attempt.ended_at.is_none().then(|| attempt.phase.to_string())),
        ("target", target),
        ("commit", attempt.target_subject.clone()),
        ("mode", attempt.decision.as_ref().map(|decision| format!("{}: {}", decision.way, decision.why))),
        ("started", Some(zone::local(attempt.started_at))),
        ("planned", attempt.planned_reason.clone()),
        ("not before", attempt.scheduled_for.map(zone::local)),
        ("deadline", attempt.deadline_at.map(zone::local)),
        ("validated", attempt.validated_at.map(zone::local)),
        (
            "promoted",
            attempt
                .promoted
                .iter()
                .map(|path| path.display().to_string())
                .reduce(|all, path| format!("{all}, {path}")),
        ),
        ("restored", attempt.restored_slot.map(|slot| format!("slot {slot}"))),
        ("result", attempt.summary.clone().or(attempt.failure.clone())),
    ];
    output::facts(facts);
    output::quoted(attempt.output.as_deref().unwrap_or_default());
    let rows = attempt.components.iter().map(|it| {
        let [before, after] = [(&it.version_before, it.slot_before), (&it.version_after, it.slot_after)].map(
            |(version, slot)| {
                or_dash(version.as_ref().zip(slot).map(|(version, slot)| format!("{version} in {slot}")))
            },
        );
        let failure = it
            .failed_stage
            .zip(it.failure_kind)
            .zip(it.error.as_ref())
            .map(|((stage, kind), error)| format!("{kind} failure: {stage} {error}"));
        [it.name.to_string(), it.result.to_string(), before, after, failure.unwrap_or_default()]
    });
    output::section(["COMPONENT", "RESULT", "BEFORE", "AFTER", "NOTE"], rows);
}
