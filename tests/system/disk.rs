//! A full disk and a read-only one.

use crate::support::*;

/// Unmounts on drop, so that the scratch folder can be removed.
pub struct SmallDisk(std::path::PathBuf);

impl SmallDisk {
    pub fn under_state(env: &Env, size: &str) -> SmallDisk {
        SmallDisk::under(env, "state", size)
    }

    fn under(env: &Env, folder: &str, size: &str) -> SmallDisk {
        super::private_mounts();
        env.sh(&format!("mkdir {folder}; mount -t tmpfs -o size={size},mode=700 tmpfs {folder}"));
        SmallDisk(env.path(folder))
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = nix::mount::umount2(&self.0, nix::mount::MntFlags::MNT_DETACH);
    }
}

pub const FILL: &str = "cat /dev/zero >>state/filler 2>/dev/null || true";

#[test]
#[ignore = "needs root"]
fn a_full_disk_keeps_the_state_starts_no_duplicate_and_pages_once() {
    let hook = Server::ok();
    let env =
        Env::new(&format!("[service.web]\ncommand = ['sleep', '600']\nbackoff = '1ms'\n{}", hook.channel()));
    let _disk = SmallDisk::under_state(&env, "2m");
    env.tick();
    env.sh(FILL);
    let pid = env.kill("web");
    // The reserve pays for this restart. Then that space is taken too.
    env.replaced("web", pid);
    env.sh(FILL);
    env.kill("web");
    for _ in 0..5 {
        env.run("tick").exits(3).says("No space left");
        assert!(env.processes("sleep").is_empty() && env.status("web")["restarts"] == 1);
    }
    assert_eq!(hook.alerts(), ["opened tickwarden"]);

    env.remove("state/filler");
    assert_eq!(vec![env.healthy("web")], env.processes("sleep"));
    assert_eq!(hook.alerts(), ["opened tickwarden", "resolved tickwarden"]);
}

#[test]
#[ignore = "needs root"]
fn a_log_that_fills_the_disk_is_cut_to_its_cap() {
    let env = Env::new(
        "[service.web]\ncommand = 'until test -e go; do sleep 0.02; done; yes; touch full; exec sleep 600'\nlog_max = '100K'\n",
    );
    let _disk = SmallDisk::under_state(&env, "2m");
    env.tick();
    env.write("go", "");
    wait_until("the disk is full", || env.exists("full"));
    env.tick();
    assert!((1..=100 << 10).contains(&env.sh("cat state/logs/*").len()));
}

#[test]
#[ignore = "needs root"]
fn a_read_only_state_pages_once_and_can_still_be_read() {
    let hook = Server::ok();
    let env = Env::new(&format!("[service.web]\ncommand = ['sleep', '600']\n{}", hook.channel()));
    let _disk = SmallDisk::under_state(&env, "2m");
    let pid = env.healthy("web");
    env.sh("mount --bind state state; mount -o remount,bind,ro state");
    let runs = [(); 3].map(|()| env.run("tick"));
    let while_down = (env.pid("web"), hook.alerts());
    env.sh("umount state");
    env.tick();
    for ran in runs {
        drop(ran.exits(3).says("Read-only"));
    }
    assert_eq!(while_down, (pid, vec!["opened tickwarden".to_owned()]));
    assert_eq!(hook.alerts(), ["opened tickwarden", "resolved tickwarden"]);
}

#[test]
#[ignore = "needs root"]
fn a_service_can_be_stopped_on_a_full_or_read_only_disk_and_stays_stopped() {
    for (trouble, cure) in [
        (format!("rm state/reserve; {FILL}"), "rm state/filler"),
        ("mount -o remount,ro,bind state".into(), "mount -o remount,rw,bind state"),
    ] {
        let env = Env::new(
            "[service.a]\ncommand = 'trap \"\" TERM; exec sleep 600 >/dev/null 2>&1'\nstop_timeout = '200ms'\n[service.b]\ncommand = 'exec sleep 700 >/dev/null 2>&1'\n",
        );
        let _disk = SmallDisk::under_state(&env, "2m");
        env.ticks(2);
        wait_until("both run", || env.processes("exec sleep").is_empty());
        env.sh(&trouble);
        env.ok("stop a").says("spare place");
        env.run("tick");
        assert_eq!(env.status("a")["state"], "stopped");
        env.sh(cure);
        env.ticks(2);
        assert_eq!((env.processes("sleep 600").len(), env.processes("sleep 700").len()), (0, 1));
        assert!(env.read("state/state.json").contains(r#""stops":{"a":"operator"}"#));
        env.ok("start a");
    }
}

#[test]
#[ignore = "needs root"]
fn a_service_of_another_user_can_open_its_own_output() {
    let env = Env::new("[service.a]\ncommand = 'echo hello >>/dev/stdout; sleep 600'\nuser = 'nobody'\n");
    env.chmod(".", 0o755);
    env.tick();
    wait_until("it shows", || env.ok("logs --no-marks").stdout == "hello\n");
}

#[test]
#[ignore = "needs the build folder on ext4 or XFS, and says so if it is not"]
fn rotation_loses_no_line_of_a_busy_writer() {
    let state = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let mut env =
        Env::new("[service.a]\ncommand = 'n=0; while :; do n=$((n+1)); echo $n; done'\nlog_max = '1MiB'\n");
    let try_it = format!(
        "cd {}; head -c 16384 /dev/zero >f; fallocate -c -l 4096 f && echo yes; rm f",
        state.path().display()
    );
    if env.sh(&try_it) != "yes" {
        return eprintln!("this file system cannot cut a file's head off");
    }
    env.variables.push(("TICKWARDEN_STATE_DIR".into(), state.path().display().to_string()));
    let mut firsts = std::collections::BTreeSet::new();
    env.tick_until("it has rotated five times", || {
        // A line that crosses a page is half there for a moment. The writer runs on during each rotation.
        let writer = env.pid("a");
        signal(writer, Signal::SIGSTOP);
        wait_until("it is between two lines", || state_of(writer) == Some('T'));
        let shown = env.ok("logs --no-marks -n 1000000").stdout;
        signal(writer, Signal::SIGCONT);
        let numbers: Vec<u64> = shown.lines().map(|line| line.parse().unwrap()).collect();
        assert!(numbers.windows(2).all(|pair| pair[1] == pair[0] + 1));
        firsts.extend(numbers.first().copied());
        firsts.len() > 5
    });
    env.ok("stop");
}

#[test]
#[ignore = "needs root"]
fn a_disk_that_is_nearly_full_pages_once_and_is_named() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "remind = '1ms'\n[service.web]\ncommand = ['sleep', '600']\ncwd = 'app'\n{}",
        hook.channel()
    ));
    let _disk = SmallDisk::under(&env, "app", "20m");
    env.healthy("web");
    env.sh("head -c 19M /dev/zero >app/filler");
    env.ticks(3);
    assert_eq!(hook.alerts(), ["opened tickwarden"]);
    assert!(
        hook.last_text().contains("/app is nearly full") && hook.last_text().contains("the folder of web"),
        "{}",
        hook.last_text()
    );
    env.remove("app/filler");
    env.ticks(2);
    assert_eq!(hook.alerts(), ["opened tickwarden", "resolved tickwarden"]);
}
