//! Verified branches that cannot be merged by a fast-forward.

use std::path::Path;

use super::{Lookout, Sightings, sighting};
use crate::config::check::Branches;
use crate::model::check::{Field, MOST_SIGHTINGS, Sighting};
use crate::model::mark::Fingerprint;
use crate::model::release::Revision;

impl Lookout<'_> {
    pub(super) fn unmerged(&self, repo: &Path, base: &Revision, branches: &Branches) -> Sightings {
        let base_name = base.as_str();
        let base = self.git(repo, &["rev-parse", "--verify", &format!("{base_name}^{{commit}}")])?;
        let (pattern, verified) = match branches {
            Branches::Pattern(pattern) => (format!("refs/heads/{pattern}"), None),
            Branches::Query(query) => {
                let branch = |row: Sighting| row.fields.get("branch").map_or(row.key, Field::to_string);
                ("refs/heads/".into(), Some(self.rows(query)?.into_iter().map(branch).collect::<Vec<_>>()))
            }
        };
        let list = [
            "for-each-ref",
            "--format=%(objectname) %(refname:strip=2)",
            "--no-merged",
            &base,
            "--no-contains",
            &base,
            &pattern,
        ];
        let diverged = self.git(repo, &list)?;
        let diverged = diverged.lines().filter_map(|line| line.split_once(' '));
        let sight = |(tip, branch): (&str, &str)| Sighting {
            value: Fingerprint::of([tip]),
            fields: [("branch", branch), ("tip", tip), ("base", &base)]
                .map(|(name, value)| (name.into(), Field::Text(value.into())))
                .into(),
            ..sighting(branch, format!("{branch} has diverged from {base_name}"))
        };
        let is_verified = |(_, branch): &(&str, &str)| {
            verified.as_ref().is_none_or(|names| names.iter().any(|name| name == branch))
        };
        Ok(diverged.filter(is_verified).take(MOST_SIGHTINGS).map(sight).collect())
    }
}
