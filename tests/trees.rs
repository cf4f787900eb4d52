//! Dependencies and groups.

use crate::support::*;

fn service(name: &str, settings: &str) -> String {
    let script = "trap 'sleep 0.1; echo -$TICKWARDEN_SERVICE >>order; exit' TERM; echo +$TICKWARDEN_SERVICE >>order; touch $TICKWARDEN_INSTANCE; sleep 600 & wait";
    format!(
        "[service.{name}]\ncommand = \"{script}\"\nhealth = {{ command = 'test -e $TICKWARDEN_INSTANCE' }}\n{settings}\n"
    )
}

fn order(env: &Env) -> String {
    env.sh("xargs <order; : >order")
}

#[test]
fn dependencies_start_in_order_and_stop_in_reverse() {
    let env = Env::new(
        &[service("web", "depends_on = 'cache'"), service("cache", "depends_on = ['db']"), service("db", "")]
            .concat(),
    );
    env.ok("start web --wait");
    assert_eq!(order(&env), "+db +cache +web");
    env.ok("stop db");
    assert_eq!(order(&env), "-web -cache -db");
    env.ticks(2);
    env.ok("status").says("waiting for cache");
    env.run("start web").exits(1).says("it waits for cache");
    env.ok("start db");
    env.healthy("web");
    assert_eq!((order(&env), env.incidents()), ("+db +cache +web".into(), vec![]));
}

#[test]
fn a_tree_restarts_by_strategy_gives_up_once_and_is_drawn() {
    let hook = Server::ok();
    let groups = "[group.all]\nmembers = ['db', 'app']\nmax_restarts = 0\n[group.app]\nmembers = ['a', 'b', 'c']\nstrategy = 'rest-for-one'\nmax_restarts = 1\n";
    let env =
        Env::new(&(["c", "b", "a", "db"].map(|name| service(name, "")).concat() + groups + &hook.channel()));
    env.healthy("c");
    assert_eq!(order(&env), "+db +a +b +c");
    let c = env.pid("c");
    env.kill("b");
    env.replaced("c", c);
    assert_eq!(order(&env), "-c +b +c");

    env.kill("b");
    env.reach("db", "gave_up");
    assert_eq!((order(&env), hook.alerts()), ("-c -a -db".into(), vec!["opened all".into()]));
    insta::assert_snapshot!(
        env.ok("status")
            .stdout
            .split("\nlast tick")
            .next()
            .unwrap()
            .lines()
            .map(|line| line.chars().take(40).collect::<String>().trim_end().to_owned() + "\n")
            .collect::<String>()
    );
    env.ok("start all --wait");
    env.tick_until("it is resolved", || hook.alerts() == ["opened all", "resolved all"]);
}

#[test]
fn cycles_are_named() {
    let env = Env::new("");
    let transcripts = [
        "a = { command = 'x', depends_on = 'b' }\nb = { command = 'x', depends_on = 'c' }\nc = { command = 'x', depends_on = 'a' }",
        "a = { command = 'x', depends_on = 'b' }\nb = { command = 'x' }\n[group.g]\nmembers = ['a', 'b']",
        "a = { command = 'x' }\n[group]\ng = { members = ['a', 'h'] }\nh = { members = 'g' }",
        "db = { command = 'x', depends_on = 'bd' }",
    ]
    .map(|services| {
        env.configure(&format!("[service]\n{services}"));
        env.transcript("tick")
    });
    insta::assert_snapshot!(transcripts.concat());
}
