//! A mount whose server has gone.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::path::PathBuf;

use nix::mount::{MntFlags, MsFlags, mount, umount2};

use super::private_mounts;
use crate::support::*;

/// A FUSE mount that answers nothing. Dropping it fails all that waits, and brings back what was there.
struct DeadMount {
    folder: PathBuf,
    device: File,
}

impl DeadMount {
    fn over(folder: PathBuf) -> DeadMount {
        let device = File::options().read(true).write(true).open("/dev/fuse").unwrap();
        let options = format!("fd={},rootmode=40000,user_id=0,group_id=0", device.as_raw_fd());
        mount(Some("dead"), &folder, Some("fuse"), MsFlags::empty(), Some(&*options)).unwrap();
        DeadMount { folder, device }
    }

    /// Takes each request, as sshfs does with its network gone. Not even SIGKILL ends who then waits.
    fn swallowing_requests(mut self, except: Option<u32>) -> DeadMount {
        let mut request = vec![0; 1 << 20];
        assert!(self.device.read(&mut request).unwrap() > 16);
        // The answer to FUSE_INIT is version 7.31.
        answer(&self.device, &request, &[&7_u32.to_ne_bytes()[..], &31_u32.to_ne_bytes(), &[0; 56]].concat());
        let mut device = self.device.try_clone().unwrap();
        std::thread::spawn(move || {
            while device.read(&mut request).is_ok() {
                if except.is_some_and(|kind| request[4..8] == kind.to_ne_bytes()) {
                    answer(&device, &request, &[0; 80]);
                }
            }
        });
        self
    }
}

const FUSE_STATFS: u32 = 17;

/// Its header has its length, no error, and the request's number.
fn answer(mut device: &File, request: &[u8], body: &[u8]) {
    let length = u32::try_from(16 + body.len()).unwrap().to_ne_bytes();
    device.write_all(&[&length[..], &[0; 4], &request[8..16], body].concat()).unwrap();
}

impl Drop for DeadMount {
    fn drop(&mut self) {
        umount2(&self.folder, MntFlags::MNT_FORCE | MntFlags::MNT_DETACH).unwrap();
    }
}

const OTHER: &str = "[service.other]\ncommand = ['sleep', '700']\nbackoff = '1ms'\n";

#[test]
#[ignore = "needs root and FUSE"]
fn only_the_service_that_needs_it_waits_and_a_person_is_told() {
    private_mounts();
    for needs in ["env_file = 'nas/.env'", "cwd = 'link'", "env.PATH = 'nas/bin:/usr/bin:/bin'"] {
        let hook = Server::ok();
        let env = Env::new(&format!(
            "{OTHER}[service.a]\ncommand = ['sleep', '600']\nbackoff = '1ms'\nmax_restarts = 1\n{needs}\n{}",
            hook.channel()
        ));
        env.sh("mkdir nas; ln -s nas link; echo A=1 >nas/.env");
        let (pid, _) = (env.healthy("a"), env.healthy("other"));
        let dead = DeadMount::over(env.path("nas")).swallowing_requests(None);
        env.replaced("other", env.kill("other"));
        env.run("restart a").exits(1).says("dead mount");
        assert!(is_alive(pid), "{needs}");
        env.kill("a");
        env.tick_until("a person is told", || hook.alerts() == ["opened a"]);
        assert!(hook.last_text().contains("dead mount"), "{needs}: {}", hook.last_text());
        for command in ["show a", "doctor", "logs", "detect", "metrics"] {
            assert!(env.run(command).code.is_some_and(|code| code < 2), "{needs}: {command}");
        }
        assert!(env.sh("pgrep -cf \"^stat -f $HOME/\" || true").parse::<u32>().unwrap() <= 1);
        drop(dead);
        env.healthy("a");
    }
}

#[test]
#[ignore = "needs root and FUSE"]
fn no_other_path_of_the_config_holds_up_a_tick_or_passes_for_a_verdict() {
    private_mounts();
    let env = Env::new(&format!(
        "{OTHER}[service.beats]\ncommand = 'touch nas/beat; exec sleep 600'\nheartbeat = {{ file = 'nas/beat', format = 'mtime' }}\n\
         [service.outside]\nexternal = {{ pidfile = 'nas/pid', start = 'touch started', stop = 'true' }}\n\
         [service.web]\ncommand = ['sleep', '800']\nupdate = {{ source = 'app', dir = 'nas/slots', validate_for = '100ms' }}\n\
         [check.disk]\nkind = 'disk'\npath = 'nas'\nmin_free = '1K'\nevery = '1ms'\n\
         [check.file]\nkind = 'progress'\nfile = 'nas/beat'\nunchanged_for = '1h'\nevery = '1ms'\n\
         [check.head]\nkind = 'progress'\nrepo = 'nas'\nunchanged_for = '1h'\nevery = '1ms'\n\
         [metrics]\ntextfile = 'nas/m.prom'\n"
    ));
    env.write("app/file", "");
    let outside = Spawned::new(env.program("sleep").arg("900"));
    env.write("nas/pid", outside.pid().to_string());
    env.ok("update start");
    let pids = ["beats", "outside", "web"].map(|service| env.healthy(service));
    let _dead = DeadMount::over(env.path("nas"));
    let killed = env.kill("other");
    env.sh(&format!("PATH=$HOME/nas:$PATH {BINARY} tick"));
    env.replaced("other", killed);
    env.tick().says("cannot write");
    for command in ["status", "update status", "doctor", "show web"] {
        assert!(env.run(command).code.is_some_and(|code| code < 2), "{command}");
    }
    assert!(pids.into_iter().all(is_alive) && !env.exists("started"));
    assert_eq!(env.status("beats")["state"], "unknown");
    assert!(!env.ok("events").stdout.contains("no release on disk"));
}

#[test]
#[ignore = "needs root and FUSE"]
fn another_projects_folder_holds_up_nothing() {
    private_mounts();
    let (stopped, env) = (Env::new(OTHER), Env::new(OTHER));
    stopped.ok("start");
    stopped.ok("stop");
    env.healthy("other");
    let _dead = DeadMount::over(stopped.root.clone());
    env.replaced("other", env.kill("other"));
    Env::new(OTHER).healthy("other");
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_mount_that_fails_at_once_is_no_missing_folder() {
    private_mounts();
    let env = Env::new("[service.a]\ncommand = ['sleep', '600']\ncwd = 'nas'\n");
    env.sh("mkdir nas");
    let mut dead = DeadMount::over(env.path("nas"));
    // With its server's end closed, each call gives ENOTCONN.
    dead.device = File::open("/dev/null").unwrap();
    env.tick().says("dead mount");
    assert_eq!(env.status("a")["restarts"], 0);
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_program_that_cannot_be_loaded_is_not_taken_for_running_and_a_dead_config_pages() {
    private_mounts();
    let hook = Server::ok();
    let env = Env::new("");
    env.write("nas/tickwarden.toml", format!("{OTHER}cwd = '/'\n{}", hook.channel()));
    env.configure("[service]\nscript = { command = ['./script'] }\nshell = { command = 'exec nas/app' }");
    env.sh("echo \"#!$HOME/nas/sh\" >script; chmod +x script");
    let on_mount = format!("-c {} --state-dir other tick", env.path("nas/tickwarden.toml").display());
    env.ok(&on_mount);
    let _dead = DeadMount::over(env.path("nas"));
    env.tick();
    for service in ["script", "shell"] {
        assert!(env.status(service)["reason"].as_str().unwrap().contains("dead mount"), "{service}");
    }
    env.run(&on_mount);
    assert!(hook.last_text().contains("dead mount") && env.processes("sleep 700").len() == 1);
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_dead_home_holds_up_nothing() {
    private_mounts();
    let mut env = Env::new(OTHER);
    env.sh("mkdir home");
    env.variables.push(("HOME".into(), env.path("home").display().to_string()));
    env.variables.push(("XDG_STATE_HOME".into(), env.path("home/state").display().to_string()));
    env.healthy("other");
    let _dead = DeadMount::over(env.path("home"));
    env.replaced("other", env.kill("other"));
    assert!(env.run("doctor").code.is_some_and(|code| code < 2));
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_mount_that_answers_only_for_its_top_lets_a_tick_end() {
    private_mounts();
    let env = Env::new("[service.a]\ncommand = ['sleep', '600']\nenv_file = 'nas/.env'\n");
    env.sh("mkdir nas");
    let _dead = DeadMount::over(env.path("nas")).swallowing_requests(Some(FUSE_STATFS));
    env.sh("stat -f nas");
    env.tick().says("dead mount");
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_repair_in_a_dead_repository_ends_and_the_service_is_started_again() {
    private_mounts();
    let env = Env::new(
        "[service.a]\ncommand = ['sleep', '600']\nbackoff = '1ms'\ngit.repo = 'nas'\nheal = { diagnose_at = 1, revert_at = 1 }\n",
    );
    env.write("nas/file", "");
    commit(&env, "nas", "good");
    env.healthy("a");
    let _dead = DeadMount::over(env.path("nas")).swallowing_requests(None);
    env.replaced("a", env.kill("a"));
    env.ok("events").says("dead mount");
    env.run("doctor").says("a.repo");
}

#[test]
#[ignore = "needs root"]
fn a_process_whose_memory_does_not_answer_holds_up_nothing_and_is_not_doubled() {
    private_mounts();
    let env = Env::new("");
    let outside = Spawned::new(env.program("sleep").arg("900"));
    env.write("pid", outside.pid().to_string());
    // Opening a pipe that has no writer waits, as a read of these files does while the process hangs in a page fault.
    env.sh(&format!(
        "mkfifo pipe; for it in cmdline environ; do mount --bind pipe /proc/{}/$it; done",
        outside.pid()
    ));
    env.configure(&format!(
        "{OTHER}[service.outside]\nexternal = {{ pidfile = 'pid', match = 'sleep 900', start = 'touch started' }}"
    ));
    let (tick, status) = (env.run("tick"), env.run("status"));
    env.sh(&format!("umount -l /proc/{0}/cmdline /proc/{0}/environ", outside.pid()));
    tick.exits(0).says("other: started");
    status.says("cannot look at pid");
    assert_eq!(env.healthy("outside"), outside.pid());
    assert!(!env.exists("started"));
}

#[test]
#[ignore = "needs root and FUSE"]
fn logs_that_are_linked_to_it_hold_up_no_tick() {
    private_mounts();
    for link in ["mkdir state/logs; ln -s $HOME/nas/a.log state/logs/a.log", "ln -s $HOME/nas state/logs"] {
        let hook = Server::ok();
        let env = Env::new(&format!(
            "{OTHER}[service.a]\ncommand = 'exec sleep 600 >/dev/null 2>&1'\nbackoff = '1ms'\nmax_restarts = 1\n{}",
            hook.channel()
        ));
        env.ok("stop");
        env.sh(&format!("mkdir nas; rm -r state/logs; {link}"));
        env.ok("start");
        let other = env.healthy("other");
        let dead = DeadMount::over(env.path("nas"));
        env.kill("a");
        env.tick_until("a person is told", || hook.alerts() == ["opened a"]);
        assert!(hook.last_text().contains("dead mount") && env.healthy("other") == other);
        env.run("logs a").exits(3).says("dead mount");
        env.run("doctor").exits(1).says("a.log");
        env.ok("show a");
        drop(dead);
        env.healthy("a");
    }
}
