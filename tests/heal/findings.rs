//! A check's `fix`.

use super::Bot;
use crate::support::*;

/// The service writes its answer as it starts, and the check wants 42. The gate only wants the 41 gone.
fn with_wrong_answer(fixer: &str) -> Bot {
    let bot = Bot::prepared("", &format!("fix = '''{fixer}'''\ngate = '! grep -q 41 app.sh'"), |env| {
        env.write("app.sh", "echo 41 >out/answer; exec sleep 600\n");
        env.sh("git -c user.name=T -c user.email=t@t.invalid commit -qam wrong");
    });
    let check = "[check.answer]\nkind = 'command'\ncommand = 'grep -q 42 out/answer'\nbackoff = '50ms'\nmax_attempts = 1\n\
                 action = { kind = 'fix' }\n";
    bot.configure(&format!("{}\n{check}", bot.read("tickwarden.toml")));
    bot
}

fn history(bot: &Bot) -> String {
    bot.sh("git log --format=%s | cut -d' ' -f1 | xargs")
}

#[test]
fn a_fix_counts_once_a_reading_of_the_restarted_service_confirms_it() {
    let bot = with_wrong_answer("cat >~/out/told; sed -i s/41/42/ app.sh");
    bot.tick_until("it is confirmed", || bot.incidents().first().is_some_and(|it| it["healed_by"] == "fix"));
    let told: Value = serde_json::from_str(&bot.read("out/told")).unwrap();
    assert_eq!((&told["finding"]["check"], history(&bot)), (&json!("answer"), "Fix wrong good".into()));
    assert_eq!(bot.status("bot")["restarts"], 0);
    bot.is_told_once("committed the fix");
}

#[test]
fn a_fix_that_only_passes_the_gate_or_that_crashes_is_reverted_and_never_known_good() {
    for fixer in ["sed -i s/41/43/ app.sh", "echo 'echo 42 >out/answer; exit 1' >app.sh"] {
        let bot = with_wrong_answer(fixer);
        bot.reconfigure("'50ms'", "'1s'");
        bot.tick_until("a person is told", || !bot.hook.alerts().is_empty());
        bot.healthy("bot");
        assert_eq!(
            (history(&bot), bot.read("out/answer")),
            ("Revert Fix wrong good".into(), "41\n".into()),
            "{fixer}"
        );
        assert_eq!(bot.hook.alerts(), ["opened answer"]);
        assert!(!bot.sh("git tag --points-at HEAD~1").contains("known-good"));
    }
}

#[test]
fn a_fix_is_reverted_when_its_check_is_removed_before_the_verdict() {
    let bot = with_wrong_answer("sed -i s/41/42/ app.sh");
    bot.reconfigure("'50ms'", "'1h'");
    bot.tick_until("it runs", || bot.read("out/answer") == "42\n");
    bot.ok("status").says("a fix for the check answer waits for a reading to confirm it");
    bot.configure(bot.read("tickwarden.toml").split_once("[check.answer]").unwrap().0);
    bot.tick_until("the old code runs", || bot.read("out/answer") == "41\n");
}

#[test]
fn a_finding_that_goes_by_itself_cancels_its_fixer() {
    let bot = with_wrong_answer("sleep 700");
    bot.tick_until("the fixer is at work", || !bot.processes("sleep 700").is_empty());
    bot.write("out/answer", "42");
    bot.tick_until("it is gone", || bot.processes("sleep 700").is_empty());
    assert_eq!(history(&bot), "wrong good");
}

#[test]
fn a_fix_needs_a_service_with_a_fixer() {
    let env = Env::new(
        "[service.a]\ncommand = 'x'\n[check.c]\nkind = 'command'\ncommand = 'x'\naction = { kind = 'fix' }",
    );
    env.run("tick").exits(2).says("`fix` needs a service with `heal.fix`");
}

#[test]
fn a_persons_edit_of_a_fix_is_neither_reverted_nor_restarted() {
    let bot = with_wrong_answer("sed -i s/41/43/ app.sh");
    bot.reconfigure("'50ms'", "'2s'");
    bot.tick_until("it runs", || bot.read("out/answer") == "43\n");
    let pid = bot.pid("bot");
    bot.write("app.sh", "half written");
    bot.tick_until("a person is told", || !bot.hook.alerts().is_empty());
    assert!(bot.hook.last_text().contains("could not revert its fix"));
    assert_eq!((bot.pid("bot"), bot.read("app.sh")), (pid, "half written".into()));
}
