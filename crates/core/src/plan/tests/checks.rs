use insta::assert_snapshot;

use super::world::World;
use crate::model::check::CheckItem;
use crate::model::mark::Fingerprint;
use crate::model::time::Span;

pub const CHECK: &str = "[check.c]\nkind = 'sql'\ndatabase = 'db'\nquery = 'q'\naction = { kind = 'command', command = 'mend' }\n";

impl World {
    pub fn see(&mut self, keys: &[&str]) -> &mut World {
        let item = |key: &&str| CheckItem {
            key: (*key).into(),
            detail: format!("row {key}"),
            ..CheckItem::default()
        };
        self.items = Ok(keys.iter().map(item).collect());
        self
    }
}

#[test]
fn a_quick_recurrence_keeps_its_count_and_a_late_one_does_not() {
    let mut world = World::new(&format!("{CHECK}max_attempts = 2"));
    for pause in ["1m", "1m", "1m", "2h", "1m"] {
        world.see(&["7"]).ticks(1, "10s").finish_jobs(0, "").see(&[]).ticks(1, "10s").ticks(1, pause);
    }
    assert_snapshot!(world.story());
}

#[test]
fn each_finding_has_its_own_ceiling_and_backoff() {
    let mut world = World::new(&format!("{CHECK}max_attempts = 2\nbackoff = '20s'\nevery = '1h'"));
    world.see(&["a", "b"]);
    for _ in 0..14 {
        world.ticks(1, "10s").finish_jobs(1, "no luck");
    }
    assert_snapshot!(world.story());
}

#[test]
fn a_stall_needs_an_idle_worker_or_the_upper_bound() {
    // CPU in each 10 s, how often the value changes, and the tick that finds it.
    for (cpu, change_every, found) in
        [(0, 99, Some(6)), (100, 99, Some(6)), (5000, 99, Some(36)), (0, 5, None)]
    {
        let mut world = World::new(&format!("{CHECK}unchanged_for = '1m'"));
        let first = (0..50).find(|&tick| {
            let item = CheckItem {
                cpu: Span::millis(cpu * tick),
                value: Fingerprint(tick / change_every),
                ..CheckItem::default()
            };
            world.items = Ok([item].into_iter().collect());
            !world.ticks(1, "10s").jobs.is_empty()
        });
        assert_eq!(first, found, "{cpu} {change_every}");
    }
}
