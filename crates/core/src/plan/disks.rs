//! Pages once about a disk that is nearly full.

use std::path::PathBuf;

use crate::config::Config;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::state::State;
use crate::plan::driver::Planner;

/// With fewer free inodes than this, and than a twentieth of all, a disk is nearly full too.
const FEW_INODES: u64 = 10_000;

/// One file system that holds something of the config's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Disk {
    pub mount_point: PathBuf,
    /// The first of those things: `the folder of web`.
    pub holds: String,
    pub total: Size,
    pub free: Size,
    /// Zero on a file system that does not count them.
    pub total_inodes: u64,
    pub free_inodes: u64,
}

/// Whether each of the config's folders could be looked at. One that could not may be on a disk that is still full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Survey {
    Whole,
    Partial,
}

impl Disk {
    /// It must have half as much room again before it counts as well, so that one which hovers at the limit pages once.
    fn lack(&self, config: &Config, was_low: bool) -> Option<String> {
        let with_margin = |least: u64| if was_low { least.saturating_add(least / 2) } else { least };
        let least = config.min_free(self.total);
        if self.free.0 < with_margin(least.0).min(least.0.midpoint(self.total.0).max(least.0)) {
            Some(format!("only {} of {} is free", self.free, self.total))
        } else {
            let least_inodes = if least.0 == 0 { 0 } else { FEW_INODES.min(self.total_inodes / 20) };
            (self.free_inodes < with_margin(least_inodes))
                .then(|| format!("only {} of {} inodes are free", self.free_inodes, self.total_inodes))
        }
    }
}

/// Whether `book` may change anything. A quiet tick does without the planner then.
pub fn is_news(config: &Config, state: &State, disks: &[Disk]) -> bool {
    disks.iter().any(|it| it.lack(config, false).is_some())
        || state.incidents.list.iter().any(|it| matches!(it.topic, Topic::Disk(_)))
}

pub fn book(planner: &mut Planner<'_>, disks: &[Disk], survey: Survey) {
    let own = Name::tickwarden();
    planner.run(|turn| {
        for disk in disks {
            let (topic, place) = (Topic::Disk(disk.mount_point.clone()), disk.mount_point.display());
            let Some(lack) = disk.lack(turn.config, turn.open_incident(&own, &topic).is_some()) else {
                turn.incident(&own, topic).close();
                continue;
            };
            let fault = Fault::new(Kind::DiskLow, format!("{lack} on {place}, which holds {}", disk.holds));
            turn.incident(&own, topic).report_finding(fault).page(format!("the disk {place} is nearly full"), "doctor".into(), FollowUp::Resolve);
        }
        for incident in turn.open_incidents(&own).filter(|_| survey == Survey::Whole) {
            if matches!(&incident.topic, Topic::Disk(place) if disks.iter().all(|it| it.mount_point != *place)) {
                turn.incident(&own, incident.topic.clone()).close_by(Remedy::ConfigChange);
            }
        }
    });
}
