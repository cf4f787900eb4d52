use insta::assert_snapshot;

use super::world::World;
use crate::model::mark::Fingerprint;
use crate::model::outbox::{Occasion, Receipt, Refusal, Retry, SendFailure};
use crate::model::time::Span;
use crate::model::wishes::HoldKind;
use crate::plan::commands::{Hold, HoldLength};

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
        for batch in self.plan(|planner| planner.alerts().claim_alerts(|_| Fingerprint(1))).0 {
            let delivered =
                batch.notices.iter().filter(|_| failure.is_none()).map(|notice| notice.id).collect();
            let failure = failure.map(|retry| SendFailure { cause: "status 500".into(), retry });
            self.plan(|planner| {
                planner.alerts().book_receipt(&batch, Receipt { delivered, failure, ..Receipt::default() })
            });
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
    world.start(&["web"]).ticks(3, "10s").escalate(None).ticks(1, "2d").escalate(None);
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
        |wait| world.ticks(1, wait).plan(|planner| planner.alerts().claim_alerts(|_| Fingerprint(1))).0.len();
    assert_eq!([claim("0s"), claim("10s"), claim("1s")], [1, 0, 1]);
}

#[test]
fn a_silence_holds_new_failures_until_it_ends() {
    let mut world = outage();
    world.ask(&Hold {
        kind: HoldKind::Silence,
        length: HoldLength::For(Span::hours(1)),
        subjects: Vec::new(),
    });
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
fn a_channel_that_is_down_for_long_keeps_a_short_queue_and_loses_no_first_message() {
    let mut world = outage();
    for _ in 0..150 {
        world
            .ticks(1, "1s")
            .start(&["web"])
            .ticks(2, "1s")
            .stop(&["web"])
            .tick()
            .start(&["web"])
            .ticks(2, "1s")
            .crash("web");
    }
    let notices = &world.state.outbox.channels["ops"].notices;
    let opened = notices.iter().filter(|notice| notice.occasion == Occasion::Opened);
    assert_eq!(opened.flat_map(|notice| notice.counts().into_values()).sum::<usize>(), 150);
    assert!(notices.len() <= 20);
}

#[test]
fn a_trickle_of_findings_is_held_and_summed_up_and_delays_no_service() {
    let mut world = World::new(&format!("{CONFIG}[check.c]\nkind = 'sql'\ndatabase = 'db'\nquery = 'q'"));
    let keys: Vec<_> = (0..100).map(|key| key.to_string()).collect();
    for count in 1..=100 {
        world.see(&Vec::from_iter(keys[..count].iter().map(String::as_str))).ticks(1, "1s").escalate(None);
    }
    assert_eq!(world.alerts().lines().count(), 10);
    world.crash("web").ticks(1, "1s").escalate(None);
    assert!(world.alerts().ends_with("web: alert to ops (opened)\n"));
    let held = &world.state.outbox.channels["ops"].notices;
    assert!(held.len() <= 10);
    world.ticks(1, "14m").escalate(None);
    assert_eq!(world.alerts().matches("c: alert to ops (opened)").count(), 90);
}

#[test]
fn a_summary_that_grows_during_a_send_is_not_lost_to_its_receipt() {
    let mut world = World::new(&format!("{CONFIG}[check.c]\nkind = 'sql'\ndatabase = 'db'\nquery = 'q'"));
    let keys: Vec<_> = (0..40).map(|key| key.to_string()).collect();
    let keys: Vec<_> = keys.iter().map(String::as_str).collect();
    let batches =
        world.see(&keys[..20]).tick().plan(|planner| planner.alerts().claim_alerts(|_| Fingerprint(1))).0;
    world.see(&keys).ticks(1, "1s");
    let delivered = batches[0].notices.iter().map(|notice| notice.id).collect();
    world.plan(|planner| {
        planner.alerts().book_receipt(&batches[0], Receipt { delivered, ..Receipt::default() })
    });
    assert_eq!(world.state.outbox.channels["ops"].notices[0].incidents().len(), 40);
}

const SECOND: &str = "[alert.other]\nkind = 'command'\ncommand = 'page'";

#[test]
fn the_others_are_told_once_when_a_channel_has_failed_for_an_hour_and_when_it_works_again() {
    let mut world = World::new(&format!("remind = '9h'\n{CONFIG}{SECOND}"));
    world.tick().crash("web");
    for minute in 0..150 {
        for batch in world.ticks(1, "1m").plan(|planner| planner.alerts().claim_alerts(|_| Fingerprint(1))).0
        {
            let receipt = match batch.channel.as_str() == "ops" && minute < 120 {
                true => Receipt { failure: Some("status 500".to_owned().into()), ..Receipt::default() },
                false => Receipt {
                    delivered: batch.notices.iter().map(|it| it.id).collect(),
                    ..Receipt::default()
                },
            };
            world.plan(|planner| planner.alerts().book_receipt(&batch, receipt));
        }
    }
    let alerts = world.alerts();
    let own = Vec::from_iter(alerts.lines().filter(|it| it.contains("tickwarden: alert to")).map(str::trim));
    assert!(
        matches!(own[..], ["1h 1m tickwarden: alert to other (opened)", end] if end.ends_with("alert to other (resolved)")),
        "{own:?}"
    );
}

#[test]
fn a_recipient_who_is_put_off_gets_the_message_later_and_holds_up_no_other() {
    let mut world = outage();
    let mut send = |wait, is_refused: bool| {
        let batch =
            world.ticks(1, wait).plan(|planner| planner.alerts().claim_alerts(|_| Fingerprint(1))).0.pop()?;
        let notices = Vec::from_iter(batch.notices.iter().map(|it| it.id));
        let refusal =
            Refusal { notices: notices.clone(), recipient: "b".into(), cause: "450".into(), is_final: false };
        let receipt = Receipt {
            delivered: notices,
            refusals: Vec::from_iter(is_refused.then_some(refusal)),
            ..Receipt::default()
        };
        world.plan(|planner| planner.alerts().book_receipt(&batch, receipt));
        Some(Vec::from_iter(
            batch.notices.iter().map(|it| it.deferred.as_ref().map(|it| it.recipients.concat())),
        ))
    };
    assert_eq!(send("1s", true), Some(vec![None]));
    assert_eq!(send("1s", true), None);
    // The reminder is for everybody.
    assert_eq!(send("15m", false), Some(vec![Some("b".into()), None]));
    assert_eq!(send("1m", false), None);
    assert_eq!(world.state.outbox.channels["ops"].failing_since, None);
}

#[test]
fn a_recipient_who_has_heard_of_the_end_does_not_get_the_beginning_after_it() {
    let mut world = outage();
    for is_end in [false, true] {
        let batch = world
            .ticks(1, "1s")
            .plan(|planner| planner.alerts().claim_alerts(|_| Fingerprint(1)))
            .0
            .remove(0);
        let notices = Vec::from_iter(batch.notices.iter().map(|it| it.id));
        let refusal = Refusal {
            notices: vec![notices[0]],
            recipient: "b".into(),
            cause: "450".into(),
            is_final: false,
        };
        let is_refused = !is_end || notices.len() > 1;
        let receipt = Receipt {
            delivered: notices,
            refusals: Vec::from_iter(is_refused.then_some(refusal)),
            ..Receipt::default()
        };
        world.plan(|planner| planner.alerts().book_receipt(&batch, receipt));
        assert_eq!(world.state.outbox.channels["ops"].notices.is_empty(), is_end);
        world.stop(&["web"]).ticks(1, "2s");
    }
}
