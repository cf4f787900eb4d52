//! Edits that give a program another name, or take it out of the config.

use crate::support::*;

#[test]
fn a_service_that_is_renamed_during_a_pause_never_runs_twice() {
    for pause in ["pause", "pause old"] {
        let env = Env::new("[service.old]\ncommand = ['sleep', '600']\n");
        let pid = env.healthy("old");
        env.ok(pause);
        env.reconfigure("old", "new");
        env.ticks(3);
        assert_eq!(env.processes("sleep 600"), [pid]);
        env.ok(&pause.replace("pause", "resume").replace("old", "new"));
        let pid = env.healthy("new");
        assert_eq!(env.processes("sleep 600"), [pid]);
    }
}

#[test]
fn a_stop_or_a_pause_holds_through_edits_of_instances() {
    for (hold, lift, running) in [("stop a", "start a", 0), ("pause a", "resume a", 1)] {
        let env = Env::new("[service.a]\ncommand = ['sleep', '600']\n");
        env.healthy("a");
        env.ok(hold);
        for (from, to) in [("command", "instances = 2\ncommand"), ("= 2", "= 3")] {
            env.reconfigure(from, to);
            env.ticks(2);
            assert_eq!(env.processes("sleep 600").len(), running, "{hold}");
        }
        env.ok(lift);
        let pids = ["a.0", "a.1", "a.2"].map(|name| env.healthy(name));
        assert!(env.processes("sleep 600").iter().all(|pid| pids.contains(pid)));
    }
}

#[test]
fn copies_are_not_stopped_for_a_service_that_cannot_start() {
    let env = Env::new("[service.a]\ncommand = ['sleep', '600']\ninstances = 1\n");
    let pid = env.healthy("a.0");
    env.reconfigure("['sleep', '600']\ninstances = 1", "['slep', '600']");
    env.ticks(3);
    assert!(is_alive(pid));
    env.ok("incidents").says("its new settings cannot start");
    env.reconfigure("slep", "sleep");
    let successor = env.healthy("a");
    assert_eq!(env.processes("sleep 600"), [successor]);
}

#[test]
fn services_that_are_removed_together_stop_in_the_order_of_their_dependencies() {
    let env = Env::new(
        "[service.db]\ncommand = ['sleep', '600']\n[service.web]\ncommand = ['sleep', '700']\ndepends_on = 'db'\n",
    );
    env.healthy("web");
    env.configure("[service.other]\ncommand = ['sleep', '800']\n");
    env.tick_until("both are gone", || env.events("stopped").len() == 2);
    assert_eq!(Vec::from_iter(env.events("stopped").iter().map(|it| it["subject"].clone())), ["web", "db"]);
}
