//! Services' logs, without their secrets.

use anyhow::Result;
use serde::Serialize;

use crate::model::name::Name;
use crate::model::size::Size;
use crate::os::clock;
use crate::report::records::FOLLOW_PAUSE;
use crate::workspace::Workspace;

#[derive(Debug, Serialize)]
pub struct LogLine {
    pub service: Name,
    pub line: String,
}

/// The log files hold what the service printed. What leaves them has no secret in it.
fn lines_of(workspace: &Workspace, service: &Name, text: &str) -> Vec<LogLine> {
    let clean = workspace.config.clean_log(service, text);
    clean.lines().map(|line| LogLine { service: service.clone(), line: line.to_owned() }).collect()
}

/// A service that has left the config still has its log.
fn logged(workspace: &Workspace, names: &[Name]) -> Result<Vec<Name>> {
    let all_have_logs =
        !names.is_empty() && names.iter().all(|name| workspace.store.log(name).path().exists());
    Ok(if all_have_logs { names.to_vec() } else { workspace.config.select(names)? })
}

pub fn logs(workspace: &Workspace, names: &[Name], count: usize) -> Result<Vec<LogLine>> {
    let limit = Size::kib(64).max(Size::kib(count as u64)).min(Size::mib(64));
    let tail =
        |name: &Name| lines_of(workspace, name, &workspace.store.log(name).tail(count, Size(limit.0 * 4)));
    Ok(logged(workspace, names)?.iter().flat_map(tail).collect())
}

/// Shows the last lines and then new ones, until `show` returns false.
pub fn follow_logs(
    workspace: &Workspace,
    names: &[Name],
    count: usize,
    show: impl Fn(&[LogLine]) -> bool,
) -> Result<()> {
    let mut lines = logs(workspace, names, count)?;
    let follow = |name: Name| (workspace.store.log(&name).follow(), name);
    let mut followers: Vec<_> = logged(workspace, names)?.into_iter().map(follow).collect();
    while show(&lines) {
        clock::sleep(FOLLOW_PAUSE);
        lines = followers
            .iter_mut()
            .flat_map(|(follower, name)| lines_of(workspace, name, &follower.lines()))
            .collect();
    }
    Ok(())
}
