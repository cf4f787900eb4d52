//! Finds and signals a test's own processes, without the product's help.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

pub fn signal(pid: i32, signal: Signal) {
    assert!(pid > 1);
    let _ = kill(Pid::from_raw(pid), signal);
}

/// `R`, `S`, `T`, `Z` and so on.
pub fn state_of(pid: i32) -> Option<char> {
    fs::read_to_string(format!("/proc/{pid}/stat")).ok()?.rsplit_once(") ")?.1.chars().next()
}

pub fn is_alive(pid: i32) -> bool {
    let threads = || fs::read_dir(format!("/proc/{pid}/task")).map_or(0, Iterator::count);
    state_of(pid).is_some_and(|state| !"ZX".contains(state) || threads() > 1)
}

fn words(pid: i32, file: &str) -> String {
    String::from_utf8_lossy(&fs::read(format!("/proc/{pid}/{file}")).unwrap_or_default()).replace('\0', " ")
}

/// In the middle of an `exec` a process has none, so that is waited out. A kernel thread has no program either.
pub fn command_line(pid: i32) -> String {
    loop {
        let line = words(pid, "cmdline");
        if !line.is_empty() || fs::read_link(format!("/proc/{pid}/exe")).is_err() {
            return line;
        }
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

/// The processes that work in `root` or have it as their home, and have `text` in their command line.
/// No other test has that folder.
pub fn under(root: &Path, text: &str) -> Vec<i32> {
    let home = format!("HOME={} ", root.display());
    let pids =
        fs::read_dir("/proc").unwrap().flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let works_there =
        |pid: i32| fs::read_link(format!("/proc/{pid}/cwd")).is_ok_and(|cwd| cwd.starts_with(root));
    pids.filter(|&pid| {
        command_line(pid).contains(text)
            && (works_there(pid) || words(pid, "environ").contains(&home))
            && is_alive(pid)
    })
    .collect()
}

pub fn kill_all_under(root: &Path) {
    for _ in 0..200 {
        let pids = under(root, "");
        if pids.is_empty() {
            return;
        }
        for pid in pids {
            signal(pid, Signal::SIGKILL);
        }
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
}

/// A child that is killed and reaped on drop.
pub struct Spawned(pub Child);

impl Spawned {
    pub fn new(command: &mut Command) -> Spawned {
        Spawned(command.spawn().unwrap())
    }

    pub fn quiet(command: &mut Command) -> Spawned {
        Spawned::new(command.stdout(Stdio::null()).stderr(Stdio::null()))
    }

    pub fn pid(&self) -> i32 {
        self.0.id() as i32
    }
}

impl Drop for Spawned {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
