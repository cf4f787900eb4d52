//! Memory profiles and their artifacts, as they are stored.

use std::fs::File;

use anyhow::Result;

use crate::files::file;
use crate::model::error::Problem;
use crate::model::profile::{Profile, ProfileView};
use crate::model::size::Size;
use crate::model::text;
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

/// Oldest first.
pub fn profiles(workspace: &Workspace) -> Result<Vec<ProfileView>> {
    Ok(Snapshot::read(workspace)?.state.features.profiles.iter().map(ProfileView::of).collect())
}

/// The one with this id, or the latest.
pub fn profile(workspace: &Workspace, id: Option<u64>) -> Result<Profile> {
    let found = Snapshot::read(workspace)?
        .state
        .features
        .profiles
        .into_iter()
        .rfind(|profile| id.is_none_or(|id| profile.id == id));
    Ok(found.ok_or_else(|| match id {
        Some(id) => Problem::usage(format!("there is no profile {id}"))
            .hint("`tickwarden memory profiles` lists them"),
        None => Problem::bad("there is no profile yet").hint("`tickwarden memory profile start` takes one"),
    })?)
}

/// Only a file that the profile lists can be opened, so a name cannot lead anywhere else.
pub fn artifact(profile: &Profile, name: &str) -> Result<(File, Size)> {
    let listed =
        profile.results.iter().flat_map(|results| &results.artifacts).any(|artifact| artifact.name == name);
    let path = profile.dir.join(name);
    if !listed || path.is_symlink() {
        let problem =
            Problem::usage(format!("profile {} has no artifact {:?}", profile.id, text::head(name, 80)));
        return Err(problem.hint(format!("`tickwarden memory show {}` lists them", profile.id)).into());
    }
    let (file, metadata) = file::open(&path)
        .map_err(|error| Problem::bad(format!("cannot read the artifact {name}: {error}")))?;
    Ok((file, Size(metadata.len())))
}
