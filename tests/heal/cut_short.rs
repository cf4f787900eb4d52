//! Repairs that are cut short while git rewrites files. `.ci/vm/trial` does the same with a real power cut.

use super::{BAD, Bot, GOOD};

/// What ext4 leaves of the files that were not flushed, and of a `git` that was at work.
const TORN: &str =
    ": >app.sh; : >.git/index.lock; mkdir -p .git/refs/tickwarden; : >.git/refs/tickwarden/new";

impl Bot {
    /// Just after the first `git SUBCOMMAND` in the live tree, `damage` is done and the job is gone.
    fn cut_short_after(&self, subcommand: &str, damage: &str) {
        let git = self.sh("command -v git");
        let script = format!(
            "case \"$PWD $* \" in \"$HOME \"*' {subcommand} '*) mkdir out/cut 2>/dev/null || exec {git} \"$@\";; *) exec {git} \"$@\";; esac
             {git} \"$@\"; {damage}; kill -9 $PPID"
        );
        self.script("bin/git", &script);
    }

    fn is_whole(&self) {
        assert!(self.exists("out/cut"));
        assert_eq!(
            self.sh(
                "git fsck --no-dangling 2>&1; git status --short -- app.sh work; git worktree list | wc -l"
            ),
            "1"
        );
    }
}

#[test]
fn a_stash_is_undone_and_done_again() {
    let bot = Bot::new("stash = 'always'", "diagnose_at = 1");
    bot.cut_short_after("stash push", TORN);
    bot.write("app.sh", BAD);
    bot.write("work", "precious");
    bot.kill("bot");
    bot.heals_by("stash");
    bot.is_whole();
    assert_eq!(bot.read("app.sh"), GOOD);
    assert_eq!(bot.sh("git show stash:app.sh stash^3:work"), format!("{BAD}precious"));
}

#[test]
fn an_announced_edit_that_takes_two_tries_to_stash_is_told_of_once() {
    let bot = Bot::new("", "diagnose_at = 1");
    bot.cut_short_after("stash push", TORN);
    bot.write("app.sh", BAD);
    bot.ok("changed");
    bot.kill("bot");
    bot.heals_by("stash");
    bot.is_whole();
    bot.is_told_once("stashed the uncommitted changes");
}

#[test]
fn a_revert_ends_with_the_good_code_whether_or_not_it_had_committed() {
    for subcommand in ["restore --staged", "commit --quiet"] {
        let bot = Bot::new("revert_commits = true", "revert_at = 1\ndiagnose_at = 1");
        let bad = bot.break_by_commit();
        bot.cut_short_after(subcommand, TORN);
        bot.tick_until("it runs again", || bot.exists("out/cut") && bot.processes("sleep 600").len() == 1);
        bot.is_whole();
        bot.has_in_history(&bad);
        assert_eq!(
            (bot.read("app.sh"), bot.sh("git stash list")),
            (GOOD.into(), String::new()),
            "{subcommand}"
        );
    }
}

#[test]
fn a_fix_is_applied_once() {
    let bot = Bot::new("", "diagnose_at = 1\nfix = 'echo \"exec sleep 601\" >app.sh'\ngate = './check'");
    bot.break_by_commit();
    bot.cut_short_after("restore --staged", TORN);
    bot.heals_by("fix");
    bot.is_whole();
    assert_eq!(bot.sh("git log --format=%s"), "Fix the crash of bot\nbad\ngood");
}

#[test]
fn a_fix_is_applied_although_the_edit_under_it_has_been_committed_by_the_first_try() {
    let bot = Bot::new("", "diagnose_at = 1\nfix = 'echo \"exec sleep 601\" >app.sh'\ngate = './check'");
    bot.cut_short_after("restore --staged", TORN);
    bot.write("app.sh", BAD);
    bot.kill("bot");
    bot.heals_by("fix");
    assert_eq!(bot.sh("git show HEAD^:app.sh"), BAD.trim());
}

#[test]
fn a_scratch_worktree_that_was_half_made_is_forgotten() {
    let bot =
        Bot::new("revert_commits = true", "diagnose_at = 1\nrevert_at = 2\nfix = 'true'\ngate = './check'");
    bot.break_by_commit();
    bot.cut_short_after("worktree add", "for file in .git/worktrees/*/commondir; do : >$file; done");
    bot.heals_by("revert");
    bot.is_whole();
}

#[test]
fn an_edit_made_since_and_half_a_file_are_both_kept() {
    let bot = Bot::new("", "revert_at = 99\ndiagnose_at = 99");
    bot.write("lint.sh", "# a long file\n".repeat(1000));
    bot.write("app.sh", "exec sleep 600 # newer\n");
    bot.commit("newer");
    bot.cut_short_after("restore --staged", "head -c 4096 /dev/zero >lint.sh; echo '# mine' >>app.sh");
    bot.run("known-good revert");
    bot.tick_until("the revert has been made again", || bot.read("app.sh") == GOOD);
    assert_eq!(bot.sh("git show stash:app.sh"), format!("{GOOD}# mine"));
    assert_eq!(bot.sh("wc -c <.git/tickwarden/$(ls .git/tickwarden)/lint.sh"), "4096");
}

#[test]
fn a_git_that_is_killed_does_not_stash_its_own_half_done_work() {
    let bot = Bot::new("stash = 'always'", "diagnose_at = 1");
    bot.cut_short_after("stash push", ": >app.sh; kill -9 $$");
    bot.write("app.sh", BAD);
    bot.kill("bot");
    bot.heals_by("stash");
    assert_eq!(
        bot.sh("git show $(git for-each-ref --format='%(refname):app.sh' refs/tickwarden/kept)"),
        BAD.trim()
    );
}

#[test]
fn a_git_that_is_killed_just_after_its_commit_has_still_made_it() {
    let bot = Bot::new("", "diagnose_at = 1\nfix = 'echo \"exec sleep 601\" >app.sh'\ngate = './check'");
    bot.break_by_commit();
    bot.cut_short_after("commit --quiet", "kill -9 $$");
    bot.heals_by("fix");
    bot.is_whole();
    assert_eq!(bot.sh("git log --format=%s"), "Fix the crash of bot\nbad\ngood");
}

#[test]
fn a_rebuild_that_was_cut_short_is_run_again_and_the_way_back_is_told() {
    let (kill, shutdown) = ("kill -9 $PPID", "kill $PPID $$");
    for (git, remedy, cut) in
        [("stash = 'always'", "stash", kill), ("revert_commits = true", "revert", shutdown)]
    {
        let bot = Bot::new(git, "diagnose_at = 1\nrevert_at = 1");
        bot.reconfigure(
            "'echo >>out/rebuilt'",
            &format!("'{{ mkdir out/cut || mkdir out/cut-again; }} && {cut} || echo >>out/rebuilt'"),
        );
        bot.write("app.sh", BAD);
        if remedy == "revert" {
            bot.commit("bad");
        }
        bot.kill("bot");
        bot.heals_by(remedy);
        assert_eq!(bot.builds(), 2);
        bot.tick_until("a person is told", || !bot.hook.alerts().is_empty());
        bot.follow_advice(if remedy == "stash" { "uncommitted changes:" } else { "stay in the history" });
        assert_eq!(bot.read("app.sh"), BAD);
    }
}

#[test]
fn a_revert_that_was_cut_short_after_its_commit_is_rebuilt() {
    let bot = Bot::new("revert_commits = true", "revert_at = 1\ndiagnose_at = 1");
    bot.cut_short_after("commit --quiet", "true");
    bot.break_by_commit();
    bot.tick_until("it runs again", || bot.exists("out/cut") && bot.processes("sleep 600").len() == 1);
    assert!(bot.exists("out/rebuilt"));
}

#[test]
fn a_second_cut_hours_later_loses_no_edit() {
    let bot = Bot::new("stash = 'always'", "diagnose_at = 1");
    bot.cut_short_after("stash push", ": >app.sh; touch -d '2 hours' app.sh");
    bot.write("app.sh", BAD);
    bot.kill("bot");
    bot.heals_by("stash");
    assert_eq!(bot.sh("git show stash:app.sh"), BAD.trim());
}

#[test]
fn a_job_that_is_cancelled_is_cleaned_up_after() {
    let bot = Bot::new("", "diagnose_at = 1\nfix = 'true'\ngate = './check'");
    let torn = "for file in .git/worktrees/*/commondir; do : >$file; done; touch out/torn; sleep 700";
    bot.cut_short_after("worktree add", torn);
    bot.break_by_commit();
    bot.tick_until("the worktree is half made", || bot.exists("out/torn"));
    bot.ok("stop");
    bot.tick_until("it is cleaned up", || {
        bot.sh("ls state/run | grep -c 'unfinished\\|cleanup' || true") == "0"
    });
    bot.is_whole();
}

#[test]
fn the_files_of_a_revert_keep_their_modes_whatever_the_umask() {
    let bot = Bot::new("", "");
    bot.write("app.sh", "exec sleep 600 # newer\n");
    bot.sh("echo >>lint.sh; chmod 664 app.sh; chmod 750 lint.sh");
    bot.commit("newer");
    bot.sh("umask 077; tickwarden known-good revert");
    assert_eq!((bot.read("app.sh"), bot.mode("app.sh"), bot.mode("lint.sh")), (GOOD.into(), 0o664, 0o640));
}
