//! Timers, against stand-ins for the schedulers' own commands. `system::` has the real systemd.

use crate::support::*;

pub const AWKWARD: &str = "it's 100% \"$HOME\" a\\b é;&<x>";

fn awkward_env() -> (Env, String) {
    let env = Env::new("");
    env.write(
        &format!("{AWKWARD}/tickwarden.toml"),
        "interval = '5m'\n[service.web]\ncommand = ['sleep', '600']\n",
    );
    (env, format!("--config {}", shlex::try_quote(AWKWARD).unwrap()))
}

pub fn fake_crontab(env: &Env) {
    env.script("bin/crontab", "if [ \"$1\" = -l ]; then cat ~/crontab 2>/dev/null || { echo no crontab for you >&2; exit 1; }; else cat >~/crontab; fi");
}

#[test]
fn a_crontab_entry_is_quoted_idempotent_and_leaves_other_lines_alone() {
    let (env, config) = awkward_env();
    fake_crontab(&env);
    env.write("crontab", "MAILTO=me\n@reboot backup\n");
    env.ok(&format!("{config} install --cron --dry-run")).says("(dry run) run crontab -");
    env.ok(&format!("{config} install --cron"));
    env.ok(&format!("{config} install")).says("already installed");

    let crontab = env.read("crontab");
    let entry = crontab.strip_prefix("MAILTO=me\n@reboot backup\n*/5 * * * * ").unwrap();
    assert!(!entry.replace("\\%", "").contains('%'), "cron reads a bare % as a line break");
    Ran::of(env.program("/bin/sh").env_clear().args(["-c", &entry.replace("\\%", "%")])).exits(0);
    assert_eq!(env.processes("sleep 600").len(), 1);

    env.ok(&format!("{config} uninstall"));
    assert_eq!(env.read("crontab"), "MAILTO=me\n@reboot backup\n");
    env.ok(&format!("{config} uninstall --cron")).says("no cron timer");
}

#[test]
fn a_hash_sign_stays_out_of_the_crontab_since_busybox_ends_the_line_there() {
    let env = Env::new("[service.web]\ncommand = 'echo $PATH >seen; exec sleep 600'");
    fake_crontab(&env);
    env.sh("PATH=$PATH:/opt/c#/bin tickwarden install --cron");
    env.sh(env.read("crontab").trim_start_matches(['*', ' ']).split('#').next().unwrap());
    wait_until("it runs with that PATH", || env.read("seen").contains(":/opt/c#/bin"));
}

#[test]
fn a_crontab_that_cannot_be_read_is_not_replaced() {
    let (env, config) = awkward_env();
    env.script("bin/crontab", "[ \"$1\" = -l ] || touch ~/replaced; echo denied >&2; exit 1");
    env.run(&format!("{config} install --cron")).exits(3).says("denied");
    assert!(!env.exists("replaced"));
}

#[test]
fn a_launchd_job_is_written_and_loaded_once() {
    let (env, config) = awkward_env();
    env.script("bin/launchctl", "case $1 in print) test -e ~/loaded;; bootstrap) ! test -e ~/loaded && touch ~/loaded;; bootout) rm ~/loaded;; esac");
    env.ok(&format!("{config} install --launchd"));
    env.ok(&format!("{config} install --launchd")).says("already installed");

    let job = plist::Value::from_file(env.path(&env.sh("ls Library/LaunchAgents/*.plist")))
        .unwrap()
        .into_dictionary()
        .unwrap();
    assert_eq!(
        (job["StartInterval"].as_signed_integer(), job["AbandonProcessGroup"].as_boolean()),
        (Some(300), Some(true))
    );
    assert_eq!(
        job["ProgramArguments"].as_array().unwrap()[2].as_string(),
        env.path(AWKWARD).join("tickwarden.toml").to_str()
    );

    env.ok(&format!("{config} uninstall"));
    assert!(!env.exists("loaded") && env.sh("ls Library/LaunchAgents").is_empty());
}

#[test]
fn a_launchd_job_is_loaded_again_once_the_old_one_is_gone() {
    let (env, config) = awkward_env();
    // After a bootout the job stays listed for two more calls, and cannot be loaded for a third.
    env.script(
        "bin/launchctl",
        "left=$(cat ~/leaving 2>/dev/null || echo 0); [ $left = 0 ] || echo $((left - 1)) >~/leaving
        case $1 in
        print) test -e ~/loaded || [ $left -gt 2 ];;
        bootstrap) [ $left = 0 ] || exit 5; touch ~/loaded;;
        bootout) rm ~/loaded && echo 4 >~/leaving;;
        esac",
    );
    env.ok(&format!("{config} install --launchd"));
    env.write(&format!("{AWKWARD}/tickwarden.toml"), "interval = '7m'\n");
    env.ok(&format!("{config} install --launchd")).says("bootout");
    assert!(env.exists("loaded") && env.read("leaving") == "0\n");
}

#[test]
fn a_timer_runs_the_link_that_installed_it_and_not_the_version_behind_it() {
    let env = Env::new("# empty");
    env.sh(&format!("mkdir v1; cp {BINARY} v1; ln -s v1 current"));
    let printed = Ran::of(env.program(env.path("current/tickwarden")).args(["install", "--cron", "--print"]));
    printed.exits(0).says("/current/tickwarden' '--config'");
}

#[test]
fn printing_installs_nothing() {
    let (env, config) = awkward_env();
    env.ok(&format!("{config} install --systemd --print"))
        .says(r#"/it's 100%% \"$$HOME\" a\\b é;&<x>/tickwarden.toml""#);
    assert!(!env.exists(".config") && !env.exists("state"));
}

#[test]
fn launchd_gets_a_disabled_job_enabled_and_its_refusals_explained() {
    let env = Env::new("");
    env.write("Documents/tickwarden.toml", "# empty");
    env.script("bin/launchctl", "exit 125");
    env.run("-c Documents install --launchd").exits(3).says("only while that user is logged in");
    env.script(
        "bin/launchctl",
        "case $1 in print) test -e ~/loaded;; enable) touch ~/enabled;; bootstrap) mv ~/enabled ~/loaded;; *) exit 1;; esac",
    );
    env.ok("-c Documents install --launchd").says("Full Disk Access");
    env.run("-c Documents doctor").says("warn  timer.privacy");
    env.run("-c Documents uninstall").exits(3).says("ticks go on");
}

#[test]
fn what_a_shutdown_ignores_under_cron_is_named() {
    let env = Env::new("[service.db]\ncommand = 'sleep 600'\n");
    assert!(!env.install_idle_timer().stderr.contains("shutdown"));
    env.configure(
        "[service.db]\ncommand = 'sleep 600'\nstop_signal = 'INT'\n\
         [service.web]\ncommand = 'sleep 600'\nstop_timeout = '5m'\ndepends_on = 'db'\n",
    );
    for command in ["install", "doctor"] {
        env.run(command).says("`stop_signal` of db").says("`stop_timeout` of web").says("stop order of db");
    }
}
