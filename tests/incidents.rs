//! Incidents and the backlog.

use crate::support::*;

const WEB: &str =
    "[service.web]\ncommand = 'echo last words; exec sleep 600'\nstable_after = 0\nwindow = 0\n";

fn crash(env: &Env) {
    env.kill("web");
    env.ticks(2);
}

fn count_in_database(env: &Env, file: &str) -> i64 {
    let database = rusqlite::Connection::open(env.path(file)).unwrap();
    database.query_row("select count from backlog where id = 'web/dead'", [], |row| row.get(0)).unwrap()
}

#[test]
fn a_timeline_has_findings_actions_results_and_evidence() {
    let env = Env::new(WEB);
    env.tick_until("it has spoken", || env.ok("logs").stdout.contains("last words"));
    crash(&env);
    let incident = env.json("incidents show 1");
    let events: Vec<_> = incident["timeline"]
        .as_array()
        .unwrap()
        .iter()
        .map(|entry| entry["event"].as_str().unwrap())
        .collect();
    assert_eq!(events, ["incident_opened", "finding", "start", "evidence", "started", "incident_closed"]);
    assert_eq!(incident["healed_by"], "restart");
    env.ok("incidents show 1").says("| last words");
    env.run("incidents show 2").exits(2);
}

#[test]
fn an_item_that_is_done_reopens_when_it_recurs() {
    let env =
        Env::new(&format!("backlog = {{ markdown = 'docs/BACKLOG.md', database = 'backlog.db' }}\n{WEB}"));
    env.tick();
    crash(&env);
    env.run("backlog done web/daed").exits(2).says("the nearest is `web/dead`");
    env.ok("backlog done web/dead");
    assert!(env.read("docs/BACKLOG.md").contains("| yes | `web/dead` | 1 |"));
    crash(&env);
    let item = env.json("backlog")["items"][0].take();
    assert_eq!((&item["state"], &item["healed_by"]), (&json!("reopened"), &json!({"restart": 2})));

    let page = env.read("docs/BACKLOG.md");
    env.sh("rm docs/BACKLOG.md; echo garbage >backlog.db");
    env.ok("backlog rebuild");
    assert_eq!((env.read("docs/BACKLOG.md"), count_in_database(&env, "backlog.db")), (page, 2));
}

#[test]
fn counts_outlive_the_journal() {
    let env = Env::new(&format!("journal_max = '8K'\n{WEB}"));
    env.tick();
    for _ in 0..20 {
        crash(&env);
    }
    assert!(env.sh("cat state/journal*").len() <= 8 << 10 && env.events("incident_opened").len() < 10);
    env.ok("backlog rebuild");
    assert_eq!((count_in_database(&env, "state/backlog.db"), env.incidents().len()), (20, 20));
    env.ok("incidents show 1").says("has left the journal");
}

#[test]
fn a_file_of_the_users_is_not_overwritten() {
    let env = Env::new(&format!("backlog = {{ markdown = 'TODO.md' }}\n{WEB}"));
    env.write("TODO.md", "my notes");
    env.tick();
    env.kill("web");
    env.tick().says("tickwarden did not write that file").says("started as pid");
    assert_eq!(env.read("TODO.md"), "my notes");
}
