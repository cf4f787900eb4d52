//! Snapshots of a deployment's data, and what an attempt has done to that data.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::model::release::SlotId;

/// The data of a release, as it was before an attempt's migration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SnapshotId {
    pub of: SlotId,
    pub attempt: u64,
}

impl SnapshotId {
    pub fn dir(self, slots: &Path) -> PathBuf {
        slots.join(format!("snapshots/before-{}", self.attempt))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DataProgress {
    /// The snapshot and the migration are made while the old release serves.
    pub is_live: bool,
    pub snapshot: Option<SnapshotId>,
    pub migration_has_begun: bool,
    /// Something other than the migration may have written since the snapshot.
    pub is_exposed: bool,
    /// What a rollback is to put in the data's place.
    pub to_restore: Option<SnapshotId>,
    /// The data has been replaced by a snapshot, or is being replaced.
    pub is_replaced: bool,
    /// What has become of the data, for a person.
    pub note: Option<String>,
}

impl DataProgress {
    /// Whether the data can go back with the code at no loss.
    pub fn can_be_undone(&self) -> bool {
        self.snapshot.is_some() && self.migration_has_begun && !self.is_exposed && !self.is_live
    }
}

/// What a job does with the data.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum DataStep {
    Snapshot {
        id: SnapshotId,
        paths: Vec<PathBuf>,
        is_live: bool,
    },
    /// Puts the snapshot itself in the data's place, which needs no room.
    UndoMigration(SnapshotId),
    /// Makes the copy that `Restore` puts in place, while the service still runs.
    Stage {
        id: SnapshotId,
        attempt: u64,
    },
    Restore {
        attempt: u64,
    },
    /// Brings back the data that `Restore` has set aside.
    UndoRestore {
        attempt: u64,
    },
}
