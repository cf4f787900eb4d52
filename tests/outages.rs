//! What a page says about an outage, and work on the side that fails. The planner's stories have the timing.

use crate::support::*;
use crate::update::{App, Ports};

fn open_incidents(env: &Env) -> Vec<String> {
    let open = env.incidents().into_iter().filter(|it| it["closed_at"].is_null());
    open.map(|it| format!("{} {}", it["subject"].as_str().unwrap(), it["kind"].as_str().unwrap())).collect()
}

#[test]
fn a_page_goes_out_while_restarts_are_still_tried_and_its_end_follows() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "[service.web]\ncommand = ['puppet']\nport = {}\nalert_after = '1s'\nbackoff = '1h'\nmax_backoff = '1h'\nstartup_grace = '1s'\n\
         health = {{ http = 'http://127.0.0.1:{{port}}/', failures = 1 }}\n{}",
        free_port(),
        hook.channel()
    ));
    env.healthy("web");
    env.write("sick", "");
    env.tick_until("a person is told", || !hook.alerts().is_empty());
    let page = hook.last_text();
    assert!(page.contains("restart") && page.contains("500") && !page.contains("gave up"), "{page}");
    env.remove("sick");
    env.ok("start web");
    env.tick_until("it is over", || hook.alerts().len() > 1);
    assert_eq!(hook.alerts(), ["opened web", "resolved web"]);
}

#[test]
fn what_a_probe_only_reports_is_the_services_failure() {
    for words in [
        "FATAL: cannot allocate memory",
        "sh: 1: Cannot fork",
        "accept: Too many open files",
        "server said: ModuleNotFoundError: x",
    ] {
        let env = Env::new(&format!(
            "[service.db]\ncommand = ['sleep', '600']\nstartup_grace = 0\nhealth = {{ command = 'rm full 2>/dev/null || exit 0; echo \"{words}\" >&2; exit 1', failures = 1 }}"
        ));
        let pid = env.healthy("db");
        env.write("full", "");
        env.replaced("db", pid);
    }
}

#[test]
fn a_page_about_a_run_that_hangs_quotes_no_earlier_run() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "[service.web]\ncommand = 'test -e hangs && exec sleep 600; touch hangs; echo Error: of the first run; exit 1'\n\
         max_restarts = 1\nstartup_grace = '1s'\nhealth = {{ command = 'false', failures = 1 }}\n{}",
        hook.channel()
    ));
    env.reach("web", "gave_up");
    assert!(!hook.last_text().contains("of the first run"), "{}", hook.last_text());
}

#[test]
fn a_failed_poll_says_what_ssh_has_said() {
    let mut env = Env::new("[service.web]\ncommand = ['puppet']\nupdate.source = 'git@host.invalid:app.git'");
    env.script("ssh", "echo 'git@host.invalid: Permission denied (publickey).' >&2; exit 255");
    env.variables.push(("GIT_SSH_COMMAND".into(), env.path("ssh").display().to_string()));
    env.run("update check").says("Permission denied (publickey)");
    env.run("update start").exits(1).says("Permission denied (publickey)");
}

#[test]
fn a_file_that_cannot_be_exported_is_an_incident_until_it_can() {
    let env = Env::new("[metrics]\ntextfile = 'out/all.prom'");
    env.write("out", "a file where the folder should be");
    env.ticks(2);
    assert_eq!(open_incidents(&env), ["tickwarden upkeep-failed"]);
    env.run("detect").exits(1).says("out/all.prom");
    env.sh("rm out; mkdir out");
    env.tick();
    assert!(open_incidents(&env).is_empty() && env.read("out/all.prom").contains("tickwarden_verdict"));
}

#[test]
fn a_link_to_a_release_that_cannot_be_set_is_an_incident_until_it_can() {
    let app = App::installed(Ports::One, "");
    let link = app.sh("find . -type l -name current");
    app.sh(&format!("rm {link}; mkdir -p {link}/in-the-way"));
    app.tick_until("it is noticed", || open_incidents(&app) == ["web upkeep-failed"]);
    app.sh(&format!("rm -r {link}"));
    app.tick_until("it is mended", || open_incidents(&app).is_empty());
}

#[test]
fn doctor_fails_for_a_repository_that_git_refuses_and_for_a_missing_interpreter() {
    let env = Env::new("interval = '1m'\n[service.web]\ncommand = ['./run']\ngit.repo = '.'");
    env.script("run", "exec sleep 600");
    env.sh("git init -q; printf 'state\\ncrontab\\n' >.gitignore");
    env.install_idle_timer();
    commit(&env, ".", "one");
    env.healthy("web");
    env.ok("doctor");
    Ran::of(env.command("doctor").env("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1"))
        .exits(1)
        .says("dubious ownership");
    env.sh("sed -i 1s,/bin/sh,/opt/venv/bin/python, run");
    env.run("doctor").exits(1).says("/opt/venv/bin/python");
}

#[test]
fn a_service_that_never_listens_pages_once_although_no_service_has_a_probe_and_a_restart_resolves_nothing() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "[service.web]\ncommand = ['puppet']\nport = {}\nstartup_grace = '1s'\nalert_after = '1s'\nstable_after = '1ms'\n{}",
        free_port(),
        hook.channel()
    ));
    env.write("booting", "");
    env.tick_until("a person is told", || !hook.alerts().is_empty());
    env.ok("restart web");
    env.reach("web", "unhealthy");
    assert_eq!(hook.alerts(), ["opened web"]);
    env.remove("booting");
    env.tick_until("it is over", || hook.alerts() == ["opened web", "resolved web"]);
}

#[test]
fn a_page_about_a_candidate_quotes_none_of_what_the_old_release_goes_on_printing() {
    let app = App::installed(Ports::Two, "");
    app.reconfigure("['puppet']", "'if test -e bad; then echo Error: of the new one; sleep 1; exit 1; fi; (while :; do echo ValueError: old $(date +%N); sleep 0.05; done) & exec puppet'");
    app.tick_until("it has spoken", || app.ok("logs").stdout.contains("ValueError"));
    app.healthy("web");
    app.release("two", &["bad"]);
    app.run("update start").exits(1).says("warm switch");
    let page = app.hook.last_text();
    assert!(
        page.lines().next().unwrap().ends_with("Error: of the new one") && !page.contains("ValueError"),
        "{page}"
    );
}

#[test]
fn a_crash_after_the_page_about_a_lost_release_pages_too() {
    let app = App::installed(Ports::One, "");
    app.reconfigure("max_restarts = 2", "alert_after = '1s'");
    app.sh("rm -r $(readlink -f $(find . -type l -name current))");
    app.tick_until("a person is told", || app.hook.alerts().len() == 1);
    app.kill("web");
    app.tick_until("the outage is told", || app.hook.last_text().contains("web is down"));
}

#[test]
fn the_journals_incident_ends_without_a_new_event() {
    let env = Env::new("[service.web]\ncommand = ['sleep', '600']");
    env.healthy("web");
    env.sh("cd state; mv journal.ndjson kept; mkdir journal.ndjson");
    env.ok("restart web");
    env.ticks(2);
    env.run("detect").exits(1).says("journal");
    env.sh("cd state; rmdir journal.ndjson; mv kept journal.ndjson");
    env.tick();
    env.ok("detect");
}

#[test]
fn a_release_that_crashes_or_fails_its_probe_while_a_hook_hangs_is_paged_about() {
    for harm in ["kill $(cat pid)", "touch sick"] {
        let app = App::installed(Ports::One, "hook_timeout = '1h'");
        app.reconfigure("max_restarts = 2", "alert_after = '1s'");
        app.reconfigure("echo $PORT >>pointed", "touch hanging; sleep 600");
        app.release("two", &[]);
        let _update = Spawned::quiet(&mut app.command("update start"));
        wait_until("the hook hangs", || app.exists("hanging"));
        app.sh(&format!("cd $(find . -type l -name current); echo {} >pid; {harm}", app.pid("web")));
        app.tick_until("a person is told", || app.hook.alerts() == ["opened web"]);
        assert!(app.hook.last_text().contains("update 2 is in its point phase"), "{}", app.hook.last_text());
    }
}
