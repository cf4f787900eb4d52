use insta::assert_snapshot;

use super::world::World;
use crate::model::mark::Fingerprint;
use crate::model::outbox::{Occasion, Queue, Receipt, Retry, SendFailure};
use crate::model::time::Span;
use crate::plan::Request;

const CONFIG: &str = "
[service.web]
command = 'app'
max_restarts = 0
[alert.ops]
kind = 'command'
command = 'page'
";

impl World {
    /// Sends what is due, with the given result.
    fn escalate(&mut self, failure: Option<Retry>) -> &mut World {
        for batch in self.plan(|planner| planner.claim_alerts(|_| Fingerprint(1))).0 {
            let delivered =
                batch.notices.iter().filter(|_| failure.is_none()).map(|notice| notice.id).collect();
            let failure = failure.map(|retry| SendFailure { cause: "status 500".into(), retry });
            self.plan(|planner| planner.book_receipt(&batch, Receipt { delivered, failure, moved_to: None }));
        }
        self
    }

    fn alerts(&mut self) -> String {
        self.story().lines().filter(|line| line.contains("alert")).map(|line| format!("{line}\n")).collect()
    }
}

fn outage() -> World {
    let mut world = World::new(CONFIG);
    world.tick().crash("web");
    world
}

#[test]
fn reminders_double_up_to_a_day_and_end_with_one_resolution() {
    let mut world = outage();
    for _ in 0..4 * 24 * 4 {
        world.tick().escalate(None).wait("15m");
    }
    world.ask(Request::Start, &["web"]).ticks(3, "10s").escalate(None).ticks(1, "2d").escalate(None);
    assert_snapshot!(world.alerts());
}

#[test]
fn a_failed_send_backs_off_obeys_the_service_and_piles_up_no_reminders() {
    let mut world = outage();
    for _ in 0..16 {
        world.tick().escalate(Some(Retry::WithBackoff)).wait("1s");
    }
    world.wait("1m").escalate(Some(Retry::After(Span::hours(1))));
    for _ in 0..8 {
        world.ticks(1, "10m").escalate(None);
    }
    assert_snapshot!(world.alerts());
}

#[test]
fn a_claim_keeps_other_commands_off_and_lapses_if_its_sender_is_killed() {
    let mut world = outage();
    let mut claim =
        |wait| world.ticks(1, wait).plan(|planner| planner.claim_alerts(|_| Fingerprint(1))).0.len();
    assert_eq!([claim("0s"), claim("10s"), claim("1s")], [1, 0, 1]);
}

#[test]
fn a_silence_holds_new_failures_until_it_ends() {
    let mut world = outage();
    world.ask(Request::Silence(Span::hours(1)), &[]);
    for _ in 0..6 {
        world.ticks(1, "10m").escalate(None);
    }
    assert_eq!(world.alerts().trim(), "1h web: alert to ops (opened)");
}

#[test]
fn a_retry_that_only_looks_healthy_resolves_nothing() {
    let mut world = World::new(&CONFIG.replace("max_restarts = 0", "max_restarts = 0\nretry_after = '1m'"));
    for _ in 0..5 {
        world.ticks(12, "10s").escalate(None).crash("web");
    }
    assert_eq!(world.alerts().lines().count(), 1);
    assert!(world.ticks(45, "10s").escalate(None).alerts().contains("(resolved)"));
}

#[test]
fn a_full_outbox_gives_up_resolutions_before_first_messages() {
    let mut world = outage();
    for _ in 0..150 {
        world.ticks(1, "1s").ask(Request::Start, &["web"]).ticks(2, "1s").crash("web");
    }
    let notices = &world.state.outbox.channels["ops"].notices;
    assert_eq!(notices.len(), Queue::MOST_NOTICES);
    assert_eq!(notices.iter().filter(|notice| notice.occasion == Occasion::Opened).count(), 150);
}
