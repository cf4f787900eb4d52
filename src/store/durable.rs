//! Gets what has been written onto the disk.
//!
//! After a power cut, a new file that was not flushed has no bytes, while the removal of its original holds. So
//! there is a flush between a copy and the change to its original, and between a step and its record.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::foreign;
use crate::os::host;

/// Flushes each file system that holds one of `places`, or would hold it. That is all of its files, since git, a
/// build or a hook does not tell which it has written.
pub fn flush(places: impl IntoIterator<Item = impl AsRef<Path>>) -> io::Result<()> {
    let mut flushed = BTreeSet::new();
    for place in places {
        foreign::check(place.as_ref())?;
        let real = place.as_ref().canonicalize().unwrap_or(place.as_ref().to_owned());
        let mut folders = real.ancestors().filter(|it| it.is_dir());
        let Some(folder) = folders.find_map(|it| File::open(it).ok()) else { continue };
        if flushed.insert(folder.metadata()?.dev()) {
            host::sync_disk_of(&folder).map_err(|error| {
                let place = place.as_ref().display();
                io::Error::new(error.kind(), format!("cannot flush the disk that holds {place}: {error}"))
            })?;
        }
    }
    Ok(())
}
