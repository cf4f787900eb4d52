//! Services' logs, in order of time and without their secrets.

use anyhow::{Context, Result};
use jiff::Timestamp;
use serde::Serialize;

use crate::files::Secrets;
use crate::foreign;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::os::clock;
use crate::report::records::FOLLOW_PAUSE;
use crate::store::logs::{Chunk, Log, LogFollower, Selection};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

const MOST_READ: Size = Size::mib(256);

type Followers = Vec<(Name, LogFollower)>;

#[derive(Debug, Serialize)]
pub struct LogLine {
    pub service: Name,
    pub line: String,
    /// When it was written, or up to one interval later.
    pub at: Timestamp,
    /// It is tickwarden's note of a start or an end.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub mark: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct LogQuery {
    /// How many of each service's last lines, if not all.
    pub count: Option<usize>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub with_marks: bool,
}

/// The log files hold what the service printed. What leaves them has no secret in it.
fn lines_of(workspace: &Workspace, service: &Name, chunks: Vec<Chunk>, query: LogQuery) -> Vec<LogLine> {
    let (config, mut lines) = (&workspace.config, Vec::new());
    let line = |text: &str, at, mark| LogLine { service: service.clone(), line: text.to_owned(), at, mark };
    let is_withheld = !chunks.is_empty() && config.unreadable_env_file(service).is_some();
    for chunk in chunks {
        match chunk {
            Chunk::Output { at, text } if is_withheld => {
                return vec![line(&config.clean_log(service, &text), at, false)];
            }
            Chunk::Output { at, text } => {
                lines.extend(config.redactor().clean(&text).lines().map(|text| line(text, at, false)))
            }
            Chunk::Mark { at, text } => lines.extend(query.with_marks.then(|| line(&text, at, true))),
        }
    }
    lines
}

/// A service that has left the config still has its log.
fn logs_of(workspace: &Workspace, names: &[Name]) -> Result<Vec<(Name, Log)>> {
    let Workspace { config, store, .. } = workspace;
    let names = config.with_copies(names);
    let all_have_logs =
        !names.is_empty() && names.iter().all(|name| foreign::may_exist(&store.log_file(name)));
    let state = Snapshot::read(workspace).ok().map(|snapshot| snapshot.state);
    let with_log = |name: Name| {
        let writer = state.as_ref().and_then(|state| state.instance(&name)?.leader);
        let log = store
            .log(&name)
            .and_then(|log| log.check_readable().map(|()| log))
            .with_context(|| format!("cannot read the log of {name}"))?;
        Ok((name, log.written_by(writer.as_slice())))
    };
    if all_have_logs { names } else { config.select(&names)? }.into_iter().map(with_log).collect()
}

fn read(workspace: &Workspace, names: &[Name], query: LogQuery) -> Result<(Vec<LogLine>, Followers)> {
    let limit = query
        .count
        .map_or(MOST_READ, |count| Size::kib((count.clamp(64, 1 << 20) * 4) as u64).min(MOST_READ));
    let (mut all, mut followers) = (Vec::new(), Vec::new());
    for (name, log) in logs_of(workspace, names)? {
        let (chunks, follower) = log.read(Selection { since: query.since, until: query.until, limit });
        let mut lines = lines_of(workspace, &name, chunks, query);
        if let Some(count) = query.count {
            let of_service: Vec<_> = (0..lines.len()).filter(|&index| !lines[index].mark).collect();
            let first = if of_service.len() > count {
                of_service.get(of_service.len() - count).copied().unwrap_or(lines.len())
            } else {
                0
            };
            // A service that crashes without a word has more marks than anybody wants to read.
            lines.drain(..first.max(lines.len().saturating_sub(count.saturating_mul(3))));
        }
        all.extend(lines);
        followers.push((name, follower));
    }
    all.sort_by_key(|line| line.at);
    Ok((all, followers))
}

pub fn logs(workspace: &Workspace, names: &[Name], query: LogQuery) -> Result<Vec<LogLine>> {
    Ok(read(workspace, names, query)?.0)
}

/// Shows the last lines and then new ones, until `show` returns false.
pub fn follow_logs(
    workspace: &Workspace,
    names: &[Name],
    query: LogQuery,
    show: impl Fn(&[LogLine]) -> bool,
) -> Result<()> {
    let (mut lines, mut followers) = read(workspace, names, query)?;
    while show(&lines) {
        clock::sleep(FOLLOW_PAUSE);
        let new = |(name, follower): &mut (Name, LogFollower)| {
            lines_of(workspace, name, follower.chunks(clock::wall()), query)
        };
        lines = followers.iter_mut().flat_map(new).collect();
    }
    Ok(())
}

/// The end of a service's log, with repeats folded and without secrets.
pub fn last_words(workspace: &Workspace, service: &Name) -> String {
    let state = workspace.store.readable_state();
    // The run that failed may have a successor already, which has yet to print anything.
    let outage =
        state.iter().flat_map(|it| &it.incidents.list).find(|it| it.is_open() && it.subject == *service);
    let captured = outage.map(|it| it.log.clone()).filter(|it| !it.is_empty());
    captured.unwrap_or_else(|| {
        workspace.store.last_words(&workspace.config, service, crate::model::action::LogOf::LastRun).lines
    })
}
