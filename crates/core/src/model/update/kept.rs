//! The built releases that are kept beside the active one, and the snapshots of their data.

use super::SnapshotId;
use crate::model::release::{Release, SlotId};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct KeptReleases {
    /// What plain rollbacks return to, one after the other. The last comes first.
    pub earlier: Vec<Release>,
    /// Those that a rollback has left, oldest first. Only `--to` returns to one.
    pub left: Vec<Release>,
    /// Oldest first.
    pub snapshots: Vec<SnapshotId>,
}

impl KeptReleases {
    pub fn previous(&self) -> Option<&Release> {
        self.earlier.last()
    }

    /// The nearest first.
    pub fn all(&self) -> impl Iterator<Item = &Release> {
        self.earlier.iter().rev().chain(self.left.iter().rev())
    }

    pub fn all_mut(&mut self) -> impl Iterator<Item = &mut Release> {
        self.earlier.iter_mut().chain(&mut self.left)
    }

    pub fn find(&self, id: SlotId) -> Option<&Release> {
        self.all().find(|it| it.id.folder() == id.folder())
    }

    /// An update has replaced `from`. One build of a revision is enough.
    pub fn go_on(&mut self, from: Option<Release>, to: &Release) {
        self.earlier.extend(from);
        for list in [&mut self.earlier, &mut self.left] {
            for twin in list.extract_if(.., |it| it.is_same_as(to)) {
                self.snapshots
                    .iter_mut()
                    .filter(|it| it.of == twin.id.folder())
                    .for_each(|it| it.of = to.id.folder());
            }
        }
    }

    /// A rollback has replaced `from`.
    pub fn go_back(&mut self, from: Option<Release>, to: &Release) {
        let is_it = |it: &Release| it.id.folder() == to.id.folder();
        if let Some(index) = self.earlier.iter().position(is_it) {
            let passed = self.earlier.split_off(index);
            self.left.extend(passed.into_iter().skip(1).chain(from));
        } else if let Some(index) = self.left.iter().position(is_it) {
            self.left.remove(index);
            self.earlier.extend(from);
        }
    }

    /// Leaves `keep` releases, counting the active one, and all their snapshots. Any of those may be the last before a
    /// migration did damage.
    pub fn trim(&mut self, keep: usize, active: Option<SlotId>) {
        let room = keep.saturating_sub(1);
        self.earlier.drain(..self.earlier.len().saturating_sub(room));
        self.left.drain(..self.left.len().saturating_sub(room - self.earlier.len()));
        let mut snapshots = std::mem::take(&mut self.snapshots);
        snapshots
            .retain(|it| active.is_none_or(|active| active.folder() == it.of) || self.find(it.of).is_some());
        self.snapshots = snapshots;
    }
}
