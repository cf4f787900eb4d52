//! Memory samples: one file of fixed-size records for all instances, so that a tick writes once.
//!
//! It is not synced. A torn or damaged record is passed over, and costs one sample.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::atomic::{self, Durability};
use super::{MAX_FILE_SIZE, Store, VOLATILE};
use crate::files::file;
use crate::model::mark::Mark;
use crate::model::memory::Sample;
use crate::model::size::Size;
use crate::model::time::{Moment, Span};

const FILE: &str = "memory.bin";
/// The instance, the moment and the bytes, each as eight bytes, least significant first.
const RECORD: usize = 24;
/// The samples kept of each instance. The file grows to twice that before it is cut back.
const KEPT: usize = 360;

fn encode(instance: Mark, sample: Sample) -> [[u8; 8]; 3] {
    [instance.bits().to_le_bytes(), sample.at.as_millis().to_le_bytes(), sample.bytes.0.to_le_bytes()]
}

fn decode(record: &[u8; RECORD]) -> Option<(Mark, Sample)> {
    let [instance, at, bytes] = <[[u8; 8]; 3]>::try_from(record.as_chunks().0).ok()?.map(u64::from_le_bytes);
    Some((
        Mark::from_bits(instance)?,
        Sample { at: Moment::default() + Span::millis(at), bytes: Size(bytes) },
    ))
}

/// Read piece by piece, since the file can be larger than all else that a tick holds.
fn samples_in(path: &Path) -> impl Iterator<Item = (Mark, Sample)> + use<> {
    let mut file = file::open_own(path).ok().map(|(file, _)| BufReader::new(file.take(2 * MAX_FILE_SIZE.0)));
    let next = move || {
        let mut record = [0; RECORD];
        file.as_mut()?.read_exact(&mut record).ok().map(|()| decode(&record))
    };
    std::iter::from_fn(next).flatten()
}

impl Store {
    /// In memory, unless that has been emptied since the last tick: no series would grow there.
    fn telemetry_file(&self) -> PathBuf {
        let volatile = self.memory().and_then(|memory| memory.lasting_copy_of(&self.dir.join(VOLATILE)));
        volatile.map_or(self.dir.join(FILE), |beside| beside.with_file_name(FILE))
    }

    /// `wanted` are the instances whose samples are still needed.
    pub fn record_samples(&self, samples: &[(Mark, Sample)], wanted: &[Mark]) -> io::Result<()> {
        let path = self.telemetry_file();
        let file =
            File::options().write(true).create(true).truncate(false).mode(atomic::PRIVATE).open(&path)?;
        let end = file.metadata()?.len() / RECORD as u64;
        let records: Vec<_> = samples.iter().map(|&(instance, sample)| encode(instance, sample)).collect();
        file.write_all_at(records.as_flattened().as_flattened(), end * RECORD as u64)?;
        if end <= (2 * KEPT * wanted.len().max(1)) as u64 {
            return Ok(());
        }
        let mut left: BTreeMap<Mark, usize> = wanted.iter().map(|&instance| (instance, 0)).collect();
        for (instance, _) in samples_in(&path) {
            left.entry(instance).and_modify(|count| *count += 1);
        }
        let is_kept = |(instance, _): &(Mark, Sample)| {
            left.get_mut(instance)
                .is_some_and(|count| std::mem::replace(count, count.saturating_sub(1)) <= KEPT)
        };
        let newest = samples_in(&path).filter(is_kept).map(|(instance, sample)| encode(instance, sample));
        atomic::write(
            &path,
            newest.collect::<Vec<_>>().as_flattened().as_flattened(),
            atomic::PRIVATE,
            Durability::Lossy,
        )
    }

    /// Oldest first.
    pub fn series(&self, instances: &BTreeSet<Mark>) -> BTreeMap<Mark, Vec<Sample>> {
        let mut series: BTreeMap<_, _> =
            instances.iter().map(|&instance| (instance, Vec::<Sample>::new())).collect();
        for folder in [self.dir()].into_iter().chain(self.memory().and_then(|memory| memory.path())) {
            for (instance, sample) in samples_in(&folder.join(FILE)) {
                series.entry(instance).and_modify(|samples| samples.push(sample));
            }
        }
        for samples in series.values_mut() {
            samples.sort_by_key(|sample| sample.at);
            samples.dedup_by_key(|sample| sample.at);
        }
        series
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::mark::{MarkOwner, Purpose};

    #[test]
    fn the_file_is_bounded_and_survives_a_torn_record() {
        let folder = tempfile::tempdir().unwrap();
        let (store, [old, new]) = (
            Store::at(folder.path()),
            [1, 2].map(|serial| MarkOwner::new(folder.path(), Purpose::Job).mark(serial)),
        );
        for second in 0..2000 {
            let sample = Sample { at: Moment::default() + Span::secs(second), bytes: Size(second) };
            store.record_samples(&[(if second < 100 { old } else { new }, sample)], &[new]).unwrap();
            if second == 1990 {
                io::Write::write_all(
                    &mut File::options().append(true).open(store.telemetry_file()).unwrap(),
                    b"torn",
                )
                .unwrap();
            }
        }
        let series = store.series(&[old, new].into());
        assert!(series[&old].is_empty() && (KEPT..=2 * KEPT + 1).contains(&series[&new].len()));
        assert!(
            series[&new]
                .iter()
                .rev()
                .zip((0..2000).rev())
                .all(|(sample, second)| sample.bytes == Size(second))
        );
    }
}
