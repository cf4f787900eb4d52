//! The hidden subcommands, which tickwarden and systemd start and nobody else.
//!
//! They are no part of the interface, and skip the cost of parsing it. systemd keeps their command lines for as long
//! as a service runs, so a later release must go on understanding these.

use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::act::job;
use crate::engine::session::Report;
use crate::engine::wakeup;
use crate::os::{launch, unit};
use crate::store::Store;

/// `None` if the arguments are for the command line proper.
pub fn run(arguments: &[String]) -> Option<Result<Report>> {
    let then_wake = |state_dir: Option<PathBuf>| Ok(state_dir.map_or(Ok(()), wakeup::become_wakeup)?);
    let done = match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        [launch::SUBCOMMAND] => launch::main().map_err(Into::into).and_then(then_wake),
        [launch::SUBCOMMAND, mark] => launch::main_in_unit(mark).map_err(Into::into),
        [job::SUBCOMMAND] => job::main().map(Some).map_err(Into::into).and_then(then_wake),
        [wakeup::SLEEP] => wakeup::sleep(),
        [wakeup::WAKE, config, state_dir] => return Some(wakeup::wake(config.into(), state_dir.into())),
        [unit::ENDED, config, state_dir, instance] => return Some(ended(config, state_dir, instance)),
        [unit::STOP, _config, state_dir, instance, signal, timeout, target] => {
            stop(state_dir, instance, signal, timeout, target)
        }
        _ => return None,
    };
    Some(done.map(|()| Report::default()))
}

fn ended(config: &str, state_dir: &str, instance: &str) -> Result<Report> {
    let instance = instance.parse().map_err(anyhow::Error::msg)?;
    match unit::record_end(&Store::at(state_dir.as_ref()).result_file(instance)) {
        true => wakeup::wake(config.into(), state_dir.into()),
        false => Ok(Report::default()),
    }
}

fn stop(state_dir: &str, instance: &str, signal: &str, timeout: &str, target: &str) -> Result<()> {
    let instance = instance.parse().map_err(anyhow::Error::msg)?;
    let rule = crate::model::service::StopRule {
        signal: signal.parse().map_err(anyhow::Error::msg)?,
        timeout: crate::model::time::Span::millis(timeout.parse().context("the stop timeout is no number")?),
        target: serde_json::from_value(target.into())?,
    };
    unit::stop_for_systemd(instance, rule, &Store::at(state_dir.as_ref()).result_file(instance));
    Ok(())
}
