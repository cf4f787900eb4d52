//! The hidden subcommands, which tickwarden and systemd start and nobody else.
//!
//! They are no part of the interface, and skip the cost of parsing it. systemd keeps their command lines for as long
//! as a service runs, so a later release must go on understanding these.

use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::act::job;
use crate::engine::session::Report;
use crate::engine::wakeup;
use crate::model::mark::Mark;
use crate::model::process::Pid;
use crate::model::service::StopRule;
use crate::model::time::Span;
use crate::os::{host, launch, unit};
use crate::store::Store;
use crate::workspace::Locator;
use crate::workspace::snapshot::Snapshot;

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
        [unit::STOP, config, state_dir, instance, signal, timeout, target] => {
            rule_at_start(signal, timeout, target).and_then(|rule| stop(config, state_dir, instance, rule))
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

fn rule_at_start(signal: &str, timeout: &str, target: &str) -> Result<StopRule> {
    Ok(StopRule {
        signal: signal.parse().map_err(anyhow::Error::msg)?,
        timeout: Span::millis(timeout.parse().context("the stop timeout is no number")?),
        target: serde_json::from_value(target.into())?,
    })
}

/// The config and the state only refine the stop. It must work without them, and without the lock.
fn stop(config: &str, state_dir: &str, instance: &str, mut rule: StopRule) -> Result<()> {
    // The hook runs after a clean exit too. Then there is no main process, and tickwarden decides about the rest.
    let Some(main) = host::variable("MAINPID").and_then(|pid| pid.parse().ok()).map(Pid) else {
        return Ok(());
    };
    let (id, mut signalled): (Mark, _) = (instance.parse().map_err(anyhow::Error::msg)?, Vec::new());
    if let Ok(workspace) = (Locator { config: Some(config.into()), state_dir: Some(state_dir.into()) }).open()
        && let Ok(Snapshot { state, .. }) = Snapshot::read(&workspace)
    {
        for (name, record) in &state.services {
            if let Some(instance) = record.instances().find(|it| it.id == id) {
                rule = workspace
                    .config
                    .context(Some(&state), name)
                    .map_or(rule, |it| it.stop_rule_for(instance));
            }
            signalled.extend(
                record.stopping.iter().filter(|it| it.instance.id == id).flat_map(|it| &it.signalled),
            );
        }
    }
    unit::stop_for_systemd(id, main, rule, signalled, &Store::at(state_dir.as_ref()).result_file(id));
    Ok(())
}
