//! A mode's build follows its code.

use crate::support::*;

struct Site {
    env: Env,
    hook: Server,
}

impl std::ops::Deref for Site {
    type Target = Env;

    fn deref(&self) -> &Env {
        &self.env
    }
}

impl Site {
    /// It runs from `dist`, and writes its version to `out/running`. The build waits while `out/slow` exists.
    fn new(settings: &str) -> Site {
        let hook = Server::ok();
        let env = Env::new(&format!(
            "[service.web]\ncwd = 'repo'\nbackoff = '1ms'\nstable_after = '200ms'\n{settings}\n\
             [service.web.mode.built]\nbuild = 'sh ../build'\ncommand = ['sh', 'dist/app']\n{}",
            hook.channel()
        ));
        env.write(
            "build",
            "echo >>../out/builds; while test -e ../out/slow; do sleep 0.02; done\n\
             if grep typo app; then exit 2; fi; mkdir -p dist; cp app dist/",
        );
        env.write("repo/.gitignore", "dist\n");
        env.write("out/builds", "");
        let site = Site { env, hook };
        site.release("one");
        site
    }

    fn with_git(settings: &str) -> Site {
        let site = Site::new(&format!(
            "git = {{ repo = 'repo', change_grace = 0, revert_commits = true }}\n{settings}"
        ));
        site.tick_until("it is known-good", || !site.events("known_good").is_empty());
        site
    }

    fn edit(&self, version: &str) {
        let end = if version == "bad" { "exit 3" } else { "exec sleep 600" };
        self.write("repo/app", format!("echo {version} >../out/running; {end}\n"));
    }

    fn release(&self, version: &str) -> String {
        self.edit(version);
        commit(self, "repo", version)
    }

    #[track_caller]
    fn comes_to_run(&self, version: &str) -> i32 {
        self.tick_until(&format!("it runs {version}"), || {
            self.read("out/running").trim() == version && self.status("web")["state"] == "healthy"
        });
        self.pid("web")
    }

    fn builds(&self) -> usize {
        self.read("out/builds").len()
    }

    fn known_good(&self) -> String {
        self.sh("git -C repo rev-parse refs/tickwarden/known-good/web")
    }
}

#[test]
fn the_first_start_waits_for_one_build_also_with_copies() {
    let site = Site::new("instances = 2");
    site.ok("start --wait");
    site.ok("restart --wait");
    assert_eq!((site.builds(), site.processes("sleep 600").len(), site.incidents()), (1, 2, vec![]));
}

#[test]
fn a_first_build_that_keeps_failing_pages_once_with_its_output() {
    let site = Site::new("max_restarts = 1");
    site.release("typo");
    site.reach("web", "gave_up");
    site.ticks(3);
    assert_eq!((site.hook.alerts(), site.builds()), (vec!["opened web".into()], 2));
    assert!(site.hook.last_text().contains("the build exited with status 2"));
    site.release("two");
    site.ok("changed web");
    site.comes_to_run("two");
}

#[test]
fn the_old_build_serves_until_the_new_one_has_passed() {
    let site = Site::with_git("");
    let pid = site.pid("web");
    site.write("out/slow", "");
    let two = site.release("two");
    site.ok("changed");
    site.tick_until("it builds", || site.builds() == 2);
    site.ok("status").says("building the mode built");
    let _restart = Spawned::quiet(&mut site.command("restart"));
    wait_until("it is decided", || !site.events("stop").is_empty());
    site.ticks(3);
    assert!(is_alive(pid));
    site.remove("out/slow");
    let pid = site.comes_to_run("two");
    site.tick_until("it is known-good", || site.known_good() == two);

    site.ok("changed");
    site.ok("mode built");
    assert_eq!((site.builds(), site.pid("web")), (2, pid));
    site.edit("three");
    site.ok("mode built");
    assert_eq!((site.builds(), site.read("out/running")), (3, "three\n".into()));
}

#[test]
fn a_failed_build_pages_once_and_leaves_the_service_running() {
    let site = Site::with_git("");
    let pid = site.pid("web");
    site.release("typo");
    site.ok("changed");
    site.run("restart").exits(1).says("it was left running");
    site.ticks(3);
    site.run("detect").exits(1).says("the build exited with status 2");
    assert_eq!((site.pid("web"), site.builds(), site.hook.alerts().len()), (pid, 2, 1));
    site.release("two");
    site.ok("changed");
    site.comes_to_run("two");
    assert_eq!(site.hook.alerts(), ["opened web", "resolved web"]);
}

#[test]
fn a_commit_that_never_ran_is_not_known_good_and_its_revert_is_built() {
    let site = Site::with_git("");
    let good = site.known_good();
    site.write("out/slow", "");
    site.release("bad");
    site.ok("restart --wait");
    site.tick_until("the old build has been stable", || site.status("web")["uptime_ms"].as_u64() > Some(600));
    assert_eq!(site.known_good(), good);
    site.remove("out/slow");
    site.tick_until("it has healed", || site.incidents().iter().any(|it| it["healed_by"] == "revert"));
    site.comes_to_run("one");
}

#[test]
fn a_stash_a_fix_and_a_revert_by_hand_are_built() {
    let site = Site::with_git(
        "heal = { fix = 'sed -i s/bad/fixed/\\;s/exit.3/exec\\ sleep\\ 600/ app', gate = '! grep bad app' }",
    );
    site.edit("bad");
    site.ok("changed");
    site.tick_until("it has healed", || {
        site.incidents().iter().any(|it| it["healed_by"] == "stash")
            && site.status("web")["healing"].is_null()
    });
    site.comes_to_run("one");
    site.release("bad");
    site.ok("changed");
    site.comes_to_run("fixed");
    site.ok("known-good revert --to 1");
    wait_until("it runs with no tick", || site.read("out/running") == "one\n");
}

#[test]
fn an_edit_of_the_config_is_built_first_and_a_pause_holds_a_build() {
    let site = Site::with_git("env.FLAVOUR = 'plain'");
    let pid = site.pid("web");
    site.ok("pause");
    site.write("out/slow", "");
    site.reconfigure("plain", "spicy");
    site.ticks(2);
    assert_eq!(site.builds(), 1);
    site.ok("resume");
    site.tick_until("it builds", || site.builds() == 2);
    assert_eq!(site.pid("web"), pid);
    site.remove("out/slow");
    site.replaced("web", pid);
    site.ticks(3);
    assert_eq!((site.builds(), site.events("start").len()), (2, 2));
}

#[test]
fn a_service_from_before_builds_were_tracked_is_not_restarted() {
    let site = Site::with_git("");
    let pid = site.pid("web");
    site.edit_state(|state| state["features"]["builds"] = json!({}));
    site.ticks(3);
    assert_eq!((site.builds(), site.pid("web")), (1, pid));
}

#[test]
fn deleted_output_is_built_again_when_a_service_that_gave_up_is_started() {
    let site = Site::with_git("max_restarts = 0");
    site.sh("rm -r repo/dist");
    site.kill("web");
    site.reach("web", "gave_up");
    site.ok("start --wait");
}
