//! `add` and `remove`: the commands that write the config.
//!
//! The new text must be a valid config before anything is written or stopped, and it replaces the old one atomically.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fs2::FileExt;

use crate::config::edit::{self, NewService, Setting};
use crate::config::external::Verb;
use crate::config::{self, Config, parse};
use crate::engine::command::{self, Attendance};
use crate::engine::session::{Caller, Report, RunMode, Session};
use crate::files::import::pm2;
use crate::files::{env_file, file};
use crate::model::command::Invocation;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::redact::Redactor;
use crate::model::time::Span;
use crate::observe::search_path;
use crate::os::clock::Deadline;
use crate::os::{host, spawn};
use crate::plan::commands::{self, Control};
use crate::store::atomic::{self, Durability};
use crate::workspace::{Locator, Workspace};

/// Another edit is done within moments.
const LOCK_TIMEOUT: Span = Span::secs(10);

pub struct Added {
    /// With the new config.
    pub workspace: Workspace,
    /// The program for whose sake the caller's `PATH` was written into the service's `env`.
    pub recorded_program: Option<PathBuf>,
}

/// Writes the service into the config, which it creates if there is none. Its paths start at the present folder.
pub fn add(locator: &Locator, mode: RunMode, mut service: NewService) -> Result<Added> {
    let (workspace, name) = (locator.open_anyway()?, service.name.clone());
    workspace.refuse_second_supervisor()?;
    let places = &workspace.config.places;
    let here = std::env::current_dir()
        .and_then(|dir| dir.canonicalize())
        .context("cannot find the present folder")?;
    let from_config = |path: PathBuf| path.strip_prefix(places.dir()).map_or(path.clone(), Path::to_owned);
    service.cwd = Some(from_config(here.clone())).filter(|cwd| !cwd.as_os_str().is_empty());
    for path in &mut service.env_files {
        let full = std::path::absolute(&*path)?;
        env_file::read(&full).map_err(|cause| Problem::usage(format!("cannot add {name}: {cause}")))?;
        *path = from_config(full);
    }
    let secrets = Redactor::new(service.settings.iter().flat_map(Setting::secrets));
    let mut other_paths = Vec::from_iter(workspace.store.timer().map(|timer| timer.path));
    // The next `install` may be run outside the environment that this one has pinned.
    if other_paths.is_empty() || ["VIRTUAL_ENV", "CONDA_PREFIX"].iter().any(|it| host::variable(it).is_some())
    {
        other_paths.push(host::DEFAULT_PATH.into());
    }
    let state = workspace.store.readable_state();
    let mut recorded_program = None;
    let config = rewrite(&workspace, mode, |text| {
        let is_taken = |old: Config| old.is_subject(&name) || old.copies_of(&name).first() != Some(&name);
        if parse::parse(text.to_owned(), places.clone()).is_ok_and(is_taken) {
            let problem = Problem::usage(format!(
                "cannot add {name}: {} has that name already",
                places.config.display()
            ));
            return Err(problem.hint(format!("choose another name, or run `tickwarden remove {name}` first")));
        }
        let failed = |cause: &str| Problem::usage(format!("cannot add {name}: {}", secrets.clean(cause)));
        let with = |service: &NewService| {
            let text = edit::with_service(text, service).map_err(|cause| failed(&cause))?;
            parse::parse(text, places.clone()).map_err(|it| Problem { hint: it.hint, ..failed(&it.message) })
        };
        let mut new = with(&service)?;
        if let Some(command) = new.context(None, new.first_copy(&name)).map(|it| it.main()) {
            let own = host::search_path();
            recorded_program =
                other_paths.iter().find_map(|it| search_path::program_that_differs(&command, &own, it));
            if recorded_program.is_some() {
                service.search_path = Some(search_path::tidied(&own, &here));
                new = with(&service)?;
            }
        }
        let copies = new.copies_of(&name).iter().filter_map(|name| new.context(state.as_ref(), name));
        // The program of a service that runs from releases may come with the first of them, or before its first start.
        for context in
            copies.filter(|it| it.service.deployment.is_none() || (it.slot.is_some() && it.service.autostart))
        {
            spawn::program_under(&context.main(), &host::search_path())
                .map_err(|cause| failed(&cause).hint(advice_on_command(&context.main())))?;
        }
        Ok(new)
    })?;
    let workspace = match mode {
        RunMode::Act => locator.open()?,
        RunMode::DryRun => Workspace { config, broken: None, ..workspace },
    };
    Ok(Added { workspace, recorded_program })
}

/// For the habits that pm2 and shells teach.
fn advice_on_command(command: &Invocation) -> String {
    let first = command.argv.first().map_or("", String::as_str);
    let advice = if first.contains('=') {
        "; to set a variable, put the whole command in quotes, or use --set env.NAME=VALUE or --env-file"
            .into()
    } else if command.cwd.join(first).is_file() {
        let how = pm2::interpreter_of(first).map_or("./".into(), |program| format!("{program} "));
        format!("; to run that file, write `{how}{}`", first.trim_start_matches("./"))
    } else {
        String::new()
    };
    format!("nothing was changed{advice}")
}

/// Stops the services, and takes out of the config those that have stopped. Their logs and releases stay.
/// Returns the removed ones, and why any has not stopped.
pub fn remove(
    workspace: &Workspace,
    caller: Caller<'_>,
    names: &[Name],
) -> Result<(Vec<Name>, Vec<Problem>, Report)> {
    let config = &workspace.config;
    let mut written = Vec::new();
    let selected = config.select(names)?;
    for name in selected.clone() {
        let copy = config.service(&name)?.copy.as_ref();
        if let Some(copy) = copy.filter(|_| names.contains(&name)) {
            let problem = Problem::usage(format!(
                "cannot remove {name}: it is one of the `instances` of {}",
                copy.service
            ));
            return Err(problem.hint(format!("lower `instances`, or remove {}", copy.service)).into());
        }
        let name = copy.map_or(name, |copy| copy.service.clone());
        if !written.contains(&name) {
            written.push(name);
        }
    }
    let without = |text: &str| {
        let mut text = text.to_owned();
        for name in &written {
            text = edit::without_service(&text, name)
                .map_err(Problem::usage)?
                .ok_or_else(|| config::unknown("service", name, config.services.keys()))?;
        }
        parse::parse(text, config.places.clone()).map_err(|problem| {
            Problem::usage(format!(
                "cannot remove {}: the rest would be wrong: {problem}",
                crate::model::name::list(&written)
            ))
            .hint("nothing was changed; first take it out of the `depends_on`, group or check that names it")
        })
    };
    rewrite(workspace, RunMode::DryRun, without)?;
    // An external service was there before tickwarden, and is only let go of.
    let mut own = written.clone();
    own.retain(|name| config.services.get(name).is_none_or(|service| service.external.is_none()));
    let stop = Control::new(Verb::Stop, own);
    let stopped = (!stop.names.is_empty())
        .then(|| command::run(workspace, caller, &stop, Attendance::Stay))
        .transpose()?;
    let (failures, report) =
        stopped.map(|it| (it.outcome.unwrap_or_default(), it.report)).unwrap_or_default();
    if !failures.is_empty() {
        return Ok((Vec::new(), failures, report));
    }
    rewrite(workspace, caller.mode, without)?;
    if caller.mode == RunMode::Act {
        let workspace = workspace.reopen()?;
        let mut session = Session::open(&workspace, caller)?;
        session.decide(|planner| commands::forget_removed(planner, &selected));
        session.finish()?;
    }
    Ok((written, failures, report))
}

/// Reads the config afresh under a lock on its folder, so that two edits at once both count.
fn rewrite(
    workspace: &Workspace,
    mode: RunMode,
    change: impl FnOnce(&str) -> Result<Config, Problem>,
) -> Result<Config> {
    let places = &workspace.config.places;
    let cannot_write = || format!("cannot write {}", places.config.display());
    host::check_replaceable(&places.config).with_context(cannot_write)?;
    let folder = match mode {
        RunMode::Act => Some(
            fs::create_dir_all(places.dir())
                .and_then(|()| File::open(places.dir()))
                .with_context(cannot_write)?,
        ),
        RunMode::DryRun => None,
    };
    if let Some(folder) = &folder {
        // Some network file systems have no locks on folders.
        let is_held = || folder.try_lock_exclusive().is_err_and(|it| it.kind() == ErrorKind::WouldBlock);
        Deadline::after(LOCK_TIMEOUT).poll(|| (!is_held()).then_some(())).ok_or_else(|| {
            Problem::broken(format!("another process holds a lock on {}", places.dir().display()))
                .hint("nothing was changed; try again when it has ended")
        })?;
    }
    let old = fs::metadata(&places.config).ok();
    let is_new = workspace.config.text().is_empty() && old.as_ref().is_none_or(|file| file.len() == 0);
    let text = if is_new { String::new() } else { file::read_config(&places.config)? };
    if !is_new {
        parse::parse(text.clone(), places.clone())?;
    }
    let config = change(&text)?;
    if mode == RunMode::Act {
        let has_crlf =
            fs::read(&places.config).is_ok_and(|bytes| bytes.windows(2).any(|pair| pair == b"\r\n"));
        let text = if has_crlf { config.text().replace('\n', "\r\n") } else { config.text().to_owned() };
        let target = host::real_path(&places.config).with_context(cannot_write)?;
        atomic::write_over(&target, text.as_bytes(), atomic::PRIVATE, Durability::Synced)
            .with_context(cannot_write)?;
    }
    Ok(config)
}
