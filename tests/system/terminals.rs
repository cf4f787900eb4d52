//! Programs under tmux and `script`.

use crate::support::*;

#[test]
#[ignore = "needs tmux"]
fn a_persons_tmux_sessions_outlast_the_service_that_has_started_the_server() {
    let env = Env::new(
        "[service.a]\ncommand = 'tmux -S sock new -d sleep 701; exec sleep 600'\nspare = ['tmux']\n",
    );
    env.tick_until("it is up", || !env.processes("sleep 701").is_empty());
    env.sh("tmux -S sock new -d -s mine 'setsid -f sleep 703; sleep 702'");
    env.ok("restart");
    env.sh("tmux -S sock new -d 'setsid -f sleep 704; sleep 705'");
    wait_until("the daemon is up", || {
        env.processes("sleep 705").iter().any(|&it| command_line(it).trim() == "sleep 705")
    });
    env.ok("stop");
    env.ticks(2);
    assert!(env.sh("tmux -S sock ls").contains("mine") && env.processes("sleep 600").is_empty());
    assert_eq!(
        env.processes("sleep 704").iter().filter(|&&it| command_line(it).trim() == "sleep 704").count(),
        1
    );
    env.sh("tmux -S sock kill-server");
}

#[test]
#[ignore = "needs tmux"]
fn a_command_that_leaves_its_program_to_a_running_tmux_runs_once() {
    for command in ["['tmux', '-S', 'sock', 'new', '-d', 'sleep 600']\nforking = true", "['./start']"] {
        let env =
            Env::new(&format!("[service.a]\ncommand = {command}\nbackoff = '1ms'\nretry_after = '1ms'\n"));
        env.script("start", "tmux -S sock new-window -d 'sleep 600'");
        env.sh("tmux -S sock new -d sleep 700");
        assert!(env.reach("a", "gave_up")["reason"].as_str().unwrap().contains("tmux"));
        env.ticks(3);
        assert_eq!(env.events("started").len(), 1);
        env.sh("tmux -S sock kill-server");
    }
}

#[test]
#[ignore = "needs script"]
fn a_program_under_script_gets_its_signals_itself_and_has_its_time_to_stop() {
    let env = Env::new(
        "[service.a]\ncommand = ['script', '-qefc', 'exec bin/app app.sh', '/dev/null']\nstdin = 'open'\nstop_timeout = '1m'\n",
    );
    env.write("app.sh", "trap 'sleep 3; touch saved; exit' TERM; trap 'touch reloaded' HUP; echo $$ >up; while :; do sleep 0.02; done");
    env.sh("ln -s /bin/dash bin/app");
    env.tick_until("it is up", || env.read("up").ends_with('\n'));
    assert_eq!(env.pid("a").to_string(), env.read("up").trim());
    env.ok("reload");
    env.ok("stop");
    assert!(env.exists("reloaded") && env.exists("saved"));
}

#[test]
#[ignore = "needs tmux"]
fn a_program_under_a_tmux_of_its_own_gets_its_signals_itself_and_has_its_time_to_stop() {
    let env = Env::new(
        "[service.a]\ncommand = ['tmux', '-S', 'sock', 'new', '-d', 'exec bin/app app.sh']\nforking = true\nstop_timeout = '10m'\n",
    );
    env.write("app.sh", "trap 'sleep 1; touch saved; exit' TERM; trap 'touch told' USR1; echo $$ >up; while :; do sleep 0.02; done");
    env.sh("ln -s /bin/dash bin/app");
    env.tick_until("it is up", || {
        env.read("up").trim().parse().is_ok_and(|pid: u64| env.status("a")["pid"] == pid)
    });
    env.ok("signal USR1 a");
    env.sh("tmux -S sock new-window -d 'exec sh -i'");
    env.ok("stop");
    assert!(env.exists("told") && env.exists("saved"));
}
