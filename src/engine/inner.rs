//! The hidden subcommands, which tickwarden and systemd start and nobody else.
//!
//! They are no part of the interface, and skip the cost of parsing it. systemd keeps their command lines for as long
//! as a service runs, so a later release must go on understanding these.

use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::act::job;
use crate::engine::session::Report;
use crate::engine::{shutdown, wakeup};
use crate::model::mark::{MarkOwner, Purpose};
use crate::model::process::Pid;
use crate::model::state::State;
use crate::model::stop::StopRule;
use crate::model::time::Span;
use crate::os::socket::holder;
use crate::os::unit::hook::{self, path_in};
use crate::os::unit::{self, end};
use crate::os::{command, host, launch, mark, table};
use crate::store::Store;

/// `None` if the arguments are for the command line proper.
pub fn run(arguments: &[String]) -> Option<Result<Report>> {
    let then_wake = |state_dir: Option<PathBuf>| Ok(state_dir.map_or(Ok(()), wakeup::become_wakeup)?);
    if let [subcommand, _, state_dir, ..] = arguments
        && [hook::STOP, hook::ENDED].contains(&subcommand.as_str())
    {
        // It runs in the service's cgroup, and neither it nor its children must pass for a part of the service.
        mark::wear(command::fresh_mark(MarkOwner::new(&path_in(state_dir), Purpose::Hook)));
    }
    let done = match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        [launch::SUBCOMMAND] => launch::main().map_err(Into::into).and_then(then_wake),
        [launch::SUBCOMMAND, mark] => launch::main_in_unit(mark).map_err(Into::into),
        [job::SUBCOMMAND] => job::main().map(Some).map_err(Into::into).and_then(then_wake),
        [holder::SUBCOMMAND] => holder::main().map_err(Into::into),
        [unit::socket::SUBCOMMAND, key] => {
            unit::socket::main(key);
            Ok(())
        }
        [wakeup::SLEEP] => wakeup::sleep(),
        [wakeup::WAKE, config, state_dir] => return Some(wakeup::wake(path_in(config), path_in(state_dir))),
        [hook::ENDED, config, state_dir, instance] => {
            return Some(ended(path_in(config), path_in(state_dir), instance, wakeup::wake));
        }
        [hook::ENDED, config, state_dir, instance, hook::CONFINED] => {
            return Some(ended(path_in(config), path_in(state_dir), instance, wakeup::wake_in_own_unit));
        }
        [hook::STOP, config, state_dir, instance, signal, timeout, target] => {
            rule_at_start(signal, timeout, target).and_then(|rule| stop(config, state_dir, instance, rule))
        }
        [hook::SHUTDOWN, config, state_dir, level] => serde_json::from_value(level.into())
            .map(|level| shutdown::stop_all(path_in(config), &path_in(state_dir), level))
            .map_err(Into::into),
        _ => return None,
    };
    Some(done.map(|()| Report::default()))
}

fn ended(
    config: PathBuf,
    state_dir: PathBuf,
    instance: &str,
    wake: fn(PathBuf, PathBuf) -> Result<Report>,
) -> Result<Report> {
    let (instance, store) = (instance.parse().map_err(anyhow::Error::msg)?, Store::at(&state_dir));
    let last_seen = || {
        let state = store.readable_state();
        let mut instances = state.iter().flat_map(State::instances);
        end::LastSeen {
            main: instances.find(|it| it.id == instance).and_then(|it| it.leader).map(|it| it.pid),
            oom_kills: store.volatile().instances.get(&instance).and_then(|it| it.oom_kills).unwrap_or(0),
        }
    };
    match end::record_for_systemd(&store.result_file(instance), last_seen) {
        true => wake(config, state_dir),
        false => Ok(Report::default()),
    }
}

fn rule_at_start(signal: &str, timeout: &str, target: &str) -> Result<StopRule> {
    Ok(StopRule {
        signal: signal.parse().map_err(anyhow::Error::msg)?,
        timeout: Span::millis(timeout.parse().context("the stop timeout is no number")?),
        target: serde_json::from_value(target.into())?,
    })
}

fn stop(config: &str, state_dir: &str, instance: &str, rule: StopRule) -> Result<()> {
    // The hook runs after a clean exit too. Then there is no main process, and tickwarden decides about the rest.
    if let Some(main) = host::variable("MAINPID").and_then(|pid| pid.parse().ok()).map(Pid) {
        let (instance, main) = (instance.parse().map_err(anyhow::Error::msg)?, table::identify(main).ok());
        shutdown::stop_unit(path_in(config), &path_in(state_dir), instance, main, rule);
    }
    Ok(())
}
