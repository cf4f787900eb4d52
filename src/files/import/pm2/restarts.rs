//! When pm2 starts, restarts and stops an app.

use super::super::draft::{self, Draft};
use super::settings::Settings;
use crate::config::service::Policy;
use crate::model::size::Size;
use crate::model::time::Span;

const USUAL_RESTARTS: u64 = 16;
const LONGEST_BACKOFF: Span = Span::secs(15);

pub fn fill(settings: &mut Settings, draft: &mut Draft) {
    let policy = policy(settings, draft);
    fill_times(settings, draft, policy);
    let most = settings.nonzero("max_restarts");
    let short = settings.span("min_uptime", &mut draft.notes);
    let delay = settings.span("restart_delay", &mut draft.notes).map(|it| ("restart_delay", it, it));
    let growing = settings.span("exp_backoff_restart_delay", &mut draft.notes);
    let delay = growing.map(|it| ("exp_backoff_restart_delay", it, it.max(LONGEST_BACKOFF))).or(delay);
    if policy != Policy::Never {
        if most.is_some() || short.is_some() {
            let most = most.and_then(|it| it.parse::<f64>().ok()).map_or(USUAL_RESTARTS, |it| it as u64);
            draft.set_patience("max_restarts", most, short.unwrap_or(Span::secs(1)));
        }
        if let Some((name, first, longest)) = delay {
            draft.set(name, "backoff", first.to_string());
            draft.set(name, "max_backoff", longest.to_string());
            draft.notes.changed(format!(
                "`{name}` holds from the second restart on, and a clean exit counts as a crash; for a job, use `schedule`"
            ));
        }
    }
    draft.set_policy(policy);
    fill_memory(settings, draft);
    fill_stop(settings, draft);
}

fn policy(settings: &mut Settings, draft: &mut Draft) -> Policy {
    let codes = match settings.take("stop_exit_codes") {
        Some(serde_json::Value::Array(codes)) => codes,
        // pm2 loses a bare 0.
        code => Vec::from_iter(code.filter(|it| *it != 0)),
    };
    if settings.is_off("autorestart") {
        return Policy::Never;
    }
    let (zeros, others): (Vec<_>, Vec<_>) = codes.into_iter().partition(|it| *it == 0 || it == "0");
    if !others.is_empty() {
        draft
            .notes
            .leave_out("stop_exit_codes", "with restart = \"on-failure\", only an exit with 0 keeps it down");
    }
    if zeros.is_empty() { Policy::Always } else { Policy::OnFailure }
}

/// An app that ends and has `cron_restart` is pm2's way to write a job.
fn fill_times(settings: &mut Settings, draft: &mut Draft, policy: Policy) {
    let waits = settings.is_off("autostart");
    let pattern = settings.text("cron_restart").filter(|it| it != "0").map(|it| with_both_days(&it));
    if pattern.as_ref().is_some_and(|it| it.contains('?')) {
        draft
            .notes
            .changed("a `?` in `cron_restart` now means any value, and not the time at which pm2 started");
    }
    match pattern {
        Some(pattern) if waits && policy != Policy::Always => {
            draft.set("cron_restart", "schedule", pattern);
            return;
        }
        Some(pattern) => {
            draft.set("cron_restart", "restart_at", pattern);
            if policy != Policy::Always {
                draft.put("task", true);
                draft.notes.comment(
                    "it runs at the start and at its times, as under pm2; `schedule` leaves the start out",
                );
            } else if waits {
                draft.notes.changed("`cron_restart` no longer starts it while it is stopped");
            }
        }
        None => {}
    }
    if waits {
        draft.put("autostart", false);
    }
}

/// pm2 asks for both the day of the month and that of the week, where cron takes either. A `+` says so.
fn with_both_days(pattern: &str) -> String {
    match &Vec::from_iter(pattern.split_whitespace())[..] {
        [start @ .., day, month, weekday]
            if !day.starts_with(['*', '?']) && !weekday.starts_with(['*', '?', '+']) =>
        {
            format!("{} {day} {month} +{weekday}", start.join(" "))
        }
        _ => pattern.to_owned(),
    }
}

fn fill_memory(settings: &mut Settings, draft: &mut Draft) {
    let Some(size) = settings.nonzero("max_memory_restart") else { return };
    let bytes = size.parse::<f64>().ok().map(|it| draft::size(Size(it as u64)));
    draft.set("max_memory_restart", "memory.max", bytes.unwrap_or(size));
    if draft.has("memory.max") {
        draft.put("memory.max_of", "main");
        // A `memory` table would otherwise restart it for the host's sake too.
        draft.put("memory.host_low", toml_edit::Array::new());
    }
}

fn fill_stop(settings: &mut Settings, draft: &mut Draft) {
    draft.put("stop_signal", "INT");
    if !settings.is_off("treekill") {
        draft.put("stop_target", "family");
    } else {
        draft
            .notes
            .changed("with `treekill` off its children outlived a stop; now only those named in `spare` do");
    }
    if let Some(timeout) = settings.span("kill_timeout", &mut draft.notes) {
        draft.set("kill_timeout", "stop_timeout", timeout.to_string());
    }
}
