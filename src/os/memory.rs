//! How much memory is free, and how much a process really uses.

use std::fs;
use std::path::Path;

use crate::foreign;
use crate::model::observation::HostMemory;
use crate::model::process::Pid;
use crate::model::size::Size;

/// The tightest of the machine and of every cgroup that the process is in.
pub fn available(pid: Pid) -> Option<HostMemory> {
    let groups = fs::read_to_string(format!("/proc/{pid}/cgroup")).unwrap_or_default();
    let machine = machine()?;
    let limited = in_cgroups(Path::new("/sys/fs/cgroup"), &groups)
        .into_iter()
        .filter(|group| group.total < machine.total);
    limited.chain([machine]).min_by_key(|memory| memory.available)
}

fn field(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

fn machine() -> Option<HostMemory> {
    if let Ok(info) = fs::read_to_string("/proc/meminfo") {
        return Some(HostMemory {
            total: Size::kib(field(&info, "MemTotal:")?),
            available: Size::kib(field(&info, "MemAvailable:")?),
        });
    }
    portable()
}

/// On macOS, sysinfo's "available" includes the pages that programs are using. Its "used" is Activity Monitor's:
/// the memory of programs, and what is wired or compressed.
fn portable() -> Option<HostMemory> {
    let mut system = sysinfo::System::new().ok()?;
    system.refresh_memory();
    let total = Size(system.total_memory());
    (total.0 > 0).then(|| HostMemory { total, available: total - Size(system.used_memory()) })
}

/// sysinfo reads only the root cgroup, and a limit is usually set further down.
fn in_cgroups(mount: &Path, groups: &str) -> Vec<HostMemory> {
    let mut limits = Vec::new();
    for line in groups.lines() {
        let (root, [limit, usage, reclaimable], path) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", path] => (mount.to_owned(), ["memory.max", "memory.current", "inactive_file "], path),
            [_, "memory", path] => (
                mount.join("memory"),
                ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file "],
                path,
            ),
            _ => continue,
        };
        limits.extend(Path::new(path.trim_start_matches('/')).ancestors().filter_map(|group| {
            let read = |file: &str| fs::read_to_string(root.join(group).join(file)).ok();
            let total = Size(field(&read(limit)?, "")?);
            let cache = read("memory.stat").and_then(|stat| field(&stat, reclaimable)).unwrap_or(0);
            Some(HostMemory { total, available: total - (Size(field(&read(usage)?, "")?) - Size(cache)) })
        }));
    }
    limits
}

/// Resident memory with each shared page divided among those who share it, so that a family's sum
/// counts it once. The kernel walks the page tables for this, which takes milliseconds for each GiB.
pub fn proportional(pid: Pid) -> Option<Size> {
    field(str::from_utf8(&foreign::read_of_process(pid, "smaps_rollup").ok()?).ok()?, "Pss:").map(Size::kib)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_portable_reading_agrees_with_the_kernels() {
        let (ours, theirs) = (machine().unwrap(), portable().unwrap());
        assert_eq!(ours.total, theirs.total);
        assert!(
            theirs.available < theirs.total
                && ours.available.0.abs_diff(theirs.available.0) < ours.total.0 / 10
        );
    }

    #[test]
    fn a_limit_above_the_own_cgroup_counts_and_cache_does_not() {
        let mount = tempfile::tempdir().unwrap();
        for (file, content) in [
            ("app/memory.max", "1000\n"),
            ("app/memory.current", "900\n"),
            ("app/memory.stat", "anon 1\ninactive_file 300\n"),
            ("app/web/memory.max", "max\n"),
            ("memory/old/memory.limit_in_bytes", "500\n"),
            ("memory/old/memory.usage_in_bytes", "450\n"),
        ] {
            fs::create_dir_all(mount.path().join(file).parent().unwrap()).unwrap();
            fs::write(mount.path().join(file), content).unwrap();
        }
        let limits = in_cgroups(mount.path(), "4:memory:/old\n1:cpu:/\n0::/app/web\n");
        assert_eq!(
            limits.iter().map(|memory| (memory.total.0, memory.available.0)).collect::<Vec<_>>(),
            [(500, 50), (1000, 400)]
        );
    }
}
