use insta::assert_snapshot;

use super::world::{World, name};

fn tree(groups: &str) -> World {
    let mut world = World::new(&format!(
        "[service]\na.command = 'x'\nb.command = 'x'\nc.command = 'x'\nonce = {{ command = 'x', restart = 'never' }}\n[group]\n{groups}"
    ));
    world.tick().story();
    world
}

impl World {
    /// `-a +a`, for a stop and a start of `a`.
    fn moves(&mut self) -> String {
        let story = self.story();
        let lines = story.lines().filter_map(|line| line.split_once(": "));
        let sign = |text: &str| {
            [("stopped", '-'), ("start (", '+')]
                .into_iter()
                .find(|(word, _)| text.starts_with(word))
                .map(|(_, sign)| sign)
        };
        lines
            .filter_map(|(who, text)| Some(format!("{}{}", sign(text)?, who.rsplit(' ').next()?)))
            .collect::<Vec<_>>()
            .join(" ")
    }
}

#[test]
fn each_strategy_restarts_its_members_in_order() {
    for (strategy, moves) in
        [("one-for-one", "+b"), ("one-for-all", "-c -once -a +a +b +c"), ("rest-for-one", "-c -once +b +c")]
    {
        let mut world =
            tree(&format!("g = {{ members = ['a', 'b', 'once', 'c'], strategy = '{strategy}' }}"));
        assert_eq!(world.crash("b").ticks(3, "10s").moves(), moves, "{strategy}");
    }
}

#[test]
fn a_member_that_the_operator_stopped_stays_down() {
    let mut world = tree("g = { members = ['a', 'b', 'c'], strategy = 'one-for-all' }");
    assert_eq!(world.stop(&["a"]).tick().crash("c").ticks(2, "10s").moves(), "-a -b +b +c");
}

#[test]
fn a_group_that_runs_out_fails_into_its_parent_and_the_root_pages_once() {
    let mut world = tree(
        "root = { members = ['a', 'inner'], max_restarts = 1, retry_after = '1h' }\ninner = { members = ['b', 'c'], max_restarts = 1 }",
    );
    for _ in 0..5 {
        world.crash("b").ticks(1, "10s");
    }
    world.ticks(1, "1h").ticks(2, "5m");
    assert_snapshot!(world.story());
}

#[test]
fn a_dependent_is_not_blamed_for_a_sick_dependency() {
    let mut world = World::new(
        "[service]\nweb = { command = 'x', depends_on = 'db', max_restarts = 0, health = { tcp = '1', failures = 1 } }\ndb = { command = 'x', health = { tcp = '2' } }",
    );
    world.ticks(3, "10s").story();
    world.sick.extend([name("web"), name("db")]);
    world.ticks(3, "10s").sick.remove("db");
    world.ticks(1, "10s").sick.clear();
    assert_snapshot!(world.ticks(2, "10s").story());
}

#[test]
fn a_service_that_is_down_for_its_dependency_costs_nothing_and_pages_nobody() {
    let mut world = World::new(
        "[defaults]\nmax_restarts = 0\n[service]\ndb.command = 'x'\nweb = { command = 'x', depends_on = 'db' }",
    );
    let story = world.ticks(2, "1s").crash("db").crash("web").ticks(3, "10s").story();
    assert!(story.contains("db: incident 1 needs a person") && !story.contains("web: incident"), "{story}");
    assert_eq!(world.start(&["db"]).ticks(2, "1s").moves(), "+db +web");
}
