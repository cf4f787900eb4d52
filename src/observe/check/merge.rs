//! Verified branches that cannot be merged by a fast-forward.

use std::collections::BTreeSet;
use std::path::Path;

use super::{CheckRunner, Seen, item};
use crate::config::check::Branches;
use crate::model::check::{CheckItem, Field};
use crate::model::mark::Fingerprint;
use crate::model::release::Revision;

impl CheckRunner<'_> {
    pub(super) fn unmerged(&self, repo: &Path, base: &Revision, branches: &Branches) -> Seen {
        let base_name = base.as_str();
        let base = self.git(repo, &["rev-parse", "--verify", &format!("{base_name}^{{commit}}")])?;
        let pattern = match branches {
            Branches::Pattern(pattern) => format!("refs/heads/{pattern}"),
            Branches::Query(_) => "refs/heads/".into(),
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
        let mut diverged: Vec<_> = diverged.lines().filter_map(|line| line.split_once(' ')).collect();
        if let Branches::Query(query) = branches {
            let mut unverified: BTreeSet<_> = diverged.iter().map(|&(_, branch)| branch).collect();
            self.query(query, |rows| {
                for row in rows {
                    let row = row?;
                    let column = row.fields.iter().find(|(name, _)| name == "branch");
                    unverified.remove(column.map_or(row.key, |(_, value)| value.to_string()).as_str());
                }
                Ok(())
            })?;
            diverged.retain(|(_, branch)| !unverified.contains(branch));
        }
        let sight = |(tip, branch): (&str, &str)| CheckItem {
            value: Fingerprint::of([tip]),
            fields: [("branch", branch), ("tip", tip), ("base", &base)]
                .map(|(name, value)| (name.into(), Field::Text(value.into())))
                .into(),
            ..item(branch, format!("{branch} has diverged from {base_name}"))
        };
        Ok(diverged.into_iter().map(sight).collect())
    }
}
