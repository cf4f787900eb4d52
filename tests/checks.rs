//! Checks and their repairs.

use crate::support::*;

fn database(env: &Env, rows: &str) -> rusqlite::Connection {
    let database = rusqlite::Connection::open(env.path("app.db")).unwrap();
    database
        .execute_batch(&format!(
            "create table jobs (id, state, pid); create table log (line); insert into jobs values {rows}"
        ))
        .unwrap();
    database
}

fn column(database: &rusqlite::Connection, query: &str) -> String {
    database.query_row(query, [], |row| row.get::<_, Option<String>>(0)).unwrap().unwrap_or_default()
}

const STUCK: &str = "[check.stuck]\nkind = 'sql'\ndatabase = 'app.db'\nquery = \"select id, pid from jobs where state = 'stuck'\"\nbackoff = '1ms'\n";

fn check_state(env: &Env) -> Value {
    env.json("status")["checks"][0]["state"].take()
}

#[test]
fn each_row_is_repaired_with_bound_parameters() {
    let env = Env::new(&format!(
        "{STUCK}action = {{ kind = 'sql', statement = \"update jobs set state = 'pending' where id = :id; insert into log values (:id)\" }}"
    ));
    let database =
        database(&env, "(1, 'stuck', 0), ('x''; drop table jobs; --', 'stuck', 0), (3, 'done', 0)");
    let keys: Vec<_> = env.run("detect --json").exits(1).json()["findings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["key"].clone())
        .collect();
    assert_eq!(keys, ["1", "x'; drop table jobs; --"]);
    env.ok("tick --dry-run").says("repair 1 by sql (1 of 3)");
    assert_eq!(column(&database, "select group_concat(line) from log"), "");

    env.tick_until("both are repaired", || check_state(&env) == "ok");
    assert_eq!(column(&database, "select group_concat(state) from jobs"), "pending,pending,done");
    assert_eq!(column(&database, "select group_concat(line) from log"), "1,x'; drop table jobs; --");
}

#[test]
fn a_repair_that_fails_halfway_changes_nothing_and_pages_once_at_its_ceiling() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "{STUCK}action = {{ kind = 'sql', statement = ['delete from jobs', 'delete from missing'] }}{}",
        hook.channel()
    ));
    let database = database(&env, "(1, 'stuck', 0)");
    env.tick_until("it has given up", || check_state(&env) == "gave_up");
    env.ticks(5);
    assert_eq!((env.events("repair").len(), hook.alerts()), (3, vec!["opened stuck".into()]));
    assert!(
        hook.last_text().contains("no such table: missing")
            && column(&database, "select state from jobs") == "stuck"
    );
}

#[test]
fn a_source_that_cannot_be_read_repairs_nothing_closes_nothing_and_is_alerted_if_it_lasts() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "{STUCK}timeout = '200ms'\nalert_after = '1h'\naction = {{ kind = 'command', command = 'touch repaired' }}{}",
        hook.channel()
    ));
    let database = database(&env, "(1, 'stuck', 0)");
    env.run("detect").exits(1);
    let cannot_tell = |cause: &str| {
        env.tick();
        env.run("detect").exits(1).says("cannot-tell").says(cause);
        assert!(!env.exists("repaired") && env.incidents()[0]["closed_at"].is_null());
    };
    database.execute_batch("begin exclusive").unwrap();
    cannot_tell("locked");
    drop(database);
    for (damage, cause) in [
        ("truncate -s 5000 app.db", "malformed"),
        ("echo garbage garbage >app.db", "not a database"),
        (": >app.db", "empty"),
        ("rm app.db", "No such file"),
    ] {
        env.sh(damage);
        cannot_tell(cause);
    }
    assert!(!env.exists("app.db") && hook.alerts().is_empty());
    env.reconfigure("'1h'", "'1ms'");
    env.ticks(2);
    assert!(hook.alerts().len() == 1 && hook.last_text().contains("the check stuck cannot tell"));
}

#[test]
fn a_query_can_neither_write_nor_run_for_ever() {
    for (query, cause) in [
        ("delete from jobs returning id", "must only read"),
        ("with recursive n(i) as (select 1 union all select i from n) select count(*) from n", "timed out"),
    ] {
        let env = Env::new(&format!(
            "[check.c]\nkind = 'sql'\ndatabase = 'app.db'\nquery = '{query}'\ntimeout = '200ms'"
        ));
        let database = database(&env, "(1, 'stuck', 0)");
        env.run("detect").exits(1).says(cause);
        assert_eq!(column(&database, "select state from jobs"), "stuck");
    }
}

#[test]
fn a_pid_in_a_row_gets_no_stranger_stopped() {
    let env = Env::new(&format!(
        "{STUCK}worker = {{ under = 'work', pid_column = 'pid' }}\naction = {{ kind = 'sql', statement = 'delete from jobs where id = :id' }}"
    ));
    env.write("work/file", "");
    let stranger = Spawned::new(env.program("sleep").arg("600"));
    let worker = Spawned::new(
        env.program("sh").args(["-c", "trap '' TERM; sleep 700 & wait"]).current_dir(env.path("work")),
    );
    wait_until("the worker has a child", || env.processes("sleep 700").len() == 2);
    let _database =
        database(&env, &format!("(1, 'stuck', {}), (2, 'stuck', {})", stranger.pid(), worker.pid()));
    env.tick_until("both are repaired", || check_state(&env) == "ok");
    assert!(is_alive(stranger.pid()) && env.processes("sleep 700").is_empty());
}

#[test]
fn a_row_is_not_repaired_while_its_worker_may_hide_behind_an_empty_pidfile() {
    let env = Env::new(&format!(
        "{STUCK}worker = {{ under = 'work', pidfile = 'pid' }}\naction = {{ kind = 'sql', statement = 'delete from jobs where id = :id' }}"
    ));
    env.sh("mkdir work; touch pid");
    let worker = Spawned::new(env.program("sleep").arg("600").current_dir(env.path("work")));
    let database = database(&env, "(1, 'stuck', 0)");
    env.run("recover");
    env.run("detect").exits(1).says("is empty, and the worker may be");
    assert!(is_alive(worker.pid()));
    assert_eq!(column(&database, "select state from jobs"), "stuck");
    drop(worker);
    env.tick_until("it is repaired", || check_state(&env) == "ok");
}

#[test]
fn a_busy_worker_is_left_alone_until_the_upper_bound() {
    let env = Env::new(
        "[check.c]\nkind = 'progress'\nfile = 'out'\nunchanged_for = '2s'\nbusy_for = '1h'\nworker = { under = '.', match = 'spin' }\naction = { kind = 'kill' }",
    );
    env.write("out", "same");
    let worker = Spawned::new(env.program("sh").args(["-c", "while :; do : spin; done"]));
    let start = std::time::Instant::now();
    env.tick_until("unchanged_for has passed", || start.elapsed().as_secs() >= 3);
    assert!(is_alive(worker.pid()));
    env.reconfigure("'1h'", "'2s'");
    env.tick_until("it is stopped", || !is_alive(worker.pid()));
    env.ok("incidents show 1").says("although its worker is busy");
}

#[test]
fn only_an_orphan_that_meets_every_condition_is_killed() {
    let env = Env::new(
        "[service.engine]\ncommand = 'cd work/big; (puppet worker lost &); puppet worker supervised'\n\
         [check.c]\nkind = 'orphans'\nmatch = 'puppet worker'\nunder = 'work'\nmin_memory = '20M'\naction = { kind = 'kill' }",
    );
    env.sh("mkdir -p work/big work/small elsewhere; echo 30 | tee work/big/memory >elsewhere/memory");
    let _parented =
        Spawned::new(env.program("puppet").args(["worker", "parented"]).current_dir(env.path("work/big")));
    env.sh("run() { (cd $1; setsid sh -c \"$2\" >/dev/null 2>&1 &); }
            run work/small 'exec puppet worker small'; run elsewhere 'exec puppet worker elsewhere'; run work/big 'exec puppet other'
            run work/big 'sleep 700 & exec puppet worker doomed'");
    env.tick_until("both are killed", || env.events("repair_ended").len() == 2 && check_state(&env) == "ok");
    assert_eq!(
        (env.processes("worker lost").len(), env.events("start").len()),
        (1, 1),
        "only the shell names it"
    );
    env.ticks(3);
    assert!(env.processes("doomed").is_empty() && env.processes("sleep 700").is_empty());
    assert_eq!(
        ["supervised", "parented", "small", "elsewhere", "other"].map(|name| env.processes(name).is_empty()),
        [false; 5]
    );
}

/// `main` and `verified/a` have each changed a file.
fn diverged(gate: &str, theirs: &str, hook: &Server) -> (Env, String) {
    let env = Env::new(&format!(
        "[check.c]\nkind = 'merge'\nrepo = 'repo'\nbase = 'main'\nbranches = 'verified/*'\nbackoff = '1h'\naction = {{ kind = 'remerge', gate = '{gate}' }}{}",
        hook.channel()
    ));
    env.write("repo/ours", "0");
    commit(&env, "repo", "begin");
    env.sh("cd repo; git checkout -qb verified/a; echo a >ours");
    let tip = commit(&env, "repo", "ours");
    env.sh(&format!("cd repo; git checkout -q main; echo b >{theirs}"));
    commit(&env, "repo", "theirs");
    env.write("repo/uncommitted", "mine");
    env.tick_until("the repair has ended", || !env.events("repair_ended").is_empty());
    assert_eq!(env.sh("cd repo; git status --short; git worktree list | wc -l"), "?? uncommitted\n1");
    (env, tip)
}

#[test]
fn a_branch_is_merged_again_through_the_gate() {
    let (env, tip) = diverged("test -e ours -a -e theirs", "theirs", &Server::ok());
    env.sh(&format!(
        "cd repo; git merge-base --is-ancestor {tip} verified/a; git merge -q --ff-only verified/a"
    ));
    env.tick_until("it is confirmed", || check_state(&env) == "ok");
}

#[test]
fn merges_that_succeed_cost_no_budget_and_a_squashed_branch_is_left_alone() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "[check.c]\nkind = 'merge'\nrepo = 'repo'\nbase = 'main'\nbranches = 'verified/*'\nbackoff = '1ms'\nmax_attempts = 1\n\
         action = {{ kind = 'remerge', gate = 'true' }}{}",
        hook.channel()
    ));

    env.write("repo/first", "");
    commit(&env, "repo", "begin");
    let [_, squashed] = ["team/a", "squashed"].map(|branch| {
        env.sh(&format!("cd repo; git checkout -qb verified/{branch} main; echo 1 >$(basename {branch})"));
        commit(&env, "repo", branch)
    });
    env.sh("cd repo; git checkout -q main; git merge -q --squash verified/squashed");
    for round in 1..=3 {
        env.write("repo/first", round.to_string());
        let base = commit(&env, "repo", "moved on");
        env.tick_until("it is merged", || env.sh("git -C repo merge-base main verified/team/a") == base);
    }
    assert_eq!((hook.alerts(), env.sh("git -C repo rev-parse verified/squashed")), (vec![], squashed));
}

#[test]
fn a_branch_stays_put_if_the_gate_fails_or_it_has_moved() {
    let (env, tip) = diverged("echo 2 tests fail; false", "theirs", &Server::ok());
    assert!(
        env.sh("git -C repo rev-parse verified/a") == tip && env.ok("events").stdout.contains("2 tests fail")
    );
    let (env, _) = diverged("git branch -f verified/a main~1", "theirs", &Server::ok());
    assert!(
        env.sh("git -C repo log -1 --format=%s verified/a") == "begin"
            && env.ok("events").stdout.contains("has moved meanwhile")
    );
}

#[test]
fn a_real_conflict_goes_to_a_person_with_the_files() {
    let hook = Server::ok();
    let (env, tip) = diverged("true", "ours", &hook);
    env.ticks(2);
    assert!(hook.alerts().len() == 1 && hook.last_text().contains("Files in conflict:\n  | ours"));
    assert_eq!(env.sh("git -C repo rev-parse verified/a"), tip);
}

#[test]
fn checks_run_side_by_side_and_only_as_often_as_asked() {
    let check = |n| {
        format!(
            "[check.c{n}]\nkind = 'command'\ncommand = 'echo >>ran; until [ $(wc -l <ran) -ge 4 ]; do sleep 0.02; done'\ntimeout = '20s'\nevery = '1h'\n"
        )
    };
    let env = Env::new(&(0..4).map(check).collect::<String>());
    env.ticks(3);
    assert!(env.read("ran").len() == 4 && env.incidents().is_empty());
}

#[test]
fn a_filling_disk_runs_its_command() {
    let env = Env::new(
        "[check.disk]\nkind = 'disk'\nmin_free = '100%'\naction = { kind = 'command', command = 'cat >told; echo $TICKWARDEN_CHECK >>told' }",
    );
    env.tick_until("it has run", || env.read("told").ends_with("disk\n"));
    assert!(env.read("told").contains("min_free is 100%"));
}

#[test]
fn a_merge_that_fails_the_gate_goes_to_the_fixer() {
    let hook = Server::ok();
    let (env, tip) = diverged("test -e glue', fix = 'cat >~/told; touch glue", "theirs", &hook);
    env.sh(&format!(
        "cd repo; git merge-base --is-ancestor {tip} verified/a; git show verified/a:glue verified/a:theirs"
    ));
    assert!(env.read("told").contains("verified/a") && !env.exists("repo/glue"));
    env.tick_until("it is told of", || hook.alerts() == ["opened c"]);
}
