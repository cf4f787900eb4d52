//! Each service: its folders, env files and commands, and its process, port and heartbeat.

use super::{DoctorProbe, Exam, Fix, user};
use crate::config::check::{Check, ProgressSource, Source};
use crate::config::context::ServiceContext;
use crate::config::service::CommandKey;
use crate::config::update::Update;
use crate::config::{Config, env_file};
use crate::model::command::{CommandLine, Invocation};
use crate::model::name::Name;
use crate::model::observation::Listener;
use crate::model::release::SlotId;
use crate::observe::check::CheckRunner;
use crate::observe::processes;
use crate::os::clock::Deadline;
use crate::os::spawn;
use crate::report::heartbeat::HeartbeatFile;
use crate::store::manifest;

/// What must hold before the service can start.
pub fn probes(exam: &Exam<'_>, context: ServiceContext<'_>) -> Vec<DoctorProbe> {
    let ServiceContext { config, name, service, .. } = context;
    let mut probes = Vec::new();
    let heartbeat = service.heartbeat.as_ref().map(|heartbeat| config.resolve(&heartbeat.file));
    let folders = [
        ("cwd", service.cwd.as_ref().filter(|_| service.update.is_none()).map(|_| context.cwd())),
        ("heartbeat_folder", heartbeat.and_then(|file| Some(file.parent()?.to_owned()))),
    ];
    for (key, folder) in folders.into_iter().filter_map(|(key, folder)| Some((key, folder?))) {
        probes.push(match folder.is_dir() {
            true => DoctorProbe::pass(format!("{name}.{key}"), folder.display().to_string()),
            false => DoctorProbe::fixable(
                format!("{name}.{key}"),
                format!("{} is missing", folder.display()),
                Fix::CreateFolder(folder),
            ),
        });
    }
    for file in service.env_file.iter().map(|file| config.resolve(file)) {
        probes.push(match env_file::read(&file) {
            Ok(_) => user::private_file(format!("{name}.env_file"), &file),
            Err(detail) => DoctorProbe::fail(format!("{name}.env_file"), detail, "create or correct it"),
        });
    }
    for (key, command) in service.commands() {
        let invocation = match key {
            CommandKey::OnSwitch | CommandKey::Diagnose => context.on_host(command),
            CommandKey::Rebuild => Invocation {
                cwd: service.git.iter().map(|git| git.repo(config)).collect(),
                ..context.invocation(command)
            },
            // A mode's program may be what its build makes.
            CommandKey::Mode => continue,
            // These come with a release, and the next one may bring or drop them.
            CommandKey::Prepare
            | CommandKey::Promote
            | CommandKey::Drain
            | CommandKey::Migrate
            | CommandKey::Validate => continue,
            _ if context.lacks_release() => continue,
            _ => context.invocation(command),
        };
        let key: &str = key.into();
        let verdict = resolve(exam, command, invocation);
        let hint = format!(
            "install it, or give its full path in {}",
            config.place_of(&["service", name.as_str(), key])
        );
        let reinstall =
            if exam.timer.is_some() { "; `tickwarden install` pins your present PATH" } else { "" };
        probes.push(DoctorProbe::of(format!("{name}.{key}"), verdict, format!("{hint}{reinstall}")));
    }
    for slip in context.slips() {
        let hint = format!("{} ({})", slip.advice, config.place_of(&["service", name.as_str(), slip.key]));
        probes.push(DoctorProbe::warn(format!("settings.{name}.{}", slip.key), slip.detail, hint));
    }
    if let Some((id, update)) = context.slot.zip(service.update.as_ref()) {
        let hint = format!("run `tickwarden update start {name} --force`");
        probes.push(DoctorProbe::of(format!("{name}.release"), intact(config, name, update, id), hint));
    }
    probes
}

fn intact(config: &Config, name: &Name, update: &Update, id: SlotId) -> Result<String, String> {
    manifest::damage(&update.slots_dir(config, name), id, &update.shared_paths())
        .map_or(Ok(format!("slot {} is intact", id.slot)), Err)
}

/// The commands of the checks.
pub fn checks(exam: &Exam<'_>) -> Vec<DoctorProbe> {
    let config = &exam.workspace.config;
    let commands = config
        .checks
        .iter()
        .flat_map(|(name, check)| check.commands().into_iter().map(move |command| (name, command)));
    let probe = |(name, (key, command)): (&Name, (&str, &CommandLine))| {
        let hint = format!(
            "install it, or give its full path in {}",
            config.place_of(&["check", name.as_str(), key])
        );
        DoctorProbe::of(format!("{name}.{key}"), resolve(exam, command, config.invocation(command)), hint)
    };
    commands.map(probe).collect()
}

/// Whether a check can tell. What it finds is `detect`'s to say, and so is what a command answers.
pub fn source(exam: &Exam<'_>, name: &Name, check: &Check) -> Option<DoctorProbe> {
    let (config, state) = (&exam.workspace.config, &exam.snapshot.as_ref()?.state);
    if matches!(check.source, Source::Command(_) | Source::Progress(ProgressSource::Output(_))) {
        return None;
    }
    let families = exam.snapshot.as_ref()?.families(exam.workspace).ok()?;
    let items = CheckRunner { config, state, families, deadline: Deadline::after(check.timeout) }.run(check);
    let hint = format!("check its settings in {}", config.place_of(&["check", name.as_str()]));
    Some(DoctorProbe::of(format!("{name}.source"), items.map(|_| "readable".into()), hint))
}

/// Finds the program under the timer's `PATH`. Of a shell string, only a plain first word can be checked.
fn resolve(exam: &Exam<'_>, command: &CommandLine, mut invocation: Invocation) -> Result<String, String> {
    const OF_THE_SHELL: &str = ". : [ alias break case cd command continue echo eval exit export false for if kill printf \
        pwd read return set shift source test trap true type ulimit umask unset until wait while";
    if let CommandLine::Shell(script) = command {
        let is_plain = |word: &&str| word.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c));
        let first =
            script.split(|c: char| c.is_whitespace() || c == ';').find(|word| !["", "exec"].contains(word));
        match first.filter(is_plain).filter(|word| !OF_THE_SHELL.split(' ').any(|builtin| builtin == *word)) {
            Some(program) => invocation.argv = vec![program.to_owned()],
            None => return Ok("a shell script".into()),
        }
    }
    spawn::program_under(&invocation, &exam.path).map(|path| path.display().to_string())
}

/// What the state says is running, against what is.
pub fn running(exam: &Exam<'_>) -> Vec<DoctorProbe> {
    let Some(snapshot) = &exam.snapshot else { return Vec::new() };
    let (config, state) = (&exam.workspace.config, &snapshot.state);
    let families = match snapshot.families(exam.workspace) {
        Ok(families) => families,
        Err(error) => return vec![DoctorProbe::fail("processes", format!("{error:#}"), "mount /proc")],
    };
    let ports = processes::ports(config, state, families);
    let mut probes = Vec::new();
    for (name, service) in &config.services {
        let instance = state.instance(name);
        let leader = instance.and_then(|instance| families.get(&instance.id)?.leader);
        match (instance.and_then(|instance| instance.leader), leader) {
            (_, Some(leader)) => {
                probes.push(DoctorProbe::pass(format!("{name}.process"), format!("pid {}", leader.pid)))
            }
            (Some(recorded), None) => {
                let detail = format!("pid {} is on record, but that process is gone", recorded.pid);
                probes.push(DoctorProbe::fixable(
                    format!("{name}.process"),
                    detail,
                    Fix::BookDeath(name.clone()),
                ));
            }
            (None, None) => {}
        }
        if let Some(port) = instance
            .map_or(config.context(Some(state), name).and_then(|it| it.port), |instance| instance.port)
        {
            let verdict = match ports.get(&port) {
                None => Ok(format!("{port} is free")),
                Some(Listener::Stranger(who)) => {
                    Err(format!("port {port} is held by {who}, which is not part of this service"))
                }
                Some(Listener::Unknown) if leader.is_none() => {
                    Err(format!("port {port} is held by another process"))
                }
                Some(Listener::Family(_) | Listener::Unknown) => Ok(format!("{port} is its own")),
            };
            let hint = format!(
                "stop it, or change `port` in {}",
                config.place_of(&["service", name.as_str(), "port"])
            );
            probes.push(DoctorProbe::of(format!("{name}.port"), verdict, hint));
        }
        let writers = instance
            .filter(|it| !it.external)
            .and_then(|it| families.get(&it.id))
            .map_or(&[][..], |it| &it.members);
        let log = exam.workspace.store.log(name);
        if !writers.is_empty() && (!log.path().exists() || log.written_by(writers).is_deleted()) {
            let detail = "its log was deleted or moved, and it goes on writing to that file";
            let hint =
                format!("run `tickwarden restart {name}`; ticks keep a log within `log_max` by themselves");
            probes.push(DoctorProbe::fail(format!("{name}.log"), detail, hint));
        }
        let previous = state.updates(name).and_then(|it| it.previous.as_ref());
        if let Some((release, update)) = previous.zip(service.update.as_ref()) {
            let hint = "`update rollback` refuses it without --force; the next update replaces it";
            let verdict = intact(config, name, update, release.id);
            probes.push(DoctorProbe::of(format!("{name}.previous_release"), verdict, hint));
        }
        let awaited = instance.is_some_and(|instance| {
            instance.ready.is_none() && state.clock.at < instance.started + service.startup_grace
        });
        if let Some(check) = HeartbeatFile::service(config, name)
            .ok()
            .filter(|_| leader.is_some() && !awaited)
            .map(|target| target.check())
        {
            let verdict = if check.ok { Ok(check.detail) } else { Err(check.detail) };
            probes.push(DoctorProbe::of(
                format!("{name}.heartbeat"),
                verdict,
                format!("check that {name} writes {}", check.file),
            ));
        }
    }
    probes
}
