//! The revision that a fetch would bring now. Nothing is written beside the releases.

use std::path::Path;

use super::{hash_folder, tarball};
use crate::act::runner::refuse;
use crate::config::Config;
use crate::files::source::SourceKind;
use crate::foreign;
use crate::model::command::Output;
use crate::model::name::Name;
use crate::model::release::Revision;
use crate::model::update::Download;
use crate::os::git::{Executor, Repo};
use crate::os::host;

#[derive(Clone, Copy)]
pub enum Look<'a> {
    /// `update check`, with its `--rev`.
    Check(Option<&'a Revision>),
    /// It comes often, so it downloads a tarball only if that has changed, and takes a pinned commit on trust.
    Poll(Option<&'a Download>),
}

/// For a commit that the config pins, a poll's answer may be short.
pub fn newest(
    executor: &dyn Executor,
    config: &Config,
    name: &Name,
    look: Look<'_>,
) -> Result<(String, Option<Download>), Output> {
    let Some(update) = config.update_of(name) else { return refuse("the service has no updates any more") };
    let (rev, last) = match look {
        Look::Check(rev) => (rev.or(update.rev.as_ref()), None),
        Look::Poll(last) => (update.rev.as_ref(), last),
    };
    let source = update.source(config);
    foreign::check(source.as_ref())?;
    SourceKind::accepts(&source, rev, update.sha256.as_ref()).or_else(refuse)?;
    let newest = match SourceKind::of(&source) {
        SourceKind::Tarball if let Some(pinned) = &update.sha256 => pinned.0.clone(),
        SourceKind::Tarball => {
            let download = tarball::look(&source, update.max_size, executor.time_left(), last)?;
            return Ok((download.sha256.clone(), Some(download)));
        }
        SourceKind::Folder => {
            let slots = host::real_path(&update.slots_dir(config, name))?;
            let dir = Path::new(&source)
                .canonicalize()
                .or_else(|error| refuse(format!("cannot read {source}: {error}")))?;
            hash_folder(&dir, &[&config.places.state_dir, &slots])?
        }
        SourceKind::Git => {
            let (repo, rev) = (Repo::at(executor, Path::new("/")), rev.map_or("HEAD", Revision::as_str));
            let is_hash = rev.chars().all(|c| c.is_ascii_hexdigit());
            match (repo.look_up(&source, rev)?, look) {
                (Some(commit), _) => commit.to_string(),
                (None, Look::Poll(_)) if is_hash => rev.to_lowercase(),
                (None, _) => repo.look_up_in_history(&source, rev, tempfile::tempdir()?.path())?.to_string(),
            }
        }
    };
    Ok((newest, None))
}
