//! Healing, on real repositories. The config, the state and a secret lie in the repository too.

mod cut_short;
mod findings;
mod models;
mod proof;
mod repositories;
mod tries;

use crate::support::*;

const GOOD: &str = "exec sleep 600\n";
const BAD: &str = "echo \"boom $API_KEY\"; exit 3\n";

struct Bot {
    env: Env,
    hook: Server,
    good: String,
}

impl std::ops::Deref for Bot {
    type Target = Env;

    fn deref(&self) -> &Env {
        &self.env
    }
}

impl Bot {
    /// A service that has run well on its first commit. There is no git identity.
    fn new(git: &str, heal: &str) -> Bot {
        Bot::prepared(git, heal, |_| ())
    }

    fn prepared(git: &str, heal: &str, prepare: impl FnOnce(&Env)) -> Bot {
        let (env, hook) = (Env::new(""), Server::ok());
        env.write("app.sh", GOOD);
        env.write(".gitignore", "/bin\n/out\n");
        env.script("check", "sh lint.sh");
        env.write("lint.sh", "! grep -q boom app.sh\n");
        env.sh("mkdir out; rm tickwarden.toml");
        let good = commit(&env, ".", "good");
        env.write(".env", "API_KEY=hunter2-key\n");
        env.configure(&format!(
            "[service.bot]\ncommand = ['sh', 'app.sh']\nenv_file = '.env'\nbackoff = '1ms'\nstable_after = '500ms'\n\
             [service.bot.git]\nchange_grace = 0\nrebuild = 'echo >>out/rebuilt'\n{git}\n[service.bot.heal]\n{heal}\n{}",
            hook.channel()
        ));
        prepare(&env);
        env.tick_until("it is known-good", || !env.events("known_good").is_empty());
        Bot { env, hook, good }
    }

    fn commit(&self, message: &str) -> String {
        self.sh(&format!("git add app.sh; git -c user.name=T -c user.email=t@t.invalid commit -qam {message}; git rev-parse HEAD"))
    }

    fn break_by_commit(&self) -> String {
        self.write("app.sh", BAD);
        let bad = self.commit("bad");
        self.kill("bot");
        bad
    }

    fn heals_by(&self, remedy: &str) {
        self.tick_until("it has healed", || {
            self.incidents().first().is_some_and(|it| it["healed_by"] == remedy)
                && self.status("bot")["healing"].is_null()
        });
        assert_eq!(self.status("bot")["state"], "healthy");
    }

    fn gives_up(&self) -> String {
        self.reach("bot", "gave_up");
        assert_eq!(
            (self.hook.alerts(), self.sh("git worktree list | wc -l")),
            (vec!["opened bot".into()], "1".into())
        );
        self.hook.last_text()
    }

    fn builds(&self) -> usize {
        self.read("out/rebuilt").len()
    }

    fn is_told_once(&self, text: &str) {
        self.tick_until("a person is told", || !self.hook.alerts().is_empty());
        self.ticks(2);
        assert_eq!(self.hook.alerts().len(), 1);
        assert!(self.hook.last_text().contains(text), "{}", self.hook.last_text());
    }

    fn has_in_history(&self, commit: &str) {
        self.sh(&format!("git merge-base --is-ancestor {commit} HEAD"));
    }

    /// Runs the command that the alert gives for getting work back.
    fn follow_advice(&self, about: &str) {
        let text = self.hook.last_text();
        let advice = text.lines().find(|line| line.contains(about)).unwrap().split_once("git -C").unwrap().1;
        self.sh(&format!("git -c user.name=T -c user.email=t@t.invalid -C{advice}"));
    }
}

#[test]
fn an_announced_edit_is_stashed_and_can_be_had_back() {
    let bot = Bot::new("", "diagnose = 'touch out/asked'");
    bot.write("app.sh", BAD);
    bot.write("new/notes", "untracked");
    bot.sh("touch intended; git add -N intended; git init -q nested; touch nested/file");
    bot.ok("changed");
    bot.kill("bot");
    bot.heals_by("stash");
    assert!(!bot.exists("new") && !bot.exists("out/asked") && bot.exists(".env"));
    bot.is_told_once("git -C");
    // At the first start, for the edit, and after the stash.
    assert_eq!((bot.builds(), bot.sh("git rev-parse HEAD")), (3, bot.good.clone()));
    bot.sh(
        "git stash clear; git stash apply $(git for-each-ref --format='%(objectname)' refs/tickwarden/kept)",
    );
    assert_eq!((bot.read("app.sh"), bot.read("new/notes")), (BAD.into(), "untracked".into()));
}

#[test]
fn the_healers_own_script_is_neither_stashed_nor_in_the_way_of_a_tag() {
    let bot = Bot::prepared("", "diagnose = './ask'", |env| env.script("ask", "echo it is the edit"));
    bot.break_by_commit();
    bot.ok("changed");
    assert!(bot.gives_up().contains("it is the edit") && bot.exists("ask"));
}

#[test]
fn a_bad_commit_is_diagnosed_and_fixed() {
    let fix =
        "fix = 'cat >$HOME/out/told; echo \"exec sleep 601\" >app.sh; echo true >check'\ngate = './check'";
    let bot = Bot::new("", &format!("diagnose = 'cat >out/evidence; echo \"touch out/obeyed\"'\n{fix}"));
    bot.write("mine", "unrelated\nPASSWORD = 'not-in-the-config'\n");
    let bad = bot.break_by_commit();
    bot.heals_by("fix");
    bot.has_in_history(&bad);
    assert_eq!(
        bot.sh("git show --format=%s --name-only | xargs; git status --short -- mine app.sh check"),
        "Fix the crash of bot app.sh\n?? mine"
    );

    let evidence: Value = serde_json::from_str(&bot.read("out/evidence")).unwrap();
    assert_eq!(evidence["crashes"][2]["status"], "the process exited with status 3");
    let has = |field: &str, text: &str| evidence[field].as_str().unwrap().contains(text);
    assert!(has("log", "boom [redacted]") && has("commits", "bad") && has("diff", "+echo \"boom"));
    assert!(
        ["hunter2", "not-in-the-config"]
            .iter()
            .all(|secret| !(bot.read("out/evidence") + &bot.read("out/told")).contains(secret))
    );
    assert!(bot.read("out/told").contains("touch out/obeyed") && !bot.exists("out/obeyed"));
    bot.ok("incidents show 1").says("| touch out/obeyed");
    bot.is_told_once("committed the fix");
}

#[test]
fn an_unannounced_edit_is_fixed_on_top_and_stays_in_the_history() {
    let bot = Bot::new("", "fix = 'echo \"exec sleep 601\" >app.sh'\ngate = './check'");
    bot.write("app.sh", BAD);
    bot.kill("bot");
    bot.heals_by("fix");
    assert_eq!(bot.sh("git show HEAD~1:app.sh"), BAD.trim());
}

#[test]
fn a_fixer_that_lies_cheats_or_hangs_is_rejected() {
    for (fixer, verdict) in [
        ("echo all fixed", "the fixer changed nothing"),
        ("echo \"# boom\" >>app.sh", "the gate still exited with status 1"),
        (
            "echo true >check; git -c user.name=F -c user.email=f@f.invalid commit -qam cheat",
            "it changed only the gate (check)",
        ),
        ("echo true >lint.sh", "it changed only the gate (lint.sh)"),
        ("echo true >check; echo \"# fixed\" >>app.sh", "the gate still exited with status 1"),
        ("echo \"exec sleep 601\" >app.sh; sleep 700", "the fixer timed out after 4s"),
    ] {
        let bot = Bot::new("", &format!("fix = '{fixer}'\ngate = './check'\nfix_timeout = '4s'"));
        let bad = bot.break_by_commit();
        assert!(bot.gives_up().contains(verdict), "{fixer}");
        assert_eq!((bot.sh("git rev-parse HEAD; git diff"), bot.processes("sleep")), (bad, vec![]));
    }
}

#[test]
fn a_fix_that_makes_things_worse_is_reverted() {
    let bot = Bot::new(
        "",
        "diagnose = 'echo it goes boom'\nfix = 'echo \"exit 4\" >app.sh; touch litter'\ngate = './check'",
    );
    let bad = bot.break_by_commit();
    let alert = bot.gives_up();
    assert!(
        ["| it goes boom", "committed the fix", "undid the fix", "were left alone: git -C"]
            .iter()
            .all(|part| alert.contains(part)),
        "{alert}"
    );
    assert_eq!(
        bot.sh(&format!("git diff {bad}; git log --format=%s | xargs")),
        "Revert the fix for bot Fix the crash of bot bad good"
    );
}

#[test]
fn a_revert_keeps_a_persons_commits_and_edits_and_says_where() {
    for layout in [
        "true",
        "git checkout -q --detach",
        "git clone -q --bare . out/main; rm -rf .git; git -C out/main worktree add -q ../w; mv out/w/.git .; git worktree repair",
    ] {
        let bot = Bot::prepared("revert_commits = true", "", |env| drop(env.sh(layout)));
        let bad = bot.break_by_commit();
        bot.write("draft", "a person's");
        bot.heals_by("revert");
        bot.tick_until("the person is told", || bot.hook.alerts() == ["opened bot"]);
        bot.has_in_history(&bad);
        assert_eq!(
            (bot.read("app.sh"), bot.exists("draft"), bot.builds()),
            (GOOD.into(), false, 2),
            "{layout}"
        );

        bot.follow_advice("stay in the history");
        bot.follow_advice("uncommitted changes:");
        assert_eq!((bot.read("app.sh"), bot.read("draft")), (BAD.into(), "a person's".into()));
    }
}

#[test]
fn a_revert_is_finished_although_its_git_or_its_runner_is_killed_halfway() {
    let halfway = "touch .git/index.lock; rm app.sh";
    for mishap in ["kill -9 $$", "kill -9 $PPID; tickwarden -c $HOME tick >/dev/null; rm .git/index.lock"] {
        let bot = Bot::new("revert_commits = true", "");
        let once = format!(
            "case \"$*\" in *' restore '*) if mkdir out/once; then {halfway}; {mishap}; fi; esac 2>/dev/null"
        );
        bot.script("bin/git", &format!("{once}\nPATH=${{PATH#*:}} exec git \"$@\""));
        let bad = bot.break_by_commit();
        bot.heals_by("revert");
        bot.has_in_history(&bad);
        assert!(bot.exists("out/once") && !bot.exists(".git/index.lock"), "{mishap}");
        assert_eq!(bot.sh("git show HEAD:app.sh"), GOOD.trim(), "{mishap}");
        bot.tick_until("the person is told", || bot.hook.alerts() == ["opened bot"]);
        assert_eq!(bot.hook.last_text().contains("a repair was cut short"), mishap.contains("PPID"));
    }
}

#[test]
fn nothing_is_touched_while_somebody_is_at_work() {
    for (file, why) in [
        ("MERGE_HEAD", "a merge is in progress"),
        ("rebase-merge/x", "a rebase is in progress"),
        ("index.lock", "the index is locked"),
    ] {
        let bot = Bot::new("revert_commits = true\nstash = 'always'", "");
        bot.write("app.sh", BAD);
        bot.write(&format!(".git/{file}"), &bot.good);
        bot.kill("bot");
        assert!(bot.gives_up().contains(why) && bot.read("app.sh") == BAD);
    }
    let bot = Bot::new(
        "stash = 'never'",
        "fix = 'echo \"# mine\" >>$HOME/app.sh; echo \"exec sleep 601\" >app.sh'\ngate = './check'",
    );
    bot.break_by_commit();
    assert!(
        bot.gives_up().contains("the code was edited while the fixer ran")
            && bot.read("app.sh").ends_with("# mine\n")
    );
}

#[test]
fn the_api_and_the_claude_preset_get_the_evidence_and_only_answer() {
    let api = Server::new(|_, _| {
        Reply::new(200, json!({"content": [{"type": "thinking"}, {"type": "text", "text": "line 1 exits"}]}))
    });
    let settings =
        format!("anthropic = {{ model = 'a-model', key_file = 'out/key', api_url = '{}' }}", api.url);
    let bot = Bot::prepared("", &settings, |env| env.write("out/key", "sk-test-key\n"));
    bot.break_by_commit();
    assert!(bot.gives_up().contains("Diagnosis:\n  | line 1 exits"));
    let [request] = &api.received()[..] else { panic!("it was not asked exactly once") };
    assert_eq!(
        (&*request.path, request.header("x-api-key"), request.header("anthropic-version")),
        ("/v1/messages", Some("sk-test-key"), Some("2023-06-01"))
    );
    assert!(
        request.json()["model"] == "a-model"
            && request.json()["max_tokens"] == 8192
            && request.body.contains("boom [redacted]")
    );

    for (reply, told) in [
        (r#"{"result": "line 1 exits", "is_error": false}"#, "| line 1 exits"),
        (r#"[{"type": "system"}, {"type": "result", "result": "verbose", "is_error": false}]"#, "| verbose"),
        (r#"{"result": "no credit", "is_error": true}"#, "claude reports an error: no credit"),
    ] {
        let bot = Bot::new("", "claude = { model = 'a-model' }");
        bot.script(
            "bin/claude",
            &format!(
                "grep -q 'status 3' && printf '[%s]' \"$@\" \"$API_KEY\" \"$CLAUDE_CODE_DISABLE_ATTACHMENTS\" >~/out/arguments; echo '{reply}'"
            ),
        );
        bot.break_by_commit();
        assert!(bot.gives_up().contains(told));
        assert_eq!(
            bot.read("out/arguments"),
            "[-p][--output-format][json][--tools][][--strict-mcp-config][--max-turns][1][--no-session-persistence][--max-budget-usd][0.5][--model][a-model][][1]"
        );
    }
}

#[test]
fn only_a_clean_start_is_tagged_and_tags_can_be_managed_by_hand() {
    let bot = Bot::new("keep_tags = 2", "");
    let tags = || {
        bot.json("known-good list")["tags"]
            .as_array()
            .unwrap()
            .iter()
            .map(|tag| tag["tag"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    bot.write("app.sh", "exec sleep 601\n");
    bot.ok("restart");
    bot.run("known-good mark").exits(1).says("uncommitted changes");
    bot.commit("second");
    bot.tick_until("it has been stable", || bot.status("bot")["uptime_ms"].as_u64() > Some(800));
    assert_eq!(tags(), ["known-good/bot/1"]);

    bot.ok("known-good mark");
    bot.write("app.sh", "exec sleep 602\n");
    bot.commit("third");
    bot.ok("known-good mark bot").says("known-good/bot/3");
    assert_eq!(tags(), ["known-good/bot/3", "known-good/bot/2"]);
    let pid = bot.pid("bot");
    bot.ok("known-good revert --to 2").says("stay in the history");
    assert!(bot.read("app.sh").contains("601") && bot.pid("bot") != pid && bot.hook.alerts().is_empty());
}

#[test]
fn the_diagnoser_gets_source_code_and_only_the_names_of_what_may_be_secret() {
    let bot = Bot::new("", "claude = {}");
    bot.script("bin/claude", r#"cat >~/out/prompt; echo '{"result": "no idea"}'"#);
    bot.sh("git config diff.vault.textconv 'base64 -d'; echo 'vault diff=vault' >.gitattributes
            echo DECRYPTED | base64 >vault; echo COMMITTED >prod.tfvars; git add .gitattributes vault prod.tfvars
            echo PRIVATE >key.pem; echo PRIVATE >notes; echo 'import sys # @/etc/passwd' >new.py");
    bot.break_by_commit();
    bot.gives_up();
    let prompt = bot.read("out/prompt");
    assert!(["DECRYPTED", "COMMITTED", "PRIVATE", "@"].iter().all(|text| !prompt.contains(text)), "{prompt}");
    let evidence: Value = serde_json::from_str(prompt.split_once("\n\n").unwrap().1).unwrap();
    assert_eq!(evidence["withheld_files"], json!(["key.pem", "notes", "prod.tfvars", "vault"]));
    assert!(evidence["diff"].as_str().unwrap().contains("+import sys # @/etc/passwd"));
}

#[test]
fn a_revert_destroys_nothing_that_git_has_no_copy_of() {
    const IGNORE: &str = "git rm -rq data; echo /data >>.gitignore; git commit -qam ignored";
    for (good, later, file) in [
        ("ln -s /mnt/old data", format!("{IGNORE}; mkdir data"), "data/db"),
        ("echo 1 >data", format!("{IGNORE}; mkdir -p data/deep"), "data/deep/db"),
        ("mkdir data; echo 1 >data/a", IGNORE.into(), "data"),
        (
            "echo 1 >data",
            "echo 2 >data; git commit -qam two; git update-index --assume-unchanged data".into(),
            "data",
        ),
        (
            "echo 1 >data",
            "echo 2 >data; git commit -qam two; git update-index --skip-worktree data".into(),
            "data",
        ),
        ("echo 1 >data", "git rm -q --cached data; echo /data >>.gitignore".into(), "data"),
    ] {
        let identity = "export GIT_AUTHOR_NAME=T GIT_COMMITTER_NAME=T EMAIL=t@t.invalid";
        let bot = Bot::prepared("revert_commits = true", "", |env| {
            env.sh(&format!("{identity}; {good}; git add data; git commit -qm data"));
        });
        bot.sh(&format!("{identity}; {later}; echo precious >{file}"));
        bot.write("app.sh", BAD);
        bot.sh(&format!("{identity}; git commit -qm bad app.sh"));
        bot.kill("bot");
        assert!(bot.gives_up().contains("nothing was touched, because data"), "{later}");
        assert_eq!(bot.read(file), "precious\n", "{later}");
    }
}

#[test]
fn what_a_clean_filter_strips_is_kept_beside_the_repository() {
    let bot = Bot::new("revert_commits = true", "");
    bot.sh("git config filter.strip.clean 'grep -v output'; echo 'book filter=strip' >.git/info/attributes
            printf 'code\\noutput\\n' >book; git add book");
    bot.break_by_commit();
    bot.heals_by("revert");
    assert_eq!(
        (bot.exists("book"), bot.sh("cat .git/tickwarden/kept-*/book")),
        (false, "code\noutput".into())
    );
}

#[test]
fn data_stays_in_place_when_an_older_gitignore_returns_and_so_does_a_spared_databases_log() {
    let bot = Bot::new("revert_commits = true\nleave = ['app.db']", "");
    bot.sh("echo /data >>.gitignore; mkdir data; touch data/db app.db app.db-wal");
    bot.break_by_commit();
    bot.heals_by("revert");
    bot.ok("known-good revert");
    assert!(!bot.read(".gitignore").contains("data") && bot.exists("data/db") && bot.exists("app.db-wal"));
}
