//! `try`.

use super::{BAD, Bot, GOOD};
use crate::support::*;

const TRY: &str = "try --for 300ms";

/// A program that says which version it is.
fn version(name: &str) -> String {
    format!("echo {name} $TICKWARDEN_START_REASON >out/running; exec sleep 600\n")
}

fn runs(bot: &Bot, name: &str) {
    wait_until(name, || bot.exists("out/running") && bot.read("out/running").starts_with(name));
    assert_eq!(bot.status("bot")["state"], "healthy");
}

#[test]
fn a_good_edit_stays_and_is_what_a_bad_one_returns_to_although_it_was_never_committed() {
    let bot = Bot::new("", "");
    bot.write("app.sh", version("two"));
    bot.write("new/module", "of two");
    bot.ok(TRY).says("try 1 passed: bot ran well on the edit for 300ms");
    assert_eq!(
        (bot.read("out/running"), bot.sh("git rev-parse HEAD")),
        ("two try\n".into(), bot.good.clone())
    );

    bot.sh("rm out/running new/module; echo mine >added; echo staged >app.sh; git add app.sh");
    bot.write("app.sh", BAD);
    bot.run(TRY)
        .exits(1)
        .says("try 2 failed")
        .says("cause: boom [redacted]")
        .says("to get back the edit: git");
    runs(&bot, "two try_failed");
    assert!(bot.exists("new/module") && !bot.exists("added") && bot.exists(".env"));
    assert_eq!(bot.status("bot")["restarts"], 0);
    bot.is_told_once("an edit of bot was taken back");

    let verdict = bot.run("try --result --json").exits(1).json();
    assert_eq!(verdict, bot.status("bot")["last_try"]);
    bot.sh(verdict["way_back"][0].as_str().unwrap().split_once(": ").unwrap().1);
    assert_eq!(
        (bot.read("app.sh"), bot.exists("added"), bot.exists("new/module")),
        (BAD.into(), true, false)
    );
}

#[test]
fn a_committed_bad_edit_is_undone_by_a_new_commit_and_is_never_known_good() {
    let bot = Bot::new("", "");
    bot.write("app.sh", "sleep 0.8; exit 3\n");
    let bad = bot.commit("bad");
    bot.run("try --for 5s").exits(1).says("exited with status 3");
    bot.has_in_history(&bad);
    assert_eq!(bot.sh("git show HEAD:app.sh; git diff HEAD"), GOOD.trim());
    assert!(!bot.ok("known-good list --json").stdout.contains(&bad));
}

#[test]
fn an_edit_that_fails_the_gate_or_the_build_restarts_nothing() {
    let bot = Bot::new("", "gate = './check || { echo error: it goes boom; false; }'");
    bot.reconfigure("'echo >>out/rebuilt'", "'sh -n app.sh'");
    bot.tick_until("it is built anew", || bot.events("started").len() > 1);
    let pid = bot.healthy("bot");
    for (edit, summary, cause) in [
        (BAD, "the gate exited with status 1", "it goes boom"),
        ("if then\n", "the build of bot exited", "Syntax error"),
    ] {
        bot.write("app.sh", edit);
        bot.run(TRY).exits(1).says(summary).says(cause);
        assert_eq!((bot.read("app.sh"), bot.healthy("bot")), (GOOD.into(), pid));
    }
}

#[test]
fn a_service_tries_an_edit_of_itself_and_reads_the_verdict_afterwards() {
    let agent = "tickwarden try --result >out/verdict; until mv out/edit app.sh; do sleep 0.05; done 2>/dev/null\n\
                 tickwarden try --for 300ms; exec sleep 600\n";
    let bot = Bot::new("", "");
    bot.write("app.sh", agent);
    bot.ok(TRY);
    bot.write("out/next", BAD);
    bot.sh("mv out/next out/edit");
    bot.tick_until("it has failed", || bot.status("bot")["last_try"]["verdict"] == "failed");
    assert_eq!((bot.read("app.sh"), bot.status("bot")["state"].clone()), (agent.into(), json!("healthy")));
    assert!(bot.read("out/verdict").contains("try 2"));
}

#[test]
fn ticks_finish_a_try_that_was_killed_at_any_step() {
    let bot = Bot::new("", "");
    let mut step = 0;
    loop {
        step += 1;
        bot.write("app.sh", BAD);
        let ran = Ran::of(bot.command(TRY).env("TICKWARDEN_DIE_AT", step.to_string()));
        bot.tick_until("it has ended", || bot.status("bot")["last_try"]["verdict"] != "pending");
        if bot.read("app.sh") == BAD {
            // It was killed before the request was stored.
            bot.run(TRY).exits(1);
        }
        assert_eq!(
            (bot.read("app.sh"), bot.status("bot")["last_try"]["verdict"].clone()),
            (GOOD.into(), json!("failed"))
        );
        let pid = bot.healthy("bot");
        assert_eq!(bot.processes("sleep 600"), [pid], "step {step}");
        if ran.code.is_some() {
            break;
        }
    }
    assert_killed_at_least(5, step);
}

#[test]
fn copies_on_one_port_answer_all_along_and_only_the_services_concerned_restart() {
    let port = free_port();
    let env = Env::new("");
    env.sh("mkdir web worker; echo one >web/body; echo exec puppet >web/run.sh; echo 1 >worker/code; echo /bin >.gitignore; rm tickwarden.toml");
    commit(&env, ".", "begin");
    env.configure(&format!(
        "[service.web]\ncommand = ['sh', 'run.sh']\ncwd = 'web'\ninstances = 2\nlisten = '127.0.0.1:{port}'\ngit = {{}}\n\
         health = {{ http = 'http://127.0.0.1:{{port}}/', failures = 1 }}\nstartup_grace = '2s'\n\
         [service.worker]\ncommand = ['sleep', '600']\ncwd = 'worker'\ngit = {{}}"
    ));
    env.ok("start");
    let pids = || ["web.0", "web.1", "worker"].map(|it| env.healthy(it));
    let first = pids();

    env.write("web/run.sh", "mkdir -p ~/state/sick; cd ~/state/sick; touch sick; exec puppet");
    let mut trying = Spawned::new(&mut env.command(TRY));
    wait_until("the try has ended", || {
        assert_eq!(get(port).as_deref(), Some("one"));
        trying.0.try_wait().unwrap().is_some()
    });
    env.run("try --result").exits(1).says("status 500");
    assert_eq!((pids(), env.read("web/run.sh")), (first, "exec puppet\n".into()));

    env.write("web/body", "two");
    env.ok(TRY).says("the edit concerns web\n");
    let second = pids();
    assert!(second[0] != first[0] && second[1] != first[1] && second[2] == first[2]);
}

#[test]
fn it_says_so_if_there_is_no_edit_no_repository_or_no_service_that_should_run() {
    let bot = Bot::new("", "");
    bot.run("try --result").exits(1).says("tried");
    bot.ok(TRY).says("try 1 passed: there is no edit");
    bot.ok("stop");
    bot.run(TRY).exits(1).says("bot is stopped");
    Env::new("[service.web]\ncommand = 'true'").run(TRY).exits(2).says("git");
}

#[test]
fn a_file_that_is_being_written_is_no_part_of_the_edit() {
    let bot = Bot::new("", "gate = './check'");
    bot.write("app.sh", "exec 3>>memory; while :; do echo >&3; sleep 0.05; done\n");
    bot.ok(TRY);
    bot.write("app.sh", BAD);
    bot.run(TRY).exits(1).says("took back the changes to app.sh\n");
    let size = bot.read("memory").len();
    wait_until("it still grows", || bot.read("memory").len() > size);
}

#[test]
fn the_gate_judges_what_was_edited_while_it_ran_and_fails_if_it_hangs() {
    let bot = Bot::new(
        "",
        "gate = 'echo \"# boom\" >~/late; ./check && ! grep -qs boom late || exec sleep 700'\nfix_timeout = '3s'",
    );
    bot.write("app.sh", version("two"));
    bot.run(TRY).exits(1).says("try 1 failed: the gate timed out");
    assert_eq!((bot.read("app.sh"), bot.exists("late")), (GOOD.into(), false));
}

#[test]
fn a_named_service_has_only_its_own_files_tried_unless_it_shares_one_of_them() {
    let env = Env::new("");
    env.sh("rm tickwarden.toml; echo /bin >.gitignore");
    let table = |name: &str| {
        env.write(&format!("{name}/app.sh"), GOOD);
        format!("[service.{name}]\ncommand = ['sh', 'app.sh']\ncwd = '{name}'\ngit = {{}}\n")
    };
    let config = table("a") + &table("b");
    commit(&env, ".", "begin");
    env.configure(&config);
    let (_, b) = (env.healthy("a"), env.healthy("b"));
    env.write("a/app.sh", "exec sleep 601");
    env.write("b/app.sh", "half an edit");
    env.ok("try a --for 300ms");
    assert_eq!((env.pid("b"), env.read("b/app.sh")), (b, "half an edit".into()));

    env.write("shared", "");
    env.run("try a --for 300ms").exits(1).says("the edit concerns a, b");
    assert_eq!((env.exists("shared"), env.read("b/app.sh")), (false, GOOD.into()));
}
