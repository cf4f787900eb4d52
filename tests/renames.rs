//! Edits that give a program another name, or take it out of the config.

use crate::support::*;

#[test]
fn a_renamed_service_is_replaced_and_never_runs_twice() {
    let env = Env::new("[service.old]\ncommand = 'echo as $TICKWARDEN_SERVICE; exec sleep 600'\n");
    let pid = env.healthy("old");
    env.reconfigure("old", "new");
    let successor = env.replaced("new", pid);
    wait_until("it has its new log", || env.ok("logs new").stdout.contains("as new"));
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
