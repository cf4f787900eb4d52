//! Jobs with real clocks and processes. Their policy is tested on the planner.

use crate::support::*;

#[test]
fn a_hung_run_is_ended_and_paged_and_the_next_good_one_resolves_that() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "[service.sync]\ncommand = 'echo run >>runs; test ! -e hang || exec sleep 600'\nschedule = '* * * * * *'\n\
         timeout = '1s'\n[service.rare]\ncommand = 'touch early'\nschedule = '0 3 29 2 *'\n{}",
        hook.channel()
    ));
    assert_eq!(env.status("rare")["state"], "scheduled");
    env.ok("start").says("`tickwarden start rare` runs it now");
    env.tick_until("it has run twice", || env.read("runs").lines().count() >= 2);
    env.write("hang", "");
    env.tick_until("it pages", || !hook.alerts().is_empty());
    assert!(
        hook.last_text().contains("a run of sync has failed: timed out after 1s"),
        "{}",
        hook.last_text()
    );
    env.run("detect").exits(1);
    env.remove("hang");
    env.tick_until("it is resolved", || hook.alerts().len() > 1);
    assert_eq!(hook.alerts(), ["opened sync", "resolved sync"]);
    assert!(!env.exists("early") && env.processes("sleep 600").is_empty());

    env.ok("start rare --wait");
    env.ok("status rare").says("last run ok").says("-02-29 03:00:00");
    assert_eq!(env.status("rare")["last_run"]["result"], "ok");
    env.ok("show sync").says("last runs").says("failed: timed out after 1s");
    env.ok("metrics").says("tickwarden_run_ok{");
}

#[test]
fn wake_ups_run_a_job_at_its_times_with_no_tick() {
    let env = Env::new("# nothing yet");
    env.install_idle_timer();
    env.ok("add job --set 'schedule=* * * * * *' -- 'echo run >>runs'");
    wait_until("it has run three times", || env.read("runs").lines().count() >= 3);
    env.ok("stop");
}

#[test]
fn a_jobs_command_may_be_tickwarden_itself() {
    let env = Env::new(
        "[service.web]\ncommand = ['sleep', '600']\n[service.job]\ncommand = ['tickwarden', 'recover']\nschedule = '@yearly'\n",
    );
    env.ok("start job --wait");
    assert_eq!((&env.status("job")["last_run"]["result"], env.incidents().len()), (&"ok".into(), 0));
    assert_eq!(env.status("web")["state"], "healthy");
}

#[test]
fn the_times_are_those_of_the_pinned_zone_whoever_asks() {
    let env = Env::new("[service.job]\ncommand = 'true'\nschedule = '30 4 * * *'\n");
    let next_in = |zone: &str| {
        Ran::of(env.command("tick").env("TZ", zone)).exits(0);
        env.status("job")["next_run_at"].as_str().unwrap().to_owned()
    };
    assert!(next_in("AAA-2").ends_with("T02:30:00Z") && next_in("AAA+1").ends_with("T05:30:00Z"));
    env.install_idle_timer();
    assert_eq!(next_in("AAA-2"), next_in("AAA+1"));
}

#[test]
fn what_cannot_go_with_a_schedule_is_refused_with_its_cause() {
    for (more, cause) in [
        ("restart_at = '04:00'", "only one of `schedule` and `restart_at`"),
        ("restart = 'always'", "runs to its end"),
        ("forking = true", "a job ends"),
        ("[service.b]\ncommand = 'x'\nschedule = []", "names no time"),
        ("timeout = 0", "must be at least"),
        ("[service.b]\ncommand = 'x'\ndepends_on = 'job'", "nothing can wait for it"),
        ("[group.g]\nmembers = ['job']", "the group g cannot start it"),
        ("[service.b]\ncommand = 'x'\ntimeout = '1m'", "limits a run of a `task`"),
    ] {
        Env::new(&format!("[service.job]\ncommand = 'x'\nschedule = '@daily'\n{more}\n"))
            .run("status")
            .exits(2)
            .says(cause);
    }
}
