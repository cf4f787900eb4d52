//! Gathers a profile's results: the growth, where it is, and what the program was doing.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Read;
use std::path::Path;

use jiff::Timestamp;
use serde_json::Value;

use crate::act::runner::Runner;
use crate::config::memory::Memory;
use crate::files::Secrets;
use crate::files::file;
use crate::model::command::Output;
use crate::model::memory::Sample;
use crate::model::profile::{Artifact, LeakVerdict, Operation, Profile, Results, Site};
use crate::model::size::Size;
use crate::model::time::{Span, Stamp};
use crate::model::{heartbeat, leak};
use crate::store::manifest::Seal;
use crate::store::{files_in, folder};

const MOST_ROWS: usize = 10;
const MOST_ARTIFACTS: usize = 32;
/// How much of a file that the program wrote is read.
const MOST_READ: Size = Size::mib(16);

fn read(path: &Path) -> String {
    let mut bytes = Vec::new();
    let _ = file::open(path).and_then(|(file, _)| file.take(MOST_READ.0).read_to_end(&mut bytes));
    String::from_utf8_lossy(&bytes).into_owned()
}

/// `printed` is what the `report` command printed.
pub fn gather(runner: &Runner, memory: &Memory, profile: &Profile, printed: Option<&Output>) -> Results {
    let clean = |text: &str| runner.config.redactor().line(text, 300);
    let mut results = Results::default();
    let files = files_in(&profile.control()).filter(|file| file.extension().is_some_and(|it| it == "ndjson"));
    let texts: Vec<_> =
        files.map(|file| read(&file)).chain(printed.map(|output| output.stdout.clone())).collect();
    results.sites = sites(&texts.join("\n"), &clean);

    if let (Some(instance), Some(started), Some(ended)) = (profile.instance, profile.started, profile.ended) {
        let mut samples =
            runner.store.series(&BTreeSet::from([instance])).remove(&instance).unwrap_or_default();
        samples.retain(|sample| (started.at..=ended.at).contains(&sample.at));
        measure(&mut results, &samples, memory, ended.at - started.at);
        results.operations = operations(&read(&profile.operations_file()), &samples, started, &clean);
    }
    let _ = folder::remove_tree(&profile.control());
    if let Some(output) = printed.filter(|output| !output.stdout.is_empty()) {
        let _ = fs::File::create_new(profile.dir.join("report.txt")).and_then(|mut file| {
            std::io::Write::write_all(&mut file, runner.config.redactor().clean(&output.stdout).as_bytes())
        });
    }
    results.artifacts =
        keep_artifacts(&profile.dir, if profile.summary_only { Size::mib(1) } else { memory.max_artifacts });
    results
}

/// The window's second half decides, since a fresh instance is warming up in its first.
fn measure(results: &mut Results, samples: &[Sample], memory: &Memory, window: Span) {
    let least = memory.rule().slope.0 as f64 / 2.0;
    let Some((first, last)) = samples.first().zip(samples.last()).filter(|_| samples.len() >= 2) else {
        // With ticks further apart than the window, the profiler's own count is all there is.
        let traced: Size = results.sites.iter().map(|site| site.bytes).sum();
        let rate = traced.0 as f64 * 60.0 / window.as_secs_f64();
        results.growth_bytes = traced;
        results.slope_bytes_per_minute = Size(rate as u64);
        return results.verdict = (rate.is_finite() && rate >= least).then_some(LeakVerdict::Leak);
    };
    let slope = leak::slope(&samples[(samples.len() / 2).min(samples.len() - 2)..]);
    results.baseline_bytes = first.bytes;
    results.growth_bytes = last.bytes - first.bytes;
    results.peak_bytes = samples.iter().map(|sample| sample.bytes).max().unwrap_or_default();
    results.slope_bytes_per_minute = Size(slope as u64);
    results.verdict = Some(if slope >= least && last.bytes > first.bytes {
        LeakVerdict::Leak
    } else {
        LeakVerdict::NoLeak
    });
}

/// Adds up the sites of all the family's processes. Lines that are no site are passed over.
fn sites(lines: &str, clean: &impl Fn(&str) -> String) -> Vec<Site> {
    let mut totals = BTreeMap::new();
    for site in lines.lines().filter_map(|line| serde_json::from_str::<Site>(line).ok()) {
        let total: &mut Size =
            totals.entry((clean(&site.file), site.line, site.function.as_deref().map(clean))).or_default();
        *total = *total + site.bytes;
    }
    let mut sites: Vec<_> = totals
        .into_iter()
        .map(|((file, line, function), bytes)| Site { file, line, function, bytes })
        .collect();
    sites.sort_by_key(|site| std::cmp::Reverse(site.bytes));
    sites.truncate(MOST_ROWS);
    sites
}

/// For each name, the growth between samples that had it against the growth between those that did not.
fn operations(
    lines: &str,
    samples: &[Sample],
    start: Stamp,
    clean: &impl Fn(&str) -> String,
) -> Vec<Operation> {
    let edges: Vec<Timestamp> = samples.iter().map(|sample| start.wall_at(sample.at)).collect();
    let mut times: BTreeMap<String, Vec<Timestamp>> = BTreeMap::new();
    for line in lines.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok()) {
        let at = heartbeat::time_in(&line["at"])
            .ok()
            .filter(|at| edges.first().is_some_and(|first| at > first) && Some(at) <= edges.last());
        if let Some((name, at)) =
            line["op"].as_str().zip(at).filter(|(name, _)| times.len() < 1000 || times.contains_key(*name))
        {
            times.entry(name.to_owned()).or_default().push(at);
        }
    }
    let line_up = |(name, times): (String, Vec<Timestamp>)| {
        let steps: BTreeSet<usize> = times.iter().map(|at| edges.partition_point(|edge| edge < at)).collect();
        let rate = |with: bool| {
            let pairs = samples
                .windows(2)
                .zip(1..)
                .filter(|(_, step)| steps.contains(step) == with)
                .map(|(pair, _)| pair);
            let (bytes, secs) = pairs.fold((0.0, 0.0), |(bytes, secs), it| {
                (
                    bytes + it[1].bytes.0 as f64 - it[0].bytes.0 as f64,
                    secs + (it[1].at - it[0].at).as_secs_f64(),
                )
            });
            (secs > 0.0).then(|| (bytes * 60.0 / secs) as i64)
        };
        let (first_at, last_at) = (*times.iter().min()?, *times.iter().max()?);
        Some(Operation {
            name: clean(&name),
            count: times.len() as u64,
            first_at,
            last_at,
            growth_with: rate(true)?,
            growth_without: rate(false),
        })
    };
    let mut operations: Vec<_> = times.into_iter().filter_map(line_up).collect();
    operations.sort_by_key(|it| {
        std::cmp::Reverse(it.growth_with.saturating_sub(it.growth_without.unwrap_or(it.growth_with)))
    });
    operations.truncate(MOST_ROWS);
    operations
}

/// Keeps plain files, smallest first, for as long as they fit. Everything else is removed.
fn keep_artifacts(dir: &Path, mut room: Size) -> Vec<Artifact> {
    let size =
        |path: &Path| path.symlink_metadata().ok().filter(|it| it.is_file()).map(|file| Size(file.len()));
    let mut files: Vec<_> = files_in(dir).map(|path| (size(&path), path)).collect();
    files.sort();
    let mut kept = Vec::new();
    for (bytes, path) in files {
        let fits = bytes.filter(|&bytes| bytes <= room && kept.len() < MOST_ARTIFACTS);
        let artifact = fits.and_then(|bytes| {
            Some(Artifact {
                name: path.file_name()?.to_str()?.to_owned(),
                bytes,
                sha256: Seal::of(&path).ok()?.sha256,
            })
        });
        match artifact {
            Some(artifact) => {
                room = room - artifact.bytes;
                kept.push(artifact);
            }
            None => {
                let _ = folder::remove_tree(&path);
            }
        }
    }
    kept
}
