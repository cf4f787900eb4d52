//! Healing keeps a change only if it has helped, and blames only the code that has failed.

use super::{BAD, Bot, GOOD};
use crate::support::*;

const NEEDS_UPSTREAM: &str = "test -e out/outage && exit 3; exec sleep 600\n";

#[test]
fn a_stash_and_a_revert_that_do_not_stop_the_crashes_are_undone() {
    let bot = Bot::prepared("revert_commits = true", "", |env| {
        env.write("app.sh", NEEDS_UPSTREAM);
        env.sh("git -c user.name=T -c user.email=t@t.invalid commit -qam upstream");
    });
    bot.write("app.sh", format!("# a night's work\n{NEEDS_UPSTREAM}"));
    let work = bot.commit("work");
    bot.sh("echo more >>lint.sh; echo draft >draft");
    bot.ok("changed --wait");
    bot.write("out/outage", "");
    bot.kill("bot");
    let alert = bot.gives_up();
    assert!(["stash:", "revert:", "undo:"].iter().all(|it| alert.contains(it)), "{alert}");
    assert!(!alert.contains("To get the work back"), "{alert}");
    assert_eq!(
        bot.sh(&format!("git diff {work} HEAD; git stash list; git diff --name-only; cat draft")),
        "lint.sh\ndraft"
    );
}

#[test]
fn only_the_commit_that_fails_the_gate_is_reverted() {
    let bot = Bot::new("revert_commits = true", "gate = './check'");
    let add = |file: &str| {
        bot.sh(&format!("echo 1 >{file}; git add {file}"));
        bot.commit(file)
    };
    add("before");
    bot.write("app.sh", BAD);
    let guilty = bot.commit("bad");
    add("after");
    add("last");
    bot.kill("bot");
    bot.heals_by("revert");
    assert!(bot.read("app.sh") == GOOD && ["before", "after", "last"].iter().all(|it| bot.exists(it)));
    bot.is_told_once(&guilty[..12]);
    assert_eq!(bot.sh("git worktree list | wc -l"), "1");
}

#[test]
fn the_whole_tree_is_reverted_if_the_gate_still_fails_without_that_commit() {
    let bot = Bot::new("revert_commits = true", "gate = './check && ! test -e second'");
    bot.write("app.sh", BAD);
    bot.commit("bad");
    bot.sh("touch second; git add second");
    bot.commit("second");
    bot.kill("bot");
    bot.heals_by("revert");
    assert_eq!(bot.sh(&format!("git diff {} HEAD", bot.good)), "");
}

#[test]
fn a_commit_is_not_known_good_once_another_service_has_failed_on_it() {
    let bot = Bot::prepared("", "", |env| {
        let other = "[service.other]\ncommand = ['sleep', '601']\nstable_after = '100ms'\ngit = {}";
        env.configure(&format!("{}\n{other}", env.read("tickwarden.toml")));
    });
    let tags = || bot.ok("known-good list other --json").stdout;
    bot.write("app.sh", BAD);
    let bad = bot.commit("bad");
    bot.ok("restart other");
    bot.tick_until("it is tagged", || tags().contains(&bad));
    bot.kill("bot");
    bot.tick_until("the tag is withdrawn", || !tags().contains(&bad));
    bot.gives_up();
    bot.ticks(3);
    assert!(!tags().contains(&bad));
}

#[test]
fn with_rebuild_alone_the_commit_that_was_built_is_known_good() {
    let bot = Bot::prepared("revert_commits = true", "", |env| {
        env.reconfigure("['sh', 'app.sh']", "['sh', 'out/built.sh']");
        env.reconfigure("'echo >>out/rebuilt'", "'cp app.sh out/built.sh'");
    });
    bot.write("app.sh", BAD);
    let bad = bot.commit("bad");
    bot.kill("bot");
    bot.tick_until("the revert has healed it", || {
        bot.incidents().iter().any(|it| it["healed_by"] == "revert")
    });
    assert!(!bot.ok("known-good list --json").stdout.contains(&bad));
    assert_eq!(bot.read("out/built.sh"), GOOD);
}

#[test]
fn a_failed_build_goes_to_the_fixer_while_the_old_instance_serves() {
    let fix = "fix = 'cat >~/out/told; echo \"exec sleep 601\" >app.sh'\ngate = 'true'";
    let bot = Bot::prepared("", fix, |env| env.reconfigure("'echo >>out/rebuilt'", "'sh -n app.sh'"));
    bot.write("app.sh", "if then\n");
    bot.commit("bad");
    bot.ok("changed");
    bot.tick_until("the fix runs", || !bot.processes("sleep 601").is_empty());
    let told: Value = serde_json::from_str(&bot.read("out/told")).unwrap();
    assert!(told["build"].as_str().unwrap().contains("Syntax error"));
    bot.is_told_once("committed the fix");
    assert_eq!(bot.status("bot")["restarts"], 0);
}

#[test]
fn a_mode_for_development_is_retried_until_it_works() {
    let env = Env::new(
        "[service.web]\nmax_restarts = 1\nbackoff = '1ms'\nmax_backoff = '5ms'\n\
         mode.dev = { command = 'echo >>starts; test -e mended && exec sleep 600; exit 1', escalate = false }",
    );
    env.tick_until("it is far beyond its budget", || env.events("start").len() > 8);
    env.write("mended", "");
    env.tick_until("it runs", || !env.processes("sleep 600").is_empty());
}

#[test]
fn a_finding_in_a_repository_of_no_service_goes_to_the_checks_own_fixer() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "[check.notes]\nkind = 'command'\ncommand = 'grep -q 42 notes/answer'\nbackoff = '10ms'\n\
         action = {{ kind = 'fix', repo = 'notes', fix = 'echo 42 >answer', gate = 'grep -q 42 answer' }}{}",
        hook.channel()
    ));
    env.write("notes/answer", "41");
    commit(&env, "notes", "begin");
    env.tick_until("it is told of", || !hook.alerts().is_empty());
    assert!(hook.last_text().contains("committed the fix"));
    assert_eq!(
        (env.sh("git -C notes show HEAD:answer"), env.incidents()[0]["healed_by"].clone()),
        ("42".into(), json!("fix"))
    );
}

#[test]
fn pythons_caches_are_not_code() {
    let bot = Bot::new("", "");
    bot.sh("mkdir -p __pycache__ only/__pycache__; touch __pycache__/a.pyc only/__pycache__/b.pyc");
    bot.write("app.sh", "exec sleep 601\n");
    let second = bot.commit("second");
    bot.ok("try --for 100ms");
    bot.tick_until("it is known-good", || bot.ok("known-good list --json").stdout.contains(&second));
    bot.write("__pycache__/a.pyc", "newer");
    bot.write("app.sh", BAD);
    bot.run("try").exits(1).says("took back the changes to app.sh\n");
}

#[test]
fn a_scheduled_job_is_built_between_its_runs() {
    let env = Env::new("");
    env.write("app/run.sh", "echo one");
    commit(&env, "app", "begin");
    env.configure(
        "[service.job]\ncommand = ['sh', 'built.sh']\nschedule = '30 3 1 1 *'\ngit = { repo = 'app', rebuild = 'cp run.sh ~/built.sh' }",
    );
    env.tick_until("it is built", || env.exists("built.sh"));
    env.write("app/run.sh", "echo two");
    env.ok("changed");
    env.tick_until("it is built again", || env.read("built.sh") == "echo two");
    assert_eq!(env.events("start").len(), 0);
}
