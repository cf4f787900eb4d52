//! `add` and `remove`.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use super::{Context, output, status};
use crate::config::edit::{NewService, Setting};
use crate::config::external::Verb;
use crate::engine::command::{self, Answer, Attendance};
use crate::engine::editing::{self, Added};
use crate::engine::session::RunMode;
use crate::model::command::CommandLine;
use crate::model::error::{Problem, Status};
use crate::model::name::{self, Name};
use crate::model::socket::SocketAddress;
use crate::plan::Goal;
use crate::plan::commands::{Control, PutOnRecord};
use crate::report;
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Add {
    /// What to call the service
    name: Name,
    /// The port that it listens on, which it also gets as PORT
    #[arg(long, short, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    port: Option<u16>,
    /// An address such as 0.0.0.0:8080, or a Unix socket's path, that tickwarden keeps open for it
    #[arg(long, value_name = "ADDRESS", conflicts_with = "port")]
    listen: Option<SocketAddress>,
    /// A URL that must answer while it is well; with --port or --listen, a path such as /health will do
    #[arg(long, value_name = "URL")]
    health: Option<String>,
    /// A file of NAME=value lines to give it; it gets few of this shell's variables
    #[arg(long, value_name = "FILE")]
    env_file: Vec<PathBuf>,
    /// Any other key of the service, as in memory.max=300M, env.DEBUG=1 or 'schedule=*/5 * * * *'
    ///
    /// The value is read as TOML where that fits the key, and otherwise as text. A relative path starts at
    /// the present folder.
    // Not parsed by clap, whose errors would quote the value.
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// The program and its arguments, or one string for the shell; it runs in the present folder
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<String>,
}

#[derive(clap::Args)]
pub struct Remove {
    /// The services, or `all`
    #[arg(required = true, value_name = "SERVICE")]
    names: Vec<Name>,
}

impl Add {
    fn service(self) -> Result<NewService, Problem> {
        let setting = |(index, text): (usize, &String)| {
            text.parse().map_err(|cause| {
                Problem::usage(format!("cannot read --set number {}: {cause}", index + 1))
                    .hint("write KEY=VALUE, as in --set memory.max=300M")
            })
        };
        let settings: Vec<Setting> = self.set.iter().enumerate().map(setting).collect::<Result<_, _>>()?;
        let has_address = self.port.is_some()
            || self.listen.is_some()
            || settings.iter().any(|it| ["port", "listen"].contains(&it.key().as_str()));
        let health_url = match self.health {
            Some(path) if path.starts_with('/') && !has_address => {
                return Err(Problem::usage(format!("--health {path} needs --port or --listen"))
                    .hint("or give a whole URL"));
            }
            Some(path) if path.starts_with('/') => Some(format!("http://127.0.0.1:{{port}}{path}")),
            url => url,
        };
        let command = match &self.command[..] {
            [script] if script.contains(char::is_whitespace) && !std::path::Path::new(script).is_file() => {
                CommandLine::Shell(script.clone())
            }
            _ => CommandLine::Argv(self.command),
        };
        // The config may be in another folder.
        let listen = self.listen.map(|address| match address {
            SocketAddress::Unix(path) if !path.starts_with("~") => {
                SocketAddress::Unix(std::path::absolute(&path).unwrap_or(path))
            }
            address => address,
        });
        Ok(NewService {
            name: self.name,
            command,
            cwd: None,
            port: self.port,
            listen,
            health_url,
            env_files: self.env_file,
            settings,
            search_path: None,
        })
    }
}

impl Remove {
    pub fn purpose(&self) -> Purpose {
        Purpose::Change(self.names.clone())
    }
}

pub fn add(context: &Context, args: Add) -> Result<Status> {
    let names = [args.name.clone()];
    let Added { workspace, recorded_program } =
        editing::add(&context.locator, context.mode, args.service()?)?;
    let (config, [name]) = (&workspace.config, &names);
    let path = config.places.config.display();
    let service = config.service(config.first_copy(name))?;
    let starts_now = service.autostart && !service.is_job();
    if context.mode == RunMode::DryRun {
        let answer = json!({"dry_run": true, "config": path.to_string(), "added": name});
        let then = if starts_now { ", and start it" } else { "" };
        context.show(&answer, |_| output::line(format!("(dry run) add {name} to {path}{then}")));
    } else if !context.json {
        output::line(format!("added {name} to {path}"));
    }
    if let Some(program) = recorded_program {
        output::note(&format!("its env.PATH is this shell's, so that ticks too find {}", program.display()));
    }
    if context.mode == RunMode::DryRun {
        return Ok(Status::Ok);
    }
    if name.as_str() == "all" {
        output::warning("`all` now means this service, and no longer every service");
    }
    if !starts_now {
        let record = PutOnRecord(name.clone());
        for warning in
            command::run(&workspace, context.caller("add"), &record, Attendance::Stay)?.report.warnings
        {
            output::warning(&warning);
        }
        return status::show(context, &workspace, &names).map(|()| Status::Ok);
    }
    context.begin_progress(&workspace);
    let start = Control { goal: Goal::Healthy, ..Control::new(Verb::Start, names.to_vec()) };
    let Answer { outcome, report, .. } =
        command::run(&workspace, context.caller("add"), &start, Attendance::Stay)?;
    super::progress::end();
    for warning in report.events.iter().filter(|entry| entry.is_warning()) {
        output::note(&warning.text);
    }
    let Some(failure) = outcome.into_iter().flatten().next() else {
        status::show(context, &workspace, &names)?;
        return Ok(Status::Ok);
    };
    let state = workspace.store.readable_state();
    if config.context(state.as_ref(), config.first_copy(name)).is_some_and(|it| it.lacks_release()) {
        output::note(&format!("it starts with its first release; run `tickwarden update start {name}`"));
        return Ok(Status::Ok);
    }
    let mut of_copies = config.copies_of(name).iter().map(|copy| report::logs::last_words(&workspace, copy));
    if let Some(last_lines) = of_copies.find(|it| !it.is_empty()) {
        output::note(&format!("its last lines:\n{}", output::behind_bar(&last_lines)));
    }
    let hint = format!(
        "it stays in the config; mend it and run `tickwarden start {name}`, or run `tickwarden remove {name}`"
    );
    Err(failure.hint(hint).into())
}

pub fn remove(context: &Context, args: &Remove) -> Result<Status> {
    let workspace = context.workspace()?;
    let (removed, failures, report) = editing::remove(&workspace, context.caller("remove"), &args.names)?;
    let path = workspace.config.places.config.display();
    context.show(&json!({"dry_run": report.dry_run, "removed": removed, "events": report.events}), |_| {
        output::events(&report, |entry| entry.is_progress() && !entry.is_request());
        match context.mode {
            _ if removed.is_empty() => {}
            RunMode::Act => output::line(format!("removed {} from {path}", name::list(&removed))),
            RunMode::DryRun => output::line(format!("(dry run) remove {} from {path}", name::list(&removed))),
        }
    });
    for failure in &failures {
        output::error(failure);
    }
    Ok(Status::good_if(failures.is_empty()))
}
