//! The one test environment: a scratch home, the binary, and clean-up that also runs on failure.

mod dice;
mod process;
mod server;
mod traffic;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

pub use dice::{Dice, setting};
pub use nix::sys::signal::Signal;
pub use process::{Spawned, command_line, is_alive, signal, state_of};
pub use serde_json::{Value, json};
pub use server::{Reply, Server};
pub use traffic::{Traffic, get_path};

pub const BINARY: &str = env!("CARGO_BIN_EXE_tickwarden");

pub fn puppet() -> PathBuf {
    let path = Path::new(BINARY).with_file_name("examples/puppet");
    assert!(path.exists(), "run `cargo build --examples` first, or plain `cargo test`");
    path
}

/// Polls until there is an answer.
#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let deadline =
        Instant::now() + Duration::from_secs(if std::env::var_os("CI").is_some() { 120 } else { 30 });
    loop {
        if let Some(answer) = look() {
            return answer;
        }
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || holds().then_some(()));
}

/// Below the kernel's ephemeral range, so that no outgoing connection can take it meanwhile.
pub fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let candidate = || {
        10_000
            + ((std::process::id() * 397 + u32::from(NEXT.fetch_add(1, Ordering::Relaxed))) % 20_000) as u16
    };
    std::iter::repeat_with(candidate).find(|&port| !listens(port)).unwrap()
}

pub fn listens(port: u16) -> bool {
    std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()
}

#[derive(Debug)]
pub struct Ran {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Ran {
        let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Ran { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Ran {
        assert_eq!(self.code, Some(code), "\n{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Ran {
        assert!(
            self.stdout.contains(text) || self.stderr.contains(text),
            "no {text:?} in:\n{}{}",
            self.stdout,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error} in {self:?}"))
    }
}

pub struct Env {
    pub root: PathBuf,
    /// Set for every command, beside `HOME` and `PATH`.
    pub variables: Vec<(String, String)>,
    pub binary: PathBuf,
    _folder: tempfile::TempDir,
}

impl Env {
    pub fn new(config: &str) -> Env {
        let folder = tempfile::Builder::new().prefix("tw").tempdir().unwrap();
        let env = Env {
            root: folder.path().canonicalize().unwrap(),
            variables: Vec::new(),
            binary: BINARY.into(),
            _folder: folder,
        };
        fs::create_dir(env.path("bin")).unwrap();
        std::os::unix::fs::symlink(BINARY, env.path("bin/tickwarden")).unwrap();
        std::os::unix::fs::symlink(puppet(), env.path("bin/puppet")).unwrap();
        env.configure(config);
        env
    }

    pub fn configure(&self, config: &str) {
        self.write("tickwarden.toml", config);
    }

    pub fn reconfigure(&self, from: &str, to: &str) {
        let config = self.read("tickwarden.toml");
        assert!(config.contains(from), "no {from:?} in {config}");
        self.configure(&config.replace(from, to));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    /// Through a child, since a file that any thread has open for writing cannot be executed.
    pub fn script(&self, name: &str, body: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        let mut command = self.program("sh");
        Ran::of(command.args([
            "-c",
            "printf '#!/bin/sh\\n%s\\n' \"$1\" >\"$0\" && chmod 755 \"$0\"",
            name,
            body,
        ]))
        .exits(0);
    }

    pub fn chmod(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(mode)).unwrap();
    }

    pub fn mode(&self, name: &str) -> u32 {
        fs::metadata(self.path(name)).unwrap().permissions().mode() & 0o777
    }

    /// Empty if the file is missing.
    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    pub fn exists(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    pub fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    /// Has `pip` install only from the wheels that `.ci/run` has downloaded.
    pub fn keep_pip_offline(&self) {
        let wheels = concat!(env!("CARGO_MANIFEST_DIR"), "/target/tools/wheels");
        self.write(
            ".config/pip/pip.conf",
            format!("[global]\nno-index = true\ndisable-pip-version-check = true\nfind-links = {wheels}\n"),
        );
    }

    /// Any program, in the scratch home, with `tickwarden` and `puppet` on its `PATH`.
    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        let path = format!("{}:{}:/usr/sbin", self.path("bin").display(), std::env::var("PATH").unwrap());
        command
            .current_dir(&self.root)
            .env_clear()
            .env("HOME", &self.root)
            .env("PATH", path)
            .env("TZ", "UTC");
        command
            .env("TICKWARDEN_STATE_DIR", self.path("state"))
            .envs(self.variables.clone())
            .stdin(Stdio::null());
        command
    }

    /// `arguments` are split as a shell would split them.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(&self.binary);
        command.args(shlex::split(arguments).unwrap());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> Ran {
        self.run(arguments).exits(0)
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        self.run(&format!("{arguments} --json")).json()
    }

    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        Ran::of(self.program("sh").args(["-ec", script])).exits(0).stdout.trim().to_owned()
    }

    /// Both streams and the exit code, without what differs from run to run.
    pub fn transcript(&self, arguments: &str) -> String {
        let Ran { code, stdout, stderr } = self.run(arguments);
        format!("$ tickwarden {arguments}\n{stdout}{stderr}[exit {}]\n", code.unwrap())
            .replace(self.root.to_str().unwrap(), "~")
    }

    #[track_caller]
    pub fn tick(&self) -> Ran {
        self.ok("tick")
    }

    #[track_caller]
    pub fn ticks(&self, count: usize) {
        for _ in 0..count {
            drop(self.tick());
        }
    }

    #[track_caller]
    pub fn tick_until(&self, what: &str, mut holds: impl FnMut() -> bool) {
        wait_until(what, || {
            self.tick();
            holds()
        });
    }

    #[track_caller]
    pub fn status(&self, service: &str) -> Value {
        self.ok(&format!("status {service} --json")).json()["services"][0].take()
    }

    /// Ticks until the service is in `state`, and returns its status.
    #[track_caller]
    pub fn reach(&self, service: &str, state: &str) -> Value {
        eventually(&format!("{service} is {state}"), || {
            self.tick();
            Some(self.status(service)).filter(|status| status["state"] == state)
        })
    }

    /// Ticks until the service is healthy, and returns its PID.
    #[track_caller]
    pub fn healthy(&self, service: &str) -> i32 {
        self.reach(service, "healthy")["pid"].as_i64().unwrap() as i32
    }

    /// Ticks until the service is healthy under another PID than `old`.
    #[track_caller]
    pub fn replaced(&self, service: &str, old: i32) -> i32 {
        eventually(&format!("{service} is replaced"), || {
            Some(self.healthy(service)).filter(|&pid| pid != old)
        })
    }

    #[track_caller]
    pub fn pid(&self, service: &str) -> i32 {
        self.status(service)["pid"].as_i64().unwrap() as i32
    }

    pub fn kill(&self, service: &str) -> i32 {
        let pid = self.pid(service);
        signal(pid, Signal::SIGKILL);
        wait_until("it is dead", || !is_alive(pid));
        pid
    }

    pub fn events(&self, event: &str) -> Vec<Value> {
        let mut all = self.json("events -n 100000");
        all["events"].as_array_mut().unwrap().drain(..).filter(|entry| entry["event"] == event).collect()
    }

    pub fn incidents(&self) -> Vec<Value> {
        self.json("incidents")["incidents"].as_array().unwrap().clone()
    }

    /// This test's live processes whose command line has `text` in it.
    pub fn processes(&self, text: &str) -> Vec<i32> {
        process::under(&self.root, text)
    }

    /// Installs a timer that never fires, so that whatever happens by itself is a wake-up's doing.
    pub fn install_idle_timer(&self) -> Ran {
        self.script("bin/crontab", "if [ $1 = -l ]; then cat $HOME/crontab; else cat >$HOME/crontab; fi");
        self.write("crontab", "");
        self.ok("install --cron")
    }

    fn registry_entries(&self) -> Vec<PathBuf> {
        let own = format!("\"state_dir\":\"{}/", self.root.display());
        let all = fs::read_dir(format!("/tmp/tickwarden-configs-{}", nix::unistd::geteuid()));
        let paths = all.into_iter().flatten().flatten().map(|entry| entry.path());
        paths.filter(|path| fs::read_to_string(path).is_ok_and(|text| text.contains(&own))).collect()
    }

    pub fn memory_folders(&self) -> Vec<PathBuf> {
        self.registry_entries().iter().map(|entry| memory_folder(entry)).collect()
    }

    pub fn edit_state(&self, edit: impl FnOnce(&mut Value)) {
        let mut state = serde_json::from_str(&self.read("state/state.json")).unwrap();
        edit(&mut state);
        self.write("state/state.json", state.to_string());
    }
}

impl Drop for Env {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "{}{}{}",
                self.run("status").stdout,
                self.run("events -n 60").stdout,
                self.run("logs -n 15").stdout
            );
        }
        process::kill_all_under(&self.root);
        // Every later command of every other test would read this one's entries.
        for entry in self.registry_entries() {
            let _ = fs::remove_dir_all(memory_folder(&entry));
            let _ = fs::remove_file(entry);
        }
    }
}

/// It has the same number as the entry.
fn memory_folder(registry_entry: &Path) -> PathBuf {
    format!(
        "/dev/shm/tickwarden-{}-{}",
        nix::unistd::geteuid(),
        registry_entry.file_stem().unwrap().display()
    )
    .into()
}

/// The body of a 200 answer.
pub fn get(port: u16) -> Option<String> {
    get_path(port, "/")
}

/// A scratch copy of one of the examples, with free ports in place of the given ones.
pub fn example<const N: usize>(name: &str, ports: [u16; N]) -> (Env, [u16; N]) {
    let env = Env::new("");
    Ran::of(
        env.program("cp").arg("-R").arg(format!("{}/examples/{name}/.", env!("CARGO_MANIFEST_DIR"))).arg("."),
    )
    .exits(0);
    env.chmod("tickwarden.toml", 0o600);
    let free = ports.map(|port| {
        let free = free_port();
        env.sh(&format!("find . -maxdepth 1 -type f | xargs sed -i 's/\\b{port}\\b/{free}/g'"));
        free
    });
    (env, free)
}

/// Commits all that is in the folder `repo`, making it a repository first. Returns the commit.
pub fn commit(env: &Env, repo: &str, message: &str) -> String {
    let identity = "-c user.name=Test -c user.email=test@example.invalid";
    env.sh(&format!("cd {repo}; git init -q -b main; git add -A; git {identity} commit -q --allow-empty -m '{message}'; git rev-parse HEAD"))
}

/// For a test that kills a command at each of its durable steps. A release build has no such steps to be killed at.
#[track_caller]
pub fn assert_killed_at_least(times: usize, survived_at_step: usize) {
    assert!(
        survived_at_step > times,
        "it survived at step {survived_at_step}; only a debug build can be killed at each step"
    );
}
