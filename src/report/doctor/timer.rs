//! The timer: installed, current, enabled, firing, and outliving a logout.

use super::{DoctorProbe, Exam, Fix};
use crate::foreign;
use crate::model::name::Name;
use crate::model::process::ProcessId;
use crate::model::time::Span;
use crate::model::timer::{Level, Scheduler, Timer};
use crate::model::unit_settings;
use crate::observe::processes;
use crate::os::clock::Deadline;
use crate::os::config_path::is_same_file;
use crate::os::unit::{self, Manager, cgroup};
use crate::os::{table, timer};
use crate::report::status::Ticks;
use crate::workspace::snapshot::Snapshot;
use crate::workspace::timer::Choice;
use crate::workspace::{self, caveats};

pub fn probes(exam: &Exam<'_>) -> Vec<DoctorProbe> {
    let ticks =
        exam.snapshot.as_ref().map(|snapshot| Ticks::of(exam.workspace, snapshot, exam.timer.as_ref()));
    let firing = match ticks {
        Some(Ticks { age: Some(age), stopped: false, .. }) => {
            Ok(format!("the last tick was {} ago", age.rough()))
        }
        Some(Ticks { age: Some(age), period, .. }) => {
            Err(format!("the last tick was {} ago, and one is due every {period}", age.rough()))
        }
        _ => Err("no tick has run yet".to_owned()),
    };
    let Some(installed) = &exam.timer else {
        // A ready-made unit or the user's own scheduler is as good as ours, if it fires.
        let by_hand = exam.snapshot.as_ref().is_some_and(|snapshot| snapshot.volatile.by_hand);
        let firing = if by_hand { Err("the last tick was run by hand".into()) } else { firing };
        let verdict = firing.map(|detail| format!("not installed by tickwarden, but {detail}"));
        return vec![DoctorProbe::of(
            "timer",
            verdict.map_err(|detail| format!("none is installed, and {detail}")),
            "run `tickwarden install`",
        )];
    };
    let only_by_hand = exam.snapshot.as_ref().is_some_and(|snapshot| {
        let is_old = |tick| snapshot.now().at - tick > installed.period().times(3);
        snapshot.volatile.by_hand && snapshot.volatile.last_timer_tick.is_none_or(is_old)
    });
    let firing = if only_by_hand { Err("lately, ticks have run only by hand".into()) } else { firing };
    // The pinned PATH is the user's choice, and the doctor's own may be a poorer one.
    let mut wanted =
        Timer { path: installed.path.clone(), ..workspace::timer::wanted(exam.workspace, Choice::default()) };
    // Any path to the config will do, except one into a release that the next deploy leaves behind.
    if is_same_file(&installed.config, &wanted.config) && !exam.workspace.route.config.is_deployed() {
        wanted.config = installed.config.clone();
        wanted.name = installed.name.clone();
    }
    let reinstall = Fix::Reinstall(Box::new(wanted.clone()));
    let current = match drift(installed, &wanted) {
        Some(detail) => DoctorProbe::fixable("timer.installed", detail, reinstall.clone()),
        None => {
            DoctorProbe::pass("timer.installed", format!("{} runs this binary and config", installed.name))
        }
    };
    let enabled = match timer::check_enabled(installed) {
        Ok(()) if let Some(problem) = workspace::timer::cron_problem(installed) => DoctorProbe::fail(
            "timer.enabled",
            problem,
            "start the cron that comes with `crontab`, and have it start at boot",
        ),
        Ok(()) => DoctorProbe::pass(
            "timer.enabled",
            format!("{} fires it every {}", installed.scheduler, installed.period()),
        ),
        Err(detail) => DoctorProbe::fixable("timer.enabled", detail, reinstall),
    };
    let look = match (installed.scheduler, installed.level) {
        (Scheduler::Systemd, Level::User) => format!("see `journalctl --user -u {}`", installed.name),
        (Scheduler::Systemd, Level::System) => format!("see `journalctl -u {}`", installed.name),
        (Scheduler::Launchd, _) => "run `tickwarden tick` by hand and see what it says".into(),
        (Scheduler::Cron, _) => "see cron's log, and what `tickwarden tick` says".into(),
    };
    let look = format!("a new timer needs {} to fire; after that, {look}", installed.period());
    let mut probes = vec![current, enabled, DoctorProbe::of("timer.firing", firing, look)];
    if (installed.scheduler, installed.level) == (Scheduler::Systemd, Level::User) {
        probes.push(match workspace::timer::lingering_problem(installed) {
            Some(hint) => DoctorProbe::fail("timer.lingering", "lingering is off", hint),
            None => DoctorProbe::pass("timer.lingering", "it runs without a login"),
        });
    }
    let mut caveats = caveats::of(&exam.workspace.config, installed);
    if installed.scheduler == Scheduler::Systemd {
        // A script may hide its `su` from the config.
        let logged_in = in_login_sessions(exam);
        if !logged_in.is_empty() {
            let seen = caveats::in_login_session(&logged_in);
            caveats.retain(|it| it.name != seen.name);
            caveats.push(seen);
        }
        probes.extend(units(exam, installed, &logged_in));
    }
    probes.extend(caveats.into_iter().map(|it| DoctorProbe::warn(it.name, it.problem, it.cure)));
    probes
}

/// The services with a process that has logged in, which also costs it its mark.
fn in_login_sessions(exam: &Exam<'_>) -> Vec<Name> {
    let Some(Snapshot { state, volatile, .. }) = &exam.snapshot else { return Vec::new() };
    let families = processes::families(&exam.workspace.config, state, volatile).unwrap_or_default();
    let has_logged_in = |member: &ProcessId| {
        cgroup::is_in_a_login_session(member.pid)
            && table::one(member.pid).is_some_and(|it| it.mark.is_none())
    };
    let family = |name| families.get(&state.instance(name).filter(|it| !it.external)?.id);
    let names = state.copies.keys();
    names
        .filter(|name| family(name).is_some_and(|it| it.members.iter().any(has_logged_in)))
        .cloned()
        .collect()
}

/// The services that run without a unit, and the unit that stops all at a shutdown.
fn units(exam: &Exam<'_>, timer: &Timer, logged_in: &[Name]) -> Vec<DoctorProbe> {
    let Some(snapshot) = &exam.snapshot else { return Vec::new() };
    let running = snapshot.state.copies.iter().filter_map(|(name, record)| Some((name, record.instance()?)));
    let running =
        Vec::from_iter(running.filter(|(_, it)| !it.external && it.leader.is_some_and(table::is_alive)));
    let mut probes = Vec::new();
    for (name, record) in snapshot.state.copies.iter().filter(|(_, it)| !it.unenforced().is_empty()) {
        let hint = "`tickwarden install --system` uses the machine's manager, which can enforce more";
        let detail = unit_settings::not_in_force(record.unenforced());
        probes.push(DoctorProbe::warn(format!("{name}.systemd"), detail, hint));
    }
    for (name, instance) in &running {
        let has_unit = instance.leader.and_then(|it| cgroup::own_unit(it.pid, instance.id)).is_some();
        let cause = match &instance.no_unit {
            Some(cause) => cause,
            None if !has_unit && !instance.handed_over && !logged_in.contains(name) => {
                "it was started before the timer was installed"
            }
            None => continue,
        };
        let detail = format!(
            "it has no unit, so only a tick notices its end, and a shutdown may cut its stop short: {cause}"
        );
        probes.push(DoctorProbe::warn(
            format!("{name}.unit"),
            detail,
            format!("run `{}`", exam.workspace.config.restart_command(name)),
        ));
    }
    let manager = Manager::new(timer.level, Deadline::after(Span::secs(5)));
    let lack = match unit::is_shutdown_prepared(&manager, timer) {
        Ok(is_there) => (!is_there).then(|| "its unit is not there".to_owned()),
        Err(error) => Some(error.to_string()),
    };
    probes.extend(lack.filter(|_| !running.is_empty()).map(|cause| {
        let detail = format!("a shutdown will not stop the services in their order: {cause}");
        DoctorProbe::warn("timer.shutdown_unit", detail, "run `tickwarden install`")
    }));
    probes
}

fn drift(installed: &Timer, wanted: &Timer) -> Option<String> {
    if foreign::canonicalize(&installed.binary).ok() != foreign::canonicalize(&wanted.binary).ok() {
        return Some(format!(
            "it runs {}, and this is {}",
            installed.binary.display(),
            wanted.binary.display()
        ));
    }
    if installed.config != wanted.config {
        return Some(format!(
            "it uses {}, and this is {}",
            installed.config.display(),
            wanted.config.display()
        ));
    }
    if installed.interval != wanted.interval {
        return Some(format!(
            "it was installed for an interval of {}, and the config says {}",
            installed.interval, wanted.interval
        ));
    }
    let units = timer::units(&Timer { binary: installed.binary.clone(), ..wanted.clone() }).ok()?;
    let stale = units.into_iter().find(|unit| !timer::is_current(unit))?;
    let place = stale.path.map_or("the crontab entry".into(), |path| path.display().to_string());
    Some(format!("{place} is missing, or not what `install` would write"))
}
