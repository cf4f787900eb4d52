//! The command line: arguments in, text or JSON out. There is a file for each subcommand.

mod api;
mod backlog;
mod calls;
mod completions;
mod components;
mod context;
mod control;
mod detect;
mod doctor;
mod editing;
mod edits;
mod escalate;
mod events;
mod exec;
mod heartbeat;
mod help;
mod hold;
mod import;
mod incidents;
mod init;
mod install;
mod jobs;
mod known_good;
mod logs;
#[cfg(test)]
mod manual;
mod mcp;
mod memory;
mod metrics;
mod mode;
mod nagios;
mod narration;
mod output;
mod progress;
mod screen;
mod self_check;
mod show;
mod signals;
mod status;
mod tick;
mod update;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use context::Context;

use crate::engine;
use crate::model::entry::Entry;
use crate::model::error::{Problem, Status};
use crate::workspace::Purpose;

const EXIT_CODES: &str = "\
Exit codes:
  0  done, or healthy; a tick exits 0 whenever it did its job
  1  the answer is bad: findings, a stale heartbeat, a failed probe, an update that did not commit
  2  wrong usage or config
  3  tickwarden could not do its job";

/// Keeps long-running programs alive and updates them safely, with no daemon of its own
///
/// An OS timer runs `tickwarden tick`. Each tick reads the truth from the system, restarts what has
/// crashed or hung, alerts a person if that has run out, and exits. Begin with `tickwarden add`.
#[derive(Parser)]
#[command(name = "tickwarden", version, after_help = EXIT_CODES, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

#[derive(Args)]
#[command(next_help_heading = "Global options")]
struct Global {
    /// The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent
    /// folders, and the one of your projects that has the named service]
    #[arg(
        long,
        short,
        global = true,
        env = "TICKWARDEN_CONFIG",
        hide_env_values = true,
        value_name = "FILE"
    )]
    config: Option<PathBuf>,
    /// The state directory [default: the key state_dir, or one under the XDG state folder]
    #[arg(long, global = true, env = "TICKWARDEN_STATE_DIR", hide_env_values = true, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    /// Show what would be done, and change nothing
    #[arg(long, global = true)]
    dry_run: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Add a program to the config, and start it
    ///
    /// It creates tickwarden.toml if there is none here or in a parent folder, and keeps the comments of one
    /// that exists. If the program ends at once, it shows the last lines and exits 1. It records this shell's
    /// PATH if a tick would find other programs, as in a venv. A job, or a service with autostart=false, is
    /// not started.
    Add(editing::Add),
    /// Stop services, and take them out of the config
    ///
    /// Their logs and releases stay. An external service is left running.
    Remove(editing::Remove),
    /// Print a config for a crontab, a Procfile, or a file of supervisord or pm2
    ///
    /// It changes no file and starts nothing. Each setting that it cannot translate is named in a
    /// comment, and changes of meaning are the first warnings. A pm2 file in JavaScript is run by your node.
    Import(import::Args),
    /// Write a commented starter config
    Init,
    /// Install the OS timer that runs the ticks
    ///
    /// It pins this binary, the config and the state directory, and from the present shell PATH, the
    /// umask, the limit on open files, the locale and the proxy. Installing again changes only what differs.
    Install(install::Install),
    /// Remove the OS timer; services go on running
    Uninstall(install::Which),
    /// Detect, recover and escalate, once
    ///
    /// This is what the timer runs. It exits 0 whenever it did its job, whatever the services' health,
    /// and at once if another tick is at work. With a broken config it goes on with the last
    /// good one and exits 2. Away from a terminal it prints only what it had to do.
    Tick,
    /// Look and record, and touch no service; exits 1 if anything is found
    Detect(detect::Detect),
    /// Look, and start, stop or restart what needs it
    Recover,
    /// Send the alerts that are due
    Escalate(escalate::Escalate),
    /// Show each service's state, and what happens next
    #[command(visible_aliases = ["list", "ls", "ps"])]
    Status(status::Args),
    /// Show all that is known of one service
    Show(show::Args),
    /// List builds, hooks and other jobs, or show what one has printed
    Jobs(jobs::Args),
    /// Start services, with a fresh restart budget
    ///
    /// A scheduled job is run now, and a service with autostart = false is started, only if you name it.
    Start(control::Start),
    /// Stop services until they are started again, across reboots
    Stop(control::Names),
    /// Restart services, at no cost to their budget
    Restart(control::Restart),
    /// Have running services read their own settings again
    ///
    /// It sends reload_signal, which is HUP unless you set it, or runs reload_command. A program that
    /// does not handle the signal is left alone, and one that dies of it is reported and restarted. An edit of tickwarden's config needs no reload.
    Reload(control::Names),
    /// Send a signal to a service's program, past any shell in front of it
    Signal(signals::Args),
    /// Run a command in a service's folder and release, with its variables and user
    ///
    /// The terminal, the input and the exit code are the command's. It is no part of the service, so a
    /// stop or an update leaves it running.
    Exec(exec::Args),
    /// Hold tickwarden's actions, for maintenance
    ///
    /// Ticks go on looking, but start, stop and restart nothing. Your own commands still work.
    Pause(hold::Pause),
    /// End a pause
    Resume(control::Names),
    /// Hold alerts for a time
    ///
    /// Recovery goes on. What is still wrong when the silence ends is alerted then.
    Silence(hold::Silence),
    /// Show what services have printed
    Logs(logs::Args),
    /// Show the journal: every finding, decision and result
    Events(events::Args),
    /// List incidents, or show one's timeline
    Incidents(incidents::Args),
    /// Group incidents by cause
    Backlog(backlog::Args),
    /// Write or check a heartbeat file
    #[command(subcommand)]
    Heartbeat(heartbeat::Command),
    /// Examine the setup, and mend what is safe to mend; exits 1 if a probe fails
    Doctor(doctor::Args),
    /// Move a service to a new release, or back
    #[command(subcommand)]
    Update(update::Command),
    /// List an app's plugins, or activate, deactivate, update or roll back one
    #[command(subcommand)]
    Components(components::Command),
    /// Check that this binary can run this config on the present state, and change nothing
    SelfCheck(self_check::Args),
    /// Switch services to another of their modes, or show the modes
    ///
    /// It builds while the old mode serves. If the build or the start fails, the previous mode runs
    /// and the command exits 1.
    Mode(mode::Args),
    /// Gate, build, run and watch an edit of a service's code; a bad one is taken back
    ///
    /// A good edit stays, committed or not. After a bad one, the code that ran before runs again, the
    /// edit is kept under a git ref, and the command exits 1 with the cause. A service may run it on
    /// itself: ticks finish the work, and `try --result` shows the verdict.
    Try(edits::Try),
    /// Announce that a service's code has just been changed
    ///
    /// What has a build is built and restarted. Crashes within change_grace then only restart it, and if
    /// it goes on crashing, uncommitted changes are stashed.
    Changed(edits::Changed),
    /// List, mark or return to commits on which a service has run well
    #[command(subcommand)]
    KnownGood(known_good::Command),
    /// Show memory use, and profile a leak
    #[command(subcommand)]
    Memory(memory::Command),
    /// Print the state in Prometheus's text format
    Metrics,
    /// Answer one HTTP request on standard input and output
    ///
    /// `tickwarden install --api` has the OS listen, and run this for each connection.
    Api,
    /// Serve the Model Context Protocol on standard input and output
    Mcp(mcp::Args),
    /// Print a shell's completion script
    Completions(completions::Args),
}

impl Command {
    fn purpose(&self) -> Purpose {
        use Command::*;
        match self {
            Init | Import(_) | Completions(_) => Purpose::NoSearch,
            Uninstall(_) | SelfCheck(_) | Api | Mcp(_) => Purpose::Optional,
            Add(_) => Purpose::Add,
            Install(_) | Tick | Recover | Escalate(_) => Purpose::Change(Vec::new()),
            Metrics => Purpose::Read(Vec::new()),
            Show(args) => Purpose::Read(vec![args.service.clone()]),
            Stop(names) | Reload(names) | Resume(names) => names.purpose(),
            Remove(args) => args.purpose(),
            Detect(args) => args.purpose(),
            Status(args) => args.purpose(),
            Jobs(args) => args.purpose(),
            Start(args) => args.purpose(),
            Restart(args) => args.purpose(),
            Signal(args) => args.purpose(),
            Exec(args) => args.purpose(),
            Pause(args) => args.purpose(),
            Silence(args) => args.purpose(),
            Logs(args) => args.purpose(),
            Events(args) => args.purpose(),
            Incidents(args) => args.purpose(),
            Backlog(args) => args.purpose(),
            Doctor(args) => args.purpose(),
            Mode(args) => args.purpose(),
            Try(args) => args.purpose(),
            Changed(args) => args.purpose(),
            Heartbeat(command) => command.purpose(),
            Update(command) => command.purpose(),
            Components(command) => command.purpose(),
            KnownGood(command) => command.purpose(),
            Memory(command) => command.purpose(),
        }
    }

    fn may_wait(&self) -> bool {
        use Command::*;
        matches!(
            self,
            Add(_)
                | Remove(_)
                | Start(_)
                | Stop(_)
                | Restart(_)
                | Update(_)
                | Mode(_)
                | Try(_)
                | KnownGood(_)
                | Components(_)
                | Memory(memory::Command::Profile(_))
        )
    }
}

pub fn run() -> Status {
    let arguments: Vec<_> =
        std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    if let Some((_, words)) = arguments.split_first().filter(|(first, _)| *first == completions::NAMES) {
        return completions::names(words);
    }
    let (result, json) = match engine::inner::run(&arguments) {
        Some(result) => {
            if let Ok(report) = &result {
                output::events(report, Entry::is_news);
            }
            (result.map(|_| Status::Ok), false)
        }
        None => {
            let Cli { command, global } = match Cli::try_parse() {
                Ok(cli) => cli,
                Err(error) if error.use_stderr() && std::env::args_os().any(|word| word == "--nagios") => {
                    return nagios::misused(&error);
                }
                Err(error) if let Some(problem) = help::unknown_command(&error) => {
                    output::error(&problem);
                    return problem.status;
                }
                Err(error) => help::command().try_get_matches().err().unwrap_or(error).exit(),
            };
            let mut context = Context::new(global);
            context.shows_progress = command.may_wait();
            let result = context.find_config(&command.purpose()).and_then(|()| dispatch(command, &context));
            progress::end();
            (result.and_then(|status| Ok(output::check().map(|()| status)?)), context.json)
        }
    };
    result.unwrap_or_else(|error| {
        let problem = Problem::of(&error);
        output::error(&problem);
        if json {
            output::json(&serde_json::json!({"error": problem.message, "hint": problem.hint}));
        }
        problem.status
    })
}

fn dispatch(command: Command, context: &Context) -> anyhow::Result<Status> {
    match command {
        Command::Add(args) => editing::add(context, args),
        Command::Remove(args) => editing::remove(context, &args),
        Command::Import(args) => import::run(context, &args),
        Command::Show(args) => show::run(context, &args),
        Command::Jobs(args) => jobs::run(context, args),
        Command::Init => init::run(context),
        Command::Install(args) => install::install(context, &args),
        Command::Uninstall(args) => install::uninstall(context, &args),
        Command::Tick => tick::run(context, "tick", engine::tick::tick),
        Command::Detect(args) => detect::run(context, &args),
        Command::Recover => tick::run(context, "recover", engine::tick::recover),
        Command::Escalate(args) => escalate::run(context, &args),
        Command::Status(args) => status::run(context, &args),
        Command::Start(args) => control::start(context, args),
        Command::Stop(args) => control::stop(context, args),
        Command::Restart(args) => control::restart(context, args),
        Command::Reload(args) => signals::reload(context, &args),
        Command::Exec(args) => exec::run(context, args),
        Command::Signal(args) => signals::signal(context, &args),
        Command::Pause(args) => hold::pause(context, &args),
        Command::Resume(args) => hold::resume(context, &args),
        Command::Silence(args) => hold::silence(context, &args),
        Command::Logs(args) => logs::run(context, &args),
        Command::Events(args) => events::run(context, args),
        Command::Incidents(args) => incidents::run(context, args),
        Command::Backlog(args) => backlog::run(context, &args),
        Command::Heartbeat(command) => heartbeat::run(context, command),
        Command::Doctor(args) => doctor::run(context, &args),
        Command::Update(command) => update::run(context, &command),
        Command::Mode(args) => mode::run(context, &args),
        Command::Try(args) => edits::try_edit(context, &args),
        Command::Changed(args) => edits::changed(context, &args),
        Command::KnownGood(command) => known_good::run(context, &command),
        Command::Memory(command) => memory::run(context, &command),
        Command::Components(command) => components::run(context, &command),
        Command::SelfCheck(args) => self_check::run(context, &args),
        Command::Metrics => metrics::run(context),
        Command::Api => api::run(context),
        Command::Mcp(args) => mcp::run(context, &args),
        Command::Completions(args) => Ok(completions::run(&args)),
    }
}
