//! The state directory under kills, damage and contention.

use crate::support::*;

const TWO: &str =
    "[service.a]\ncommand = ['sleep', '600']\n[service.b]\ncommand = ['sleep', '700']\nrecord_exit = true\n";

/// A tick that is at work for as long as the file `slow` exists.
fn slow_tick(timeout: &str) -> (Env, Spawned) {
    let env = Env::new(&format!(
        "tick_timeout = '{timeout}'\n[service.a]\ncommand = ['sleep', '600']\n\
         health = {{ command = 'while test -e slow; do touch probing; sleep 0.02; done', timeout = '1h' }}\n"
    ));
    env.healthy("a");
    env.write("slow", "");
    let tick = Spawned::quiet(&mut env.command("tick"));
    wait_until("it probes", || env.exists("probing"));
    (env, tick)
}

#[test]
fn a_tick_killed_at_any_durable_step_leaves_exactly_one_copy_of_each() {
    for step in 1.. {
        let env = Env::new(TWO);
        let ran = Ran::of(env.command("tick").env("TICKWARDEN_DIE_AT", step.to_string()));
        let pids = [env.healthy("a"), env.healthy("b")];
        assert_eq!([env.processes("sleep 600"), env.processes("sleep 700")].concat(), pids, "step {step}");
        assert_eq!(env.sh("find state -name '*.tmp'"), "");
        assert!(env.incidents().is_empty(), "step {step}");
        if ran.code.is_some() {
            assert_killed_at_least(6, step);
            break;
        }
    }
}

#[test]
fn one_damaged_file_is_set_aside_and_loses_nothing() {
    for garbage in ["", "\0\0\0", "{\"format\": 1", "[]"] {
        let env = Env::new(TWO);
        let pid = env.healthy("a");
        env.ok("stop b");
        env.write("state/state.json", garbage);
        env.ok("status").says("state.json was damaged");
        env.tick().says("restored from its copy");
        assert_eq!(
            (env.processes("sleep"), env.read("state/state.json.damaged")),
            (vec![pid], garbage.into())
        );
        assert_eq!(env.tick().stdout, "");
    }
}

#[test]
fn with_every_file_damaged_the_running_services_are_found_again() {
    let hook = Server::ok();
    let env = Env::new(&format!("{TWO}{}", hook.channel()));
    let pids = [env.healthy("a"), env.healthy("b")];
    env.sh("for file in $(find state -type f); do echo garbage >$file; done");
    env.tick().says("found running as pid");
    assert_eq!([env.healthy("a"), env.healthy("b")], pids);
    assert_eq!((env.processes("sleep").len(), hook.alerts()), (2, vec!["opened tickwarden".into()]));
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let env = Env::new(TWO);
    env.tick();
    env.edit_state(|state| state["format"] = 3.into());
    let before = env.sh("cat state/*.*");
    for command in ["tick", "status", "stop", "detect"] {
        env.run(command).exits(3).says("has format 3");
    }
    assert_eq!(env.sh("cat state/*.*"), before);
}

#[test]
fn a_record_that_neither_file_has_whole_costs_only_itself() {
    let env = Env::new(TWO);
    let pid = env.healthy("a");
    env.ok("stop b");
    env.edit_state(|state| state["copies"]["a"]["run"] = "from a later release".into());
    env.remove("state/state.copy.json");
    env.tick().says("all of it is kept but: copies/a").says("found running");
    assert_eq!(env.processes("sleep"), [pid]);
}

#[test]
fn a_command_that_has_waited_goes_on_with_the_config_as_it_is_then() {
    let env = Env::new(
        "[service.a]\ncommand = ['sleep', '600']\nguard = { command = 'touch asked; while test -e busy; do sleep 0.02; done', timeout = '30s' }\n",
    );
    env.healthy("a");
    env.write("busy", "");
    let mut restart = Spawned::quiet(&mut env.command("restart"));
    wait_until("it has let go of the lock", || {
        env.exists("asked")
            && Ran::of(env.program("flock").args(["-n", "state/lock", "true"])).code == Some(0)
    });
    env.reconfigure("600", "700");
    env.remove("busy");
    assert!(restart.0.wait().unwrap().success());
    assert_eq!((env.processes("sleep 600").len(), env.processes("sleep 700").len()), (0, 1));
}

const PROBED: &str = "[service.a]\ncommand = ['sleep', '600']\nmemory.max = '1G'\nhealth = { command = 'test ! -e sick', failures = 3 }\n";

#[test]
fn quiet_ticks_write_nothing_to_the_disk_whatever_their_variables() {
    let env = Env::new(PROBED);
    env.healthy("a");
    env.ticks(2);
    let dates = || env.sh("find state $(grep -lF $HOME/ /tmp/tickwarden-configs-*/*) -printf '%p %C@\\n'");
    let (before, tick_before) = (dates(), env.json("status")["last_tick_at"].take());
    env.sh("tickwarden tick; XDG_RUNTIME_DIR=$HOME TMPDIR=$HOME tickwarden tick");
    assert_eq!(dates(), before);
    assert_ne!(env.json("status")["last_tick_at"], tick_before);
}

/// A tick with a slow probe saves twice: when it lets go of the lock, and at its end.
#[test]
fn failures_and_samples_add_up_although_the_folder_in_memory_is_emptied_after_each_tick() {
    let env = Env::new(&format!("{}memory.leak_window = '4s'", PROBED.replace("test", "sleep 0.2; test")));
    let pid = env.healthy("a");
    env.write("sick", "");
    let samples = || std::fs::metadata(env.path("state/memory.bin")).map_or(0, |file| file.len());
    for failures in 1..=3 {
        assert!(is_alive(pid));
        std::fs::remove_dir_all(env.memory_folders().remove(0)).unwrap();
        let before = samples();
        env.tick();
        assert!(failures == 3 || samples() > before);
    }
    wait_until("it has been stopped", || !is_alive(pid));
}

#[test]
fn behind_a_slow_tick_commands_pass_ticks_give_way_and_recover_says_for_whom_it_waits() {
    let (env, holder) = slow_tick("1m");
    assert!(env.ok("tick --json").json()["skipped_for"].is_string());
    env.ok("status");
    env.ok("events");
    env.ok("stop");
    let mut recover = Spawned::new(
        env.command("recover")
            .stdout(std::process::Stdio::null())
            .stderr(std::fs::File::create(env.path("said")).unwrap()),
    );
    wait_until("it says so", || {
        env.read("said").contains(&format!("waiting for `tickwarden tick` (pid {})", holder.pid()))
    });
    env.remove("slow");
    assert!(recover.0.wait().unwrap().success());
}

#[test]
fn a_frozen_holder_is_killed_once_its_deadline_has_passed() {
    let (env, holder) = slow_tick("2s");
    signal(holder.pid(), Signal::SIGSTOP);
    env.remove("slow");
    let pid = env.kill("a");
    env.replaced("a", pid);
    assert!(!is_alive(holder.pid()) && env.events("lock_replaced").len() == 1);
}

#[test]
fn a_holder_that_is_not_tickwarden_is_named_and_never_signalled() {
    let env = Env::new(&format!("tick_timeout = '300ms'\n{TWO}"));
    env.tick();
    let stranger = Spawned::new(env.program("flock").args(["--no-fork", "state/lock", "sleep", "800"]));
    wait_until("a tick names it", || {
        env.run("tick").stderr.contains(&format!("sleep (pid {}) does not let go", stranger.pid()))
    });
    assert!(is_alive(stranger.pid()));
}

#[test]
fn twenty_commands_at_once_start_one_copy() {
    let env = Env::new(TWO);
    env.sh("for i in 1 2 3 4 5; do for c in tick recover start restart; do tickwarden $c || touch failed & done; done; wait");
    assert!(!env.exists("failed"));
    assert_eq!((env.processes("sleep").len(), env.mode("state")), (2, 0o700));
}
