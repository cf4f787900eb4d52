//! Starting, stopping and restarting.

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;

use crate::support::*;

const SLEEPER: &str = "[service.web]\ncommand = ['sleep', '600']\nbackoff = '10ms'\n";

#[test]
fn a_killed_and_a_frozen_service_come_back_and_a_quiet_tick_says_nothing() {
    let env = Env::new(SLEEPER);
    env.tick().says("web: start (first start)");
    let first = env.kill("web");
    assert_eq!(env.run("detect --json").exits(1).json()["findings"][0]["kind"], "dead");
    assert!(env.processes("sleep").is_empty(), "detect starts nothing");

    env.ok("recover");
    let second = env.pid("web");
    signal(second, Signal::SIGSTOP);
    let third = env.replaced("web", second);
    assert!(first != second && env.processes("sleep") == [third]);

    let quiet = env.tick();
    assert_eq!(quiet.stdout + &quiet.stderr, "");
    assert_eq!(env.status("web")["restarts"], 2);
    assert_eq!(
        env.incidents().iter().map(|incident| incident["closed_at"].is_string()).collect::<Vec<_>>(),
        [true]
    );
    assert!(env.processes("tickwarden").is_empty(), "nothing is resident");
}

#[test]
fn a_service_inherits_no_pipe_lock_signal_mask_or_variable() {
    let env = Env::new(
        "[service.web]\ncommand = ['sleep', '600']\nenv = { LOG = 'a b', N = 3 }\nenv_file = '.env'\nport = 1\n",
    );
    env.write(".env", "\u{feff}PRICE='$5'\r\nLOG=loses\r\n");
    env.sh("trap '' TERM INT; exec 7>held; LEAK=1 LC_TIME=C tickwarden tick 2>&1 | cat");
    let pid = env.pid("web");
    assert_eq!(env.sh(&format!("ls /proc/{pid}/fd | xargs; readlink /proc/{pid}/fd/0")), "0 1 2\n/dev/null");
    assert_eq!(env.sh(&format!("grep -cE '^Sig(Blk|Ign).*0{{7}}$' /proc/{pid}/status")), "2");
    let variables = env.sh(&format!(
        "tr '\\0' '\\n' </proc/{pid}/environ | grep -vE '^(PATH|HOME|USER|LOGNAME|TICKWARDEN_[^S].*|.*_DIR)='"
    ));
    assert_eq!(
        variables,
        "LC_TIME=C\nLOG=a b\nN=3\nPORT=1\nPRICE=$5\nPYTHONUNBUFFERED=1\nTICKWARDEN_SERVICE=web\nTICKWARDEN_START_REASON=first_start\nTZ=UTC"
    );
    assert!(env.json("tick")["skipped_for"].is_null());
}

#[test]
fn an_empty_environment_works_or_names_the_missing_command() {
    let env =
        Env::new(&format!("state_dir = 'state'\n{SLEEPER}[service.lost]\ncommand = ['no-such-program']\n"));
    Ran::of(env.command("tick").env_clear()).exits(0).says("`no-such-program` is not on PATH");
    assert_eq!(env.status("web")["state"], "healthy");
    env.run("start lost").exits(1).says("cannot start lost: `no-such-program` is not on PATH");
}

#[test]
fn a_stop_finds_the_whole_family_however_it_regrouped() {
    let env = Env::new("[service.web]\ncommand = ['./tree']\nstop_timeout = '200ms'\n");
    env.script(
        "tree",
        "(setsid env -i sleep 601 &)\n(trap '' TERM; setsid sleep 602 &)\nsetsid sleep 603 &\nexec sleep 604",
    );
    env.tick();
    wait_until("all are up", || {
        env.processes("sleep 60").iter().filter(|pid| !env.processes("tree").contains(pid)).count() == 4
    });
    env.ok("stop").says("kill (still running after 200ms)");
    assert_eq!(env.processes("sleep"), [0; 0]);
    env.ticks(2);
    assert_eq!(env.status("web")["state"], "stopped");
    env.ok("start web");
    assert_eq!(env.status("web")["state"], "healthy");
}

#[test]
fn services_stop_side_by_side_each_with_its_own_signal() {
    // Each leaves only once the other has been signalled too.
    let service = |own: &str, other: &str, signal: &str| {
        let script = format!(
            "trap 'touch {own}; until test -e {other}; do sleep 0.02; done; exit' {signal}; touch {own}.up; while :; do sleep 0.02; done"
        );
        format!("[service.{own}]\ncommand = \"{script}\"\nstop_signal = '{signal}'\nstop_timeout = '40s'\n")
    };
    let env = Env::new(&(service("a", "b", "TERM") + &service("b", "a", "USR1")));
    env.tick_until("both are up", || env.exists("a.up") && env.exists("b.up"));
    env.ok("stop");
    assert!(env.events("kill").is_empty() && env.processes("sleep").is_empty());
}

#[test]
fn a_stop_that_is_longer_than_a_tick_is_finished_by_a_later_one() {
    let env = Env::new(
        "tick_timeout = '500ms'\n[service.web]\ncommand = \"trap '' TERM; touch up; sleep 600\"\nstop_timeout = '1500ms'\n",
    );
    env.tick_until("it is up", || env.exists("up"));
    env.configure("tick_timeout = '500ms'\n");
    env.tick_until("it is gone", || env.processes("sleep").is_empty());
    assert_eq!(env.events("kill").len(), 1);
}

#[test]
fn the_exit_recorder_tells_success_from_failure() {
    let env = Env::new(
        "[service.done]\ncommand = 'exit 0'\nrestart = 'on-failure'\n\
         [service.fails]\ncommand = 'exit 7'\nrestart = 'on-failure'\nmax_restarts = 1\n",
    );
    assert_eq!(env.reach("done", "exited")["restarts"], 0);
    assert!(env.reach("fails", "gave_up")["reason"].as_str().unwrap().contains("exited with status 7"));
    wait_until("the recorders are gone", || env.processes("__launch").is_empty());
}

#[test]
fn a_killed_or_frozen_recorder_does_not_stop_supervision() {
    for harm in [Signal::SIGKILL, Signal::SIGSTOP] {
        let env = Env::new(&format!("{SLEEPER}restart = 'on-failure'\n"));
        let (pid, recorder) = (env.healthy("web"), env.processes("__launch")[0]);
        signal(recorder, harm);
        assert_eq!(env.healthy("web"), pid);
        env.kill("web");
        env.tick().says("exit status unknown");
        assert!(env.replaced("web", pid) != pid && !is_alive(recorder));
    }
}

#[test]
fn a_preflight_must_pass_before_each_start() {
    let env = Env::new(&format!(
        "{SLEEPER}max_restarts = 1000\npreflight = 'test -e ready || {{ echo not yet; exit 1; }}'\n"
    ));
    env.run("start").exits(1).says("preflight exited with status 1: not yet");
    assert!(env.processes("sleep").is_empty());
    env.write("ready", "");
    env.healthy("web");
}

#[test]
fn a_pause_holds_restarts_but_not_the_operator() {
    let env = Env::new(SLEEPER);
    env.tick();
    env.ok("pause --for 1h");
    env.ok("restart web");
    env.kill("web");
    env.ticks(2);
    assert!(env.processes("sleep").is_empty());
    env.ok("status").says("paused for another");
    env.ok("resume");
    env.healthy("web");
}

#[test]
fn a_dry_run_gives_the_reason_and_changes_nothing() {
    let env = Env::new(SLEEPER);
    env.ok("tick --dry-run").says("(dry run) web: start (first start)");
    assert!(!env.exists("state") && env.processes("sleep").is_empty());

    let pid = env.healthy("web");
    env.reconfigure("600", "601");
    let before = env.sh("cat state/*.*");
    insta::assert_snapshot!(
        ["tick", "stop web", "restart", "pause web --for 5m"]
            .map(|command| env.transcript(&format!("{command} --dry-run")))
            .concat()
    );
    assert!(is_alive(pid) && env.sh("cat state/*.*") == before);
}

#[test]
fn a_service_can_restart_itself() {
    let env = Env::new(
        "[service.web]\ncommand = 'test -e once || { touch once; tickwarden restart web; }; exec sleep 600'\n",
    );
    env.tick();
    wait_until("it has restarted", || {
        env.events("started").len() == 2 && env.processes("restart web").is_empty()
    });
    assert_eq!(env.processes("sleep 600"), [env.healthy("web")]);
}

#[test]
fn a_command_that_outlives_the_instance_that_ran_it_is_left_to_finish() {
    let env = Env::new(
        "[service.web]\ncommand = 'test -e once || { touch once; tickwarden restart web --json >pipe; }; exec sleep 600'\n",
    );
    // Its answer goes to a full pipe, so it is still there when the next ticks look.
    env.sh("mkfifo pipe");
    let mut options = std::fs::File::options();
    options.read(true).write(true).custom_flags(nix::fcntl::OFlag::O_NONBLOCK.bits());
    let mut pipe = options.open(env.path("pipe")).unwrap();
    while pipe.write(b"-").is_ok() {}
    env.tick();
    wait_until("it has restarted", || {
        env.events("started").len() == 2 && env.processes("test -e once").is_empty()
    });
    env.ticks(2);
    assert_eq!((env.events("stop").len(), env.processes("tickwarden restart web").len()), (1, 1));
}

#[test]
fn status_warns_when_ticks_have_stopped() {
    let env = Env::new(&format!("interval = '50ms'\n{SLEEPER}"));
    env.ok("status").says("no tick has run yet");
    env.tick();
    wait_until("it warns", || env.ok("status").stdout.contains("ticks have stopped"));
}

#[test]
fn the_demo_heals_its_service_and_cleans_up() {
    let env = Env::new("");
    let demo = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/demo/run");
    Ran::of(env.program(demo).env("TICKWARDEN", BINARY).env("TMPDIR", &env.root))
        .exits(0)
        .says("healed twice");
    assert_eq!((env.processes(""), env.sh("ls")), (vec![], "bin\ntickwarden.toml".into()));
}

#[test]
fn an_earlier_crash_does_not_fail_a_restart_that_waits() {
    let env = Env::new("[service.web]\ncommand = ['sleep', '600']");
    env.healthy("web");
    env.replaced("web", env.kill("web"));
    env.ok("restart --wait");
    assert_eq!(env.status("web")["restarts"], 1);
    env.reconfigure("['sleep', '600']", "'sleep 0.1'\nbackoff = '1ms'");
    env.run("restart --wait").exits(1);
}
