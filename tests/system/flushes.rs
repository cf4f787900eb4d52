//! The order of flushes and changes, which decides what a power cut leaves.

use crate::support::*;

/// The calls of `script` and of all that it starts. The script has to stop the services.
fn calls_of(env: &Env, script: &str) -> String {
    env.write("traced.sh", script);
    env.sh("strace -fy -s 200 -o trace -e trace=execve,fsync,fdatasync,ftruncate,syncfs,unlink,unlinkat,rename,renameat,renameat2,link,linkat sh traced.sh");
    env.read("trace")
}

#[track_caller]
fn assert_in_order(mut calls: &str, expected: &[&str]) {
    for text in expected {
        calls = calls.split_once(text).unwrap_or_else(|| panic!("no {text:?} in the rest: {calls}")).1;
    }
}

#[test]
#[ignore = "needs strace"]
fn stashed_work_is_on_the_disk_before_it_leaves_the_tree_and_so_is_a_tag() {
    let env = Env::new(
        "[service.a]\ncommand = ['sh', 'run']\ncwd = 'repo'\nbackoff = '1ms'\nstable_after = '200ms'\ngit = { repo = 'repo', stash = 'always' }",
    );
    env.write("repo/run", "exec sleep 600");
    commit(&env, "repo", "good");
    env.write("repo/run", "exit 3");
    env.write("repo/work", "precious");
    let calls = calls_of(
        &env,
        "for _ in $(seq 1000); do tickwarden events | grep -q known-good/a/1 && break; tickwarden tick; done; tickwarden stop",
    );
    assert_in_order(
        &calls,
        &["syncfs(", ".unfinished\"", "\"stash\", \"push\"", "unlink(\"work\"", "syncfs("],
    );
    // libgit2 writes the tag's reference.
    assert!(
        calls.lines().any(|call| call.contains("fsync(") && call.contains("known-good/a/1.lock")),
        "{calls}"
    );
}

#[test]
#[ignore = "needs strace"]
fn a_release_is_on_the_disk_before_its_build_and_a_migration_before_the_start() {
    let env = Env::new(
        "[service.a]\ncommand = ['sleep', '600']\n\
         update = { source = 'app', prepare = ['true', 'prepare'], migrate = ['true', 'migrate'], validate_for = '100ms' }",
    );
    env.write("app/file", "content");
    let calls = calls_of(&env, "tickwarden update start; tickwarden stop");
    assert_in_order(
        &calls,
        &[
            "manifest",
            "syncfs(",
            "\"prepare\"]",
            "syncfs(",
            "manifest",
            "\"migrate\"]",
            "syncfs(",
            "\"600\"]",
        ],
    );
}

#[test]
#[ignore = "needs strace"]
fn the_last_runs_log_is_on_the_disk_before_it_is_cut() {
    let env = Env::new("[service.a]\ncommand = 'echo last words; exec sleep 600'");
    env.healthy("a");
    wait_until("it has written", || env.read("state/logs/a.log").contains("last words"));
    let calls = calls_of(&env, "tickwarden restart; tickwarden stop");
    assert_in_order(&calls, &["fdatasync(", "logs/a.log.1>", "ftruncate(", "logs/a.log>, 0"]);
}
