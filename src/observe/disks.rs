//! The disks that hold the state, the releases and the services' folders.

use std::collections::BTreeSet;
use std::path::PathBuf;

use indexmap::IndexMap;

use crate::config::Config;
use crate::config::check::Source;
use crate::os::disk;
use crate::plan::disks::{Disk, Survey};

/// A disk that has a `disk` check of its own is left to that check.
pub fn of(config: &Config) -> (Vec<Disk>, Survey) {
    let (places, mut survey, mut devices) = (&config.places, Survey::Whole, BTreeSet::new());
    for check in config.checks.values() {
        if let Source::Disk { path, .. } = &check.source {
            let path = path.as_ref().map_or(places.dir().to_owned(), |path| config.resolve(path));
            devices.extend(disk::usage(&path).map(|it| it.device));
        }
    }
    let mut folders = IndexMap::from([(places.state_dir.clone(), "the state".to_owned())]);
    let mut last_cwd = None;
    for (name, service) in &config.services {
        let name_in_file = config.service_of(name);
        if let Some(update) = &service.update {
            let slots = update.slots_dir(config, name);
            folders.entry(slots.clone()).or_insert_with(|| format!("the releases of {name_in_file}"));
            folders
                .entry(slots.join("shared"))
                .or_insert_with(|| format!("the shared data of {name_in_file}"));
        } else if service.release_of.is_none() && last_cwd.replace(&service.cwd) != Some(&service.cwd) {
            let cwd = service.cwd.as_ref().map_or(places.dir().to_owned(), |cwd| config.resolve(cwd));
            folders.entry(cwd).or_insert_with(|| format!("the folder of {name_in_file}"));
        }
    }
    let look = |(path, holds): (PathBuf, String)| -> std::io::Result<Option<Disk>> {
        let disk::Usage { device, total, free, total_inodes, free_inodes, is_read_only } =
            disk::usage(&path)?;
        if is_read_only || !devices.insert(device) {
            return Ok(None);
        }
        Ok(Some(Disk {
            mount_point: disk::mount_point(&path)?,
            holds,
            total,
            free,
            total_inodes,
            free_inodes,
        }))
    };
    let disks = folders
        .into_iter()
        .map(look)
        .filter_map(|it| it.inspect_err(|_| survey = Survey::Partial).ok()?)
        .collect();
    (disks, survey)
}
