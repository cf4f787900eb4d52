//! The config file, and settings that are each valid but cannot work together.

use std::os::unix::fs::MetadataExt;

use super::{DoctorProbe, Exam, Fix};
use crate::config::alert::Transport;
use crate::config::secret::Secret;
use crate::config::service::{Policy, Service};
use crate::foreign;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::model::timer::Timer;
use crate::os::host;

pub fn probes(exam: &Exam<'_>) -> Vec<DoctorProbe> {
    let config = &exam.workspace.config;
    let period = exam.timer.as_ref().map_or(config.interval, Timer::period);
    let mut clashes = Vec::new();
    for (name, service) in &config.services {
        of_service(exam, name, service, period, &mut clashes);
    }
    if exam.timer.as_ref().is_some_and(|timer| !crate::os::timer::has_additions(timer)) {
        for (name, channel) in &config.channels {
            if channel.secrets().iter().any(|secret| matches!(secret, Secret::Env(_))) {
                let detail = "it takes a secret from a variable, and the installed timer passes none";
                clashes.push(DoctorProbe::fail(
                    format!("settings.{name}"),
                    detail,
                    "use `token_file` or `url_file`",
                ));
            }
        }
    }
    if clashes.is_empty() {
        clashes.push(DoctorProbe::pass("settings", "they work together"));
    }
    clashes.insert(0, file(exam));
    if let Err(Problem { message, hint, .. }) = exam.workspace.refuse_second_supervisor() {
        clashes.push(DoctorProbe::fail("supervisor", message, hint.unwrap_or_default()));
    }
    clashes.extend(control_plane(exam));
    clashes
}

/// What supervises the releases must not be replaced or pruned along with one of them.
fn control_plane(exam: &Exam<'_>) -> Option<DoctorProbe> {
    let config = &exam.workspace.config;
    let real = |path: &std::path::Path| host::real_path(path).unwrap_or_else(|_| path.to_owned());
    let slots: Vec<_> = config
        .contexts(None)
        .iter()
        .filter_map(|context| context.slots_dir())
        .map(|dir| real(&dir))
        .collect();
    let updates = config.services.values().filter_map(|service| service.update.as_ref());
    let hooks = updates.flat_map(|update| {
        update.on_switch.iter().chain(update.root.iter().filter_map(|root| root.restart.as_ref()))
    });
    let alerts = config.channels.values().filter_map(|channel| {
        if let Transport::Command(line) = &channel.transport { Some(line) } else { None }
    });
    let commands = hooks
        .chain(alerts)
        .chain(config.checks.values().flat_map(|check| check.commands()).map(|(_, line)| line));
    let words = commands
        .flat_map(|line| line.argv(&Default::default()))
        .flat_map(|word| shlex::split(&word).unwrap_or(vec![word]));
    let scripts = words.map(|word| config.places.dir().join(word)).filter(|path| {
        path.to_string_lossy().contains("{slot_dir}") || crate::os::host::is_executable(path).unwrap_or(false)
    });
    let mut files = [config.places.program.clone(), config.places.config.clone()]
        .into_iter()
        .chain(exam.timer.iter().map(|it| it.binary.clone()))
        .chain(scripts);
    slots.first()?;
    let is_in_slot = |path: &std::path::PathBuf| {
        path.to_string_lossy().contains("{slot_dir}") || slots.iter().any(|dir| real(path).starts_with(dir))
    };
    let verdict = files.find(is_in_slot).map_or(Ok("none of it is in a slot".into()), |path| {
        Err(format!("{} runs from a slot", path.display()))
    });
    Some(DoctorProbe::of(
        "control_plane",
        verdict,
        "keep it in the root, and let [service.NAME.update.root] promote it",
    ))
}

fn file(exam: &Exam<'_>) -> DoctorProbe {
    let path = &exam.workspace.config.places.config;
    let Some(problem) = &exam.workspace.broken else {
        return DoctorProbe::pass("config", path.display().to_string());
    };
    let probe = DoctorProbe::fail(
        "config",
        &problem.message,
        problem.hint.as_deref().unwrap_or("correct it; the doctor never edits it"),
    );
    let open_to_all =
        foreign::metadata(path).ok().filter(|file| file.uid() == host::uid() && file.mode() & 0o002 != 0);
    DoctorProbe { fix: open_to_all.map(|file| Fix::Chmod(path.clone(), file.mode() & 0o775)), ..probe }
}

fn of_service(exam: &Exam<'_>, name: &Name, service: &Service, period: Span, clashes: &mut Vec<DoctorProbe>) {
    let (config, budget) = (&exam.workspace.config, service.budget());
    let mut clash = |key: &[&str], detail: String, advice: &str| {
        let place = config.place_of(&[&["service", name.as_str()], key].concat());
        clashes.push(DoctorProbe::fail(
            format!("settings.{name}.{}", key.join(".")),
            detail,
            format!("{advice} in {place}"),
        ));
    };
    if let Some(heartbeat) = service.heartbeat.as_ref().filter(|heartbeat| heartbeat.max_age < period) {
        let detail = format!(
            "max_age is {}, but ticks come every {period}, so a shorter stall can pass unseen",
            heartbeat.max_age
        );
        clash(&["heartbeat", "max_age"], detail, "tick more often, or raise it");
    }
    if let Some(health) = &service.health {
        if health.timeout >= config.tick_timeout {
            let detail = format!(
                "the probe may take {}, but a whole tick only {}",
                health.timeout, config.tick_timeout
            );
            clash(&["health", "timeout"], detail, "raise tick_timeout, or lower it");
        } else if health.timeout > period.times(3) {
            let detail = format!(
                "the probe may take {}, and no tick runs meanwhile, though one is due every {period}",
                health.timeout
            );
            clash(&["health", "timeout"], detail, "raise the interval, or lower it");
        }
    }

    if budget.backoff.first > budget.backoff.max {
        clash(
            &["backoff"],
            format!("backoff is {}, above max_backoff ({})", budget.backoff.first, budget.backoff.max),
            "lower it",
        );
    }
    if service.stable_after < period && budget.window < period.times(budget.attempts as u64) {
        let detail = format!(
            "with ticks every {period}, crashes stop counting before the budget runs out, so nobody is ever paged"
        );
        clash(&["stable_after"], detail, "raise `window`, or raise it");
    }
    if service.restart == Policy::Never && service.retry_after.is_some() {
        clash(&["retry_after"], "a service that is never restarted never gives up".into(), "remove it");
    }
}
