//! Verified branches that cannot be merged by a fast-forward.

use std::collections::BTreeSet;
use std::path::Path;

use super::{CheckRunner, Seen, item};
use crate::config::check::Branches;
use crate::model::check::{CheckItem, Field};
use crate::model::mark::Fingerprint;
use crate::model::release::Revision;

use crate::os::git::Branch;

impl CheckRunner<'_> {
    pub(super) fn unmerged(&self, dir: &Path, base_name: &Revision, verified: &Branches) -> Seen {
        let base_name = base_name.as_str();
        let (base, mut branches) = self.git(dir, |repo| Ok((repo.commit(base_name)?, repo.branches()?)))?;
        match verified {
            Branches::Pattern(pattern) => branches.retain(|branch| pattern.matches(&branch.name)),
            Branches::Query(query) => {
                let mut unverified: BTreeSet<_> = branches.iter().map(|branch| branch.name.clone()).collect();
                self.query(query, |rows| {
                    for row in rows {
                        let row = row?;
                        let column = row.fields.iter().find(|(name, _)| name == "branch");
                        unverified.remove(&column.map_or(row.key, |(_, value)| value.to_string()));
                    }
                    Ok(())
                })?;
                branches.retain(|branch| !unverified.contains(&branch.name));
            }
        }
        let to_item = |Branch { name, tip }: Branch| CheckItem {
            value: Fingerprint::of([tip.as_str()]),
            fields: [("branch", name.as_str()), ("tip", tip.as_str()), ("base", base.as_str())]
                .map(|(name, value)| (name.into(), Field::Text(value.into())))
                .into(),
            ..item(&name, format!("{name} has diverged from {base_name}"))
        };
        Ok(self.git(dir, |repo| repo.diverged(&base, branches))?.into_iter().map(to_item).collect())
    }
}
