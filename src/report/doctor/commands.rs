//! Whether the program of every command that a service or a check can run is there.

use std::path::{Path, PathBuf};

use super::{DoctorProbe, Exam};
use crate::config::check::{Check, Repair, Source};
use crate::config::context::ServiceContext;
use crate::config::service::CommandKey;
use crate::files::manifest::ComponentManifest;
use crate::files::source::SourceKind;
use crate::model::command::{CommandLine, Invocation};
use crate::model::name::Name;
use crate::os::spawn;

pub fn of_service(exam: &Exam<'_>, context: ServiceContext<'_>) -> Vec<DoctorProbe> {
    let ServiceContext { config, name, service, .. } = context;
    let repo: PathBuf = service.git.iter().map(|git| git.repo(config)).collect();
    let mut probes = Vec::new();
    let mut report = |key: &str, verdict| {
        probes.push(probe(exam, format!("{name}.{key}"), verdict, &["service", name.as_str(), key]))
    };
    for (key, command) in service.commands() {
        let in_repo = |invocation| resolve(exam, command, Invocation { cwd: repo.clone(), ..invocation });
        let verdict = match key {
            CommandKey::Mode | CommandKey::Build => continue,
            CommandKey::OnSwitch | CommandKey::Verify | CommandKey::RootRestart | CommandKey::Diagnose => {
                resolve(exam, command, context.on_host(command))
            }
            CommandKey::Rebuild => in_repo(context.invocation(command)),
            // A script of theirs may lie in the repository or beside the config.
            CommandKey::Fix => in_repo(config.invocation(command))
                .or_else(|_| resolve(exam, command, config.invocation(command))),
            CommandKey::Gate => in_repo(context.invocation(command))
                .or_else(|_| resolve(exam, command, context.on_host(command))),
            // A file comes with a release, and the next one may bring it.
            CommandKey::Prepare
            | CommandKey::Promote
            | CommandKey::Drain
            | CommandKey::Migrate
            | CommandKey::Validate => {
                let place = if context.lacks_release() {
                    context.on_host(command)
                } else {
                    context.in_release(command)
                };
                resolve(exam, command, place)
                    .or_else(|cause| unless_relative(command, cause, "a release must bring it"))
            }
            _ if context.lacks_release() => resolve(exam, command, context.on_host(command))
                .or_else(|cause| unless_relative(command, cause, "a release must bring it")),
            _ => resolve(exam, command, context.invocation(command)),
        };
        report(key.into(), verdict);
    }
    for (mode_name, mode) in service.modes.iter().filter(|_| !context.lacks_release()) {
        let check = |command| resolve(exam, command, context.in_mode(Some(mode_name)).invocation(command));
        if let Some(command) = &mode.command {
            let is_built = mode.build.is_some();
            let verdict = check(command).or_else(|cause| {
                if is_built { unless_relative(command, cause, "its build must make it") } else { Err(cause) }
            });
            report(&format!("mode.{mode_name}"), verdict);
        }
        if let Some(build) = &mode.build {
            report(&format!("mode.{mode_name}.build"), check(build));
        }
    }
    if service.heal.as_ref().is_some_and(|heal| heal.claude.is_some()) {
        report("claude", tool(exam, "claude"));
    }
    if service.git.is_some()
        || service.update.as_ref().is_some_and(|it| SourceKind::of(&it.source(config)) == SourceKind::Git)
    {
        report("git", tool(exam, "git"));
    }
    probes.extend(of_components(exam, context));
    probes
}

/// The hooks of the active release's components. A missing one is only warned of, since the service can start without it.
fn of_components(exam: &Exam<'_>, context: ServiceContext<'_>) -> Vec<DoctorProbe> {
    let active = exam.snapshot.as_ref().and_then(|it| it.state.deployment(context.name)?.active.as_ref());
    let Some((release, slots)) = active.zip(context.slots_dir()) else { return Vec::new() };
    let mut probes = Vec::new();
    for component in release.components.iter().filter(|it| it.is_active()) {
        let dir = component.dir(&slots);
        for (hook, command) in ComponentManifest::read(&dir).map(|it| it.hooks).unwrap_or_default() {
            let name = format!("{}.component.{}.{hook}", context.name, component.name);
            probes.push(
                match resolve(exam, &command, Invocation { cwd: dir.clone(), ..context.invocation(&command) })
                {
                    Ok(found) => DoctorProbe::pass(name, found),
                    Err(cause) => DoctorProbe::warn(
                        name,
                        cause,
                        "mend the plugin, and run `tickwarden update start --force`",
                    ),
                },
            );
        }
    }
    probes
}

pub fn of_checks(exam: &Exam<'_>) -> Vec<DoctorProbe> {
    let config = &exam.workspace.config;
    let of_check = |(name, check): (&Name, &Check)| {
        let examine = |(key, command): (&str, &CommandLine)| {
            let mut invocation = config.invocation(command);
            if let (Source::Merge { repo, .. }, Some(Repair::Remerge { .. })) = (&check.source, &check.action)
            {
                invocation.cwd = config.resolve(repo);
            }
            probe(
                exam,
                format!("{name}.{key}"),
                resolve(exam, command, invocation),
                &["check", name.as_str(), key],
            )
        };
        Vec::from_iter(check.commands().into_iter().map(examine))
    };
    config.checks.iter().flat_map(of_check).collect()
}

fn probe(exam: &Exam<'_>, name: String, verdict: Result<String, String>, key: &[&str]) -> DoctorProbe {
    let reinstall = if exam.timer.is_some() { "; `tickwarden install` pins your present PATH" } else { "" };
    let hint =
        format!("install it, or give its full path in {}{reinstall}", exam.workspace.config.place_of(key));
    DoctorProbe::of(name, verdict, hint)
}

fn tool(exam: &Exam<'_>, program: &str) -> Result<String, String> {
    let command = CommandLine::Argv(vec![program.into()]);
    resolve(exam, &command, exam.workspace.config.invocation(&command))
}

/// A program that is named by a path in the service's own folder may come later.
fn unless_relative(command: &CommandLine, cause: String, note: &str) -> Result<String, String> {
    let is_relative = |program: &str| program.contains('/') && Path::new(program).is_relative();
    if program_of(command).is_some_and(is_relative) { Ok(note.into()) } else { Err(cause) }
}

/// Of a shell string, only a plain first word can be told.
fn program_of(command: &CommandLine) -> Option<&str> {
    const OF_THE_SHELL: &str = ". : [ alias break case cd command continue echo eval exit export false for if kill printf \
        pwd read return set shift source test trap true type ulimit umask unset until wait while";
    let script = match command {
        CommandLine::Argv(words) => return words.first().map(String::as_str),
        CommandLine::Shell(script) => script,
    };
    let is_plain = |word: &&str| word.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c));
    let first =
        script.split(|c: char| c.is_whitespace() || c == ';').find(|word| !["", "exec"].contains(word));
    first.filter(is_plain).filter(|word| !OF_THE_SHELL.split(' ').any(|builtin| builtin == *word))
}

/// Finds the program under the timer's `PATH`.
fn resolve(exam: &Exam<'_>, command: &CommandLine, mut invocation: Invocation) -> Result<String, String> {
    if matches!(command, CommandLine::Shell(_)) {
        let Some(program) = program_of(command) else { return Ok("a shell script".into()) };
        invocation.argv = vec![program.to_owned()];
    }
    spawn::program_under(&invocation, &exam.path).map(|path| path.display().to_string())
}
