//! One config has one supervisor, by whichever path it is reached.

use crate::support::*;

const APP: &str = "[service.a]\ncommand = ['sleep', '600']\ncwd = '.'\n";

/// With the default state directory, and no config in the home.
fn home() -> Env {
    let mut env = Env::new("");
    env.remove("tickwarden.toml");
    env.sh("mkdir bin/real; mv bin/tickwarden bin/real/");
    env.script("bin/tickwarden", r#"unset TICKWARDEN_STATE_DIR; exec "$HOME/bin/real/tickwarden" "$@""#);
    env.binary = env.path("bin/tickwarden");
    env
}

/// A home in which the project `bot` is running. Returns its PID too.
fn running(config: &str) -> (Env, i32) {
    let env = home();
    // A moved config is also known by its text, so no other test's may have the same.
    env.write("bot/tickwarden.toml", format!("{config}\n# {}\n", env.root.display()));
    env.ok("-c bot tick");
    let [pid] = env.processes("sleep 600")[..] else { panic!("it did not start once") };
    (env, pid)
}

fn pid_through(env: &Env, config: &str) -> Value {
    env.ok(&format!("-c {config} tick"));
    env.json(&format!("-c {config} status"))["services"][0]["pid"].take()
}

#[test]
fn another_name_for_the_config_carries_on_with_the_running_copy() {
    let (env, pid) = running(APP);
    env.sh("mkdir -p .config/tickwarden hard; ln -s ~/bot/tickwarden.toml .config/tickwarden/
            ln bot/tickwarden.toml hard/; ln -s bot linked");
    env.tick();
    for config in [".config/tickwarden", "hard", "linked", "bot"] {
        assert_eq!(pid_through(&env, config), pid, "{config}");
    }
    env.sh("XDG_STATE_HOME=$HOME/elsewhere tickwarden -c bot tick");
    assert_eq!(env.processes("sleep 600"), [pid]);
}

#[test]
fn a_renamed_project_keeps_its_processes_its_stops_and_its_timer() {
    for key in ["", "state_dir = 'state'\n"] {
        let (env, pid) = running(&format!("{key}{APP}[service.b]\ncommand = ['sleep', '700']\n"));
        env.ok("-c bot stop b");
        let line = env.ok("-c bot install --cron --print").stdout;
        env.sh("mv bot renamed");
        assert_eq!(pid_through(&env, "renamed"), pid);
        env.sh(line.trim_start_matches(['*', ' ']));
        assert_eq!(env.processes("sleep"), [pid]);

        env.write("bot/tickwarden.toml", format!("{key}[service.a]\ncommand = ['sleep', '800']\n"));
        assert_ne!(pid_through(&env, "bot"), pid, "a new project under the old name is another one");
        assert_eq!((pid_through(&env, "renamed"), env.processes("sleep").len()), (pid.into(), 2));
    }
}

#[test]
fn a_project_that_is_moved_to_another_disk_is_recognised_by_its_text() {
    let (env, pid) = running(APP);
    env.sh("cp -R bot moved; rm -r bot");
    assert_eq!((pid_through(&env, "moved"), env.processes("sleep")), (pid.into(), vec![pid]));
}

#[test]
fn a_copy_gets_a_supervisor_of_its_own_even_with_the_state_in_it() {
    for key in ["", "state_dir = 'state'\n"] {
        let (env, pid) = running(&format!("{key}{APP}"));
        env.sh("cp -a bot copy");
        assert_ne!(pid_through(&env, "copy"), pid);
        assert_eq!(env.processes("sleep").len(), 2);
        env.ok("-c copy stop");
        assert_eq!(env.processes("sleep"), [pid]);
    }
}

#[test]
fn projects_that_link_to_a_common_config_keep_apart() {
    let env = home();
    env.write("common.toml", APP);
    env.sh(
        "mkdir one two; ln -s ../common.toml one/tickwarden.toml; ln -s ../common.toml two/tickwarden.toml",
    );
    assert_ne!(pid_through(&env, "one"), pid_through(&env, "two"));
}

#[test]
fn deploys_behind_a_link_have_one_supervisor_and_a_timer_that_follows() {
    for (link, key) in [("current", ""), ("current", "state_dir = 'state'\n"), ("live", "")] {
        let env = home();
        let deploy = |number: u32| {
            env.write(
                &format!("releases/{number}/tickwarden.toml"),
                format!("{key}[service.a]\ncommand = ['./run']\ncwd = '.'\n"),
            );
            env.script(&format!("releases/{number}/run"), &format!("exec sleep 60{number}"));
            env.sh(&format!("ln -sfn releases/{number} {link}"));
        };
        let runs_only = |number: u32| {
            wait_until("it runs", || !env.processes(&format!("sleep 60{number}")).is_empty());
            assert_eq!(env.processes("sleep").len(), 1, "{link} {key}");
        };
        deploy(1);
        env.sh(&format!("cd {link}; tickwarden tick"));
        let timer = env.sh(&format!("cd {link}; tickwarden install --cron --print"));
        assert!(timer.contains(&format!("/{link}/tickwarden.toml")), "{timer}");
        deploy(2);
        env.sh(timer.trim_start_matches(['*', ' ']));
        runs_only(1);
        env.ok(&format!("-c {link} restart"));
        runs_only(2);
        deploy(3);
        env.sh(&format!("cd {link}; tickwarden restart"));
        runs_only(3);
        env.ok("-c releases/1 restart");
        runs_only(3);
    }
}

#[test]
fn another_state_directory_is_refused_or_passed_over_until_the_services_are_stopped() {
    let (env, pid) = running(&format!("state_dir = 'one'\n{APP}"));
    env.run("-c bot --state-dir two tick").exits(2).says("supervised already").says("bot/one");
    assert!(!env.exists("two"));
    env.write("bot/tickwarden.toml", format!("state_dir = 'two'\n{APP}"));
    assert_eq!(pid_through(&env, "bot"), pid);
    env.ok("-c bot status").says("the state stays in");
    env.sh("mv bot renamed; tickwarden -c renamed tick; test ! -e bot; mv renamed bot");
    assert_eq!(pid_through(&env, "bot"), pid);
    env.ok("-c bot stop");
    env.ok("-c bot tick");
    assert!(env.exists("bot/two/state.json") && env.processes("sleep").len() == 1);
}

#[test]
fn services_that_the_registry_has_lost_are_found_by_their_variables() {
    let (env, pid) = running(APP);
    env.sh("rm -r .local/state/tickwarden/.configs; rm $(grep -l $HOME /tmp/tickwarden-configs-$(id -u)/*); mv bot renamed");
    assert_eq!((pid_through(&env, "renamed"), env.processes("sleep")), (pid.into(), vec![pid]));
}

#[test]
fn a_config_that_sets_state_dir_is_still_supervised_when_it_is_emptied_or_deleted() {
    for loss in [": >bot/tickwarden.toml", "rm bot/tickwarden.toml"] {
        let hook = Server::ok();
        let (env, pid) = running(&format!("state_dir = '../kept'\n{APP}{}", hook.channel()));
        // As after a reboot, nothing runs and `/tmp` is empty.
        signal(pid, Signal::SIGKILL);
        wait_until("it is dead", || !is_alive(pid));
        env.sh(&format!("{loss}; rm $(grep -l $HOME /tmp/tickwarden-configs-$(id -u)/*)"));
        env.run("-c bot/tickwarden.toml tick").exits(2);
        assert_eq!(env.processes("sleep").len(), 1);
        assert!(hook.last_text().contains("the last good one stays in force"));
    }
}

#[test]
#[ignore = "needs root"]
fn another_user_is_refused_and_told_where_the_state_is() {
    let (env, pid) = running(APP);
    env.sh(&format!("chmod 755 .; mkdir theirs; chown 65534 theirs; cp {BINARY} theirs/"));
    for command in ["restart", "status", "tick", "install --cron"] {
        let mut as_nobody = env.program("setpriv");
        as_nobody
            .args("--reuid 65534 --regid 65534 --clear-groups theirs/tickwarden -c bot".split(' '))
            .args(command.split(' '));
        let ran = Ran::of(as_nobody.env("HOME", env.path("theirs")).env_remove("TICKWARDEN_STATE_DIR"));
        ran.exits(2).says("supervised by root").says(".local/state/tickwarden/bot-").says("sudo");
    }
    assert_eq!(env.processes("sleep"), [pid]);
}
