//! Copies another process's sockets. It needs Linux 5.6, and the right to trace that process.

use std::os::fd::OwnedFd;

use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};

use crate::model::process::ProcessId;
use crate::os::table;

pub fn sockets_of(process: ProcessId) -> impl Iterator<Item = OwnedFd> {
    let handle = Pid::from_raw(process.pid.0).and_then(|pid| pidfd_open(pid, PidfdFlags::empty()).ok());
    let handle = handle.filter(|_| table::is_alive(process));
    let entries = std::fs::read_dir(format!("/proc/{}/fd", process.pid)).into_iter().flatten().flatten();
    entries.filter_map(move |entry| {
        entry.path().read_link().ok().filter(|it| it.to_string_lossy().starts_with("socket:"))?;
        pidfd_getfd(handle.as_ref()?, entry.file_name().to_str()?.parse().ok()?, PidfdGetfdFlags::empty())
            .ok()
    })
}
