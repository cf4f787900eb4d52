//! Known-good tags and submodules.

use super::{BAD, Bot, GOOD};
use crate::support::*;

const GIT: &str = "git -c user.name=T -c user.email=t@t.invalid -c protocol.file.allow=always";

#[test]
fn known_good_tags_leave_describe_alone_and_outlast_a_pruning_of_tags() {
    let bot = Bot::prepared("revert_commits = true", "", |env| {
        env.sh(&format!("{GIT} tag -am one v1; {GIT} commit -q --allow-empty -m later"));
    });
    assert!(bot.sh("git describe").starts_with("v1-1-") && bot.sh("git tag").contains("known-good/bot/1"));
    bot.sh("git tag -d known-good/bot/1");
    bot.break_by_commit();
    bot.heals_by("revert");
}

#[test]
fn tags_can_be_left_out() {
    let bot = Bot::new("tags = false", "");
    bot.ok("known-good list").says("known-good/bot/1");
    assert_eq!(bot.sh("git tag"), "");
}

#[test]
fn a_start_at_which_git_fails_goes_on_and_says_that_it_gets_no_tag() {
    let bot = Bot::new("", "");
    bot.write(".git/index", "damaged");
    bot.ok("restart");
    bot.ok("events").says("this start will get no known-good tag: git in");
}

/// The service runs a script of the submodule `lib`.
fn with_submodule(heal: &str) -> Bot {
    Bot::prepared("revert_commits = true", heal, |env| {
        env.write("out/lib/run.sh", GOOD);
        commit(env, "out/lib", "good");
        env.write("app.sh", ". lib/run.sh\n");
        env.sh(&format!("{GIT} submodule add -q $PWD/out/lib lib; {GIT} commit -qam submodule"));
    })
}

#[test]
fn a_revert_undoes_the_bump_of_a_submodule() {
    let bot = with_submodule("");
    bot.write("lib/run.sh", BAD);
    bot.sh(&format!("{GIT} -C lib commit -qam bad; {GIT} commit -qam bump"));
    bot.kill("bot");
    bot.heals_by("revert");
    assert_eq!((bot.read("lib/run.sh"), bot.sh("git diff HEAD")), (GOOD.into(), String::new()));
}

#[test]
fn the_gate_has_the_submodules() {
    let bot = with_submodule("fix = 'echo . lib/run.sh >app.sh'\ngate = 'test -s lib/run.sh && ./check'");
    bot.break_by_commit();
    bot.heals_by("fix");
}
