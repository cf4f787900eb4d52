//! Real leaks, found through ticks alone.

use crate::support::*;

/// Returns the profile, and the line of `file` on which the top site is.
fn profiled(service: &str, file: &str) -> (Env, Value, String) {
    let (hook, (env, [])) = (Server::ok(), example("leaks", []));
    env.configure(&(env.read("tickwarden.toml") + &hook.channel()));
    env.ok("stop");
    env.ok(&format!("start {service}"));
    env.tick_until("it is suspected", || !env.incidents().is_empty());
    env.tick_until("a person is told", || !hook.alerts().is_empty());
    let profile = env.json("memory show");
    let site = &profile["sites"][0];
    assert!(
        profile["verdict"] == "leak" && site["file"].as_str().is_some_and(|path| path.ends_with(file)),
        "{profile:#}"
    );
    assert!(
        hook.last_text().contains(&format!("{file}:{}", site["line"]))
            && env.incidents()[0]["kind"] == "memory-leak"
    );
    let normal = env.sh(&format!("tr '\\0' '\\n' </proc/{}/environ", env.healthy(service)));
    assert!(!normal.contains("PROFILE") && env.status(service)["restarts"] == 0);
    let line = env.read(file).lines().nth(site["line"].as_u64().unwrap() as usize - 1).unwrap().to_owned();
    (env, profile, line)
}

#[test]
#[ignore = "needs python3"]
fn python() {
    let (env, profile, line) = profiled("python", "leaky.py");
    assert!(line.ends_with("# the leak") && profile["operations"][0]["name"] == "upload", "{profile:#}");
    env.ok("memory show").says("-first.tracemalloc").says("-difference.txt");
    env.ok("memory profile retry --mode trace --for 1s --wait").says(".tracemalloc");
}

#[test]
#[ignore = "needs node"]
fn node() {
    let (env, profile, _) = profiled("node", "leaky.js");
    assert_eq!(profile["sites"][0]["function"], "rememberSession");
    env.ok("memory profile retry --mode trace --for 1s --wait").says(".heapsnapshot");
}

#[test]
#[ignore = "needs memray"]
fn memray() {
    let (_env, _, line) = profiled("memray", "leaky.py");
    assert!(line.ends_with("# the leak"));
}

#[test]
#[ignore = "needs python3"]
fn pages_that_forked_workers_share_count_once() {
    let script = "import os, time; shared = b'x' * (100 << 20); os.fork(); os.fork(); open('up', 'a').write('.'); time.sleep(600)";
    let env = Env::new(&format!(
        "[service.web]\ncommand = ['python3', '-c', \"{script}\"]\nmemory = {{ max = '200M', max_for = 0 }}"
    ));
    env.tick_until("all four are up", || env.read("up").len() == 4);
    env.ticks(4);
    let bytes = env.json("memory status")["services"][0]["bytes"].as_u64().unwrap();
    assert!((100..200).contains(&(bytes >> 20)) && env.incidents().is_empty());
}
