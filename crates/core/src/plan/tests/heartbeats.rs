use super::world::{World, name};
use crate::model::copy::Run;
use crate::model::heartbeat::{Beat, NoBeat};

impl World {
    fn beat(&mut self) -> &mut World {
        self.seen.beats.insert(name("bot"), Ok(Beat::at(self.wall())));
        self
    }

    fn restarts(&self) -> u64 {
        self.state.copies["bot"].total_restarts
    }
}

/// A bot that has beaten once, with a `max_age` of 60 s and ticks every 10 s.
fn bot() -> World {
    let mut world = World::new("[service.bot]\ncommand = 'bot'\nheartbeat = { file = 'beat' }");
    world.seen.beats.insert(name("bot"), Err(NoBeat::Missing));
    world.tick().wait("10s").beat().tick();
    world
}

#[test]
fn a_stale_beat_restarts_and_the_successor_is_not_blamed_for_it() {
    let mut world = bot();
    assert_eq!(world.ticks(6, "10s").restarts(), 0);
    assert_eq!(world.ticks(1, "10s").restarts(), 1);
    assert_eq!(world.ticks(6, "10s").restarts(), 1);
    assert_eq!(world.instance("bot").unwrap().ready, None);
}

#[test]
fn a_gap_grants_one_grace_and_no_other_until_a_fresh_beat() {
    let mut world = bot();
    assert_eq!(world.ticks(1, "8h").ticks(5, "10s").restarts(), 0);
    assert_eq!(world.beat().tick().ticks(1, "8h").restarts(), 0);
    assert_eq!(world.ticks(1, "8h").restarts(), 1);
}

#[test]
fn a_step_of_the_wall_clock_neither_kills_nor_hides_a_hang() {
    for hours in [-1, 1] {
        let mut world = bot();
        world.wait("5s").beat().step_wall_clock(hours);
        assert_eq!(world.ticks(1, "5s").ticks(4, "10s").restarts(), 0);
        assert_eq!(world.ticks(3, "10s").restarts(), 1);
    }
}

#[test]
fn a_torn_file_is_a_finding_at_once_and_a_failure_only_after_max_age() {
    let mut world = bot();
    world.seen.beats.insert(name("bot"), Err(NoBeat::Invalid("torn".into())));
    assert_eq!(world.ticks(6, "10s").restarts(), 0);
    assert_eq!(world.story().matches("invalid: torn").count(), 1);
    assert_eq!(world.ticks(1, "10s").restarts(), 1);
}

#[test]
fn a_request_restarts_once_for_free_and_endless_requests_run_out() {
    let mut world = bot();
    let ask = |world: &mut World| {
        let beat = Beat { restart: Some("new code".into()), ..Beat::at(world.wait("1s").wall()) };
        world.seen.beats.insert(name("bot"), Ok(beat));
        world.tick();
    };
    ask(&mut world);
    assert_eq!(world.ticks(3, "1s").story().matches("start (it asked for a restart: new code)").count(), 1);
    assert_eq!(world.restarts(), 0);
    for _ in 0..80 {
        ask(&mut world);
    }
    assert!(matches!(world.run("bot"), Run::GaveUp { .. }));
}
