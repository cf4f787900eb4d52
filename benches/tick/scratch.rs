//! A folder in which both supervisors run, and whose processes end with it.

use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::ptrace;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::Pid;

use super::process;

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    /// On the disk of `target/`, since a temporary folder in memory would make `fsync` free.
    pub fn new() -> Scratch {
        Scratch(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
        std::fs::set_permissions(self.path(name), std::fs::Permissions::from_mode(0o600)).unwrap();
    }

    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        // Cargo's library path would make every start search a dozen folders.
        command.current_dir(&self.0).env_remove("LD_LIBRARY_PATH").stdin(Stdio::null());
        command
    }

    pub fn shell(&self, script: &str) {
        let pm2 = [("PM2_DISABLE_VERSION_CHECK", "true"), ("PM2_DISCRETE_MODE", "true")];
        timed(self.program("sh").args(["-ec", script]).env("PM2_HOME", self.path("pm2")).envs(pm2));
    }

    pub fn tickwarden(&self, arguments: &str) -> Command {
        let mut command =
            self.program(std::env::var("BINARY").unwrap_or(env!("CARGO_BIN_EXE_tickwarden").into()));
        command.args(["--config", "tickwarden.toml", "--state-dir", "state"]).args(arguments.split(' '));
        command
    }

    pub fn status(&self) -> Vec<serde_json::Value> {
        let output = self.tickwarden("status --json").output().unwrap();
        let status: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        status["services"].as_array().unwrap().clone()
    }

    pub fn monitrc(&self, checks: &str) {
        let files =
            ["statefile", "idfile", "pidfile"].map(|file| format!("set {file} {}\n", self.path(file)));
        self.write("monitrc", &(files.concat() + checks));
    }

    /// Without `set daemon`, this is one cycle.
    pub fn monit(&self) -> Command {
        let mut command = self.program("monit");
        command.args(["-c", &self.path("monitrc")]);
        command
    }

    /// The memory that a command shares with nobody, read as it exits. The most of five runs.
    pub fn private_mib(&self, command: &Command) -> f64 {
        let run = |_| {
            // The shell waits for its input to end, so that the trace begins before the command does.
            let mut shell = self.program("sh");
            shell
                .args(["-c", r#"read _; exec "$@" >/dev/null 2>&1"#, "-"])
                .arg(command.get_program())
                .args(command.get_args());
            let mut child = shell.stdin(Stdio::piped()).spawn().unwrap();
            let pid = Pid::from_raw(child.id().cast_signed());
            ptrace::seize(pid, ptrace::Options::PTRACE_O_TRACEEXIT).unwrap();
            drop(child.stdin.take());
            while let WaitStatus::Stopped(_, signal) = waitpid(pid, None).unwrap() {
                ptrace::cont(pid, signal).unwrap();
            }
            let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
            ptrace::detach(pid, None).unwrap();
            assert!(child.wait().unwrap().success());
            let kib = status.split_once("RssAnon:").unwrap().1.split_whitespace().next().unwrap();
            kib.parse::<f64>().unwrap() / 1024.0
        };
        (0..5).map(run).fold(0.0, f64::max)
    }

    pub fn processes(&self) -> Vec<i32> {
        process::under(self.0.path(), "")
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        process::kill_all_under(self.0.path());
    }
}

pub fn timed(command: &mut Command) -> Duration {
    let began = Instant::now();
    let status = command.stdout(Stdio::null()).stderr(Stdio::null()).status();
    let took = began.elapsed();
    assert!(status.is_ok_and(|status| status.success()), "{command:?} failed; is it installed?");
    took
}

pub fn median(mut times: Vec<Duration>) -> Duration {
    times.sort();
    times[times.len() / 2]
}
