//! Random trees under random faults. The seed is fixed, so a failure repeats.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::checks::CHECK;
use super::world::{World, name};
use crate::model::event::EventKind;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::time::{Moment, Span};

const SERVICES: usize = 6;
const MAX_RESTARTS: usize = 2;
const WINDOW: Span = Span::mins(5);

/// `s0` stands alone. `root` holds `s1`, `inner` and `s5`; `inner` holds the rest.
fn configs() -> impl Strategy<Value = String> {
    let strategy = || prop::sample::select(vec!["one-for-one", "one-for-all", "rest-for-one"]);
    let service =
        (any::<u8>(), any::<bool>(), prop::sample::select(vec!["always", "always", "on-failure", "never"]));
    (strategy(), strategy(), prop::collection::vec(service, SERVICES)).prop_map(|(outer, inner, services)| {
        let limits = format!("max_restarts = {MAX_RESTARTS}\nwindow = '{WINDOW}'");
        let mut text =
            format!("{CHECK}[group.root]\nmembers = ['s1', 'inner', 's5']\nstrategy = '{outer}'\n{limits}\n");
        text += &format!("[group.inner]\nmembers = ['s2', 's3', 's4']\nstrategy = '{inner}'\n{limits}\n");
        for (index, (needs, probed, policy)) in services.into_iter().enumerate().rev() {
            let needs: Vec<_> = (0..index)
                .filter(|earlier| (needs >> earlier) & (needs >> 1) & 1 == 1)
                .map(|it| format!("s{it}"))
                .collect();
            text +=
                &format!("[service.s{index}]\ncommand = 'x'\nrestart = '{policy}'\ndepends_on = {needs:?}\n");
            text += &format!(
                "{}\n{}\n",
                if probed { "health.tcp = '1'" } else { "" },
                if index == 0 { &limits } else { "" }
            );
        }
        text
    })
}

fn harm(world: &mut World, kind: u8, service: &str) {
    match kind {
        0..=5 => _ = world.crash(service),
        6 => _ = world.sick.insert(name(service)) || world.sick.remove(service),
        7 => _ = world.stubborn.insert(name(service)),
        8 => _ = world.stop(&[service]),
        9 => _ = world.start(&[service]),
        10 => {
            world.reboot();
            world
                .act(|planner| planner.emit(&name("world"), EventKind::Request { command: "reboot".into() }));
        }
        11 => _ = world.see(&["a", "b"]),
        12 => _ = world.see(&[]),
        _ => _ = world.finish_jobs(0, ""),
    }
}

fn most_in_a_window(times: &[Moment], window: Span) -> usize {
    times
        .iter()
        .map(|&start| times.iter().filter(|&&at| at >= start && at - start < window).count())
        .max()
        .unwrap_or(0)
}

/// Replays the journal, which is all that an operator would have to go by.
fn audit(world: &World) {
    let (config, mut ready) = (&world.config, BTreeSet::new());
    let mut failures: BTreeMap<&str, Vec<Moment>> = BTreeMap::new();
    let mut repairs: BTreeMap<&str, Vec<Moment>> = BTreeMap::new();
    let is_probed = |service: &Name| config.services[service].is_probed();
    for (at, event) in &world.events {
        let subject = &event.subject;
        match &event.what {
            EventKind::Start { reason, .. } => {
                assert!(
                    config.dependencies(subject).iter().all(|other| ready.contains(other)),
                    "{subject} started before a dependency"
                );
                if is_probed(subject) {
                    ready.remove(subject)
                } else {
                    ready.insert(subject)
                };
                if matches!(reason, Reason::Failure(_)) {
                    failures
                        .entry(config.parent(subject).map_or(subject, |(group, _)| group).as_str())
                        .or_default()
                        .push(*at);
                }
            }
            EventKind::Healthy { .. } => _ = ready.insert(subject),
            EventKind::Stop { .. } => _ = ready.remove(subject),
            // An operator's start renews budgets.
            EventKind::Request { command } if command == "start" => failures.clear(),
            EventKind::Request { command } if command == "reboot" => {
                failures.clear();
                repairs.clear();
            }
            EventKind::Repair { key, .. } => repairs.entry(key).or_default().push(*at),
            _ => {}
        }
        // Each restart by the root gives the inner group one start and a fresh budget.
        for (owner, most) in [
            ("s0", MAX_RESTARTS),
            ("root", MAX_RESTARTS),
            ("inner", MAX_RESTARTS * (MAX_RESTARTS + 1) + MAX_RESTARTS),
        ] {
            // A restart is charged when it is decided, and may happen much later, so one more can fall in a window.
            let late = if owner == "s0" { 1 } else { config.leaves(&name(owner)).len() };
            assert!(
                most_in_a_window(failures.get(owner).map_or(&[], Vec::as_slice), WINDOW) <= most + late,
                "{owner} overspent"
            );
        }
        assert!(repairs.values().all(|times| most_in_a_window(times, Span::hours(1)) <= 3));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_budget_is_exceeded_and_no_start_is_out_of_order(
        config in configs(),
        faults in prop::collection::vec((0..15u8, 0..SERVICES, prop::sample::select(vec!["1s", "10s", "10s", "2m"])), 0..50),
    ) {
        let mut world = World::new(&config);
        world.ticks(SERVICES, "1s");
        for (kind, service, pause) in faults {
            harm(&mut world, kind, &format!("s{service}"));
            world.ticks(1, pause);
            let now = world.state.clock.at;
            for (name, group) in &world.state.features.groups {
                prop_assert!(group.restarts.count(world.config.groups[name].budget(), now) <= MAX_RESTARTS);
            }
            prop_assert!(world.seen.families.len() <= SERVICES + world.jobs.len(), "one copy of each");
        }
        audit(&world);
    }

    #[test]
    fn a_service_that_always_fails_is_started_a_bounded_number_of_times(config in configs(), victim in 0..SERVICES, pause in 1..2000u32) {
        let (mut world, victim) = (World::new(&config.replace("never", "always")), format!("s{victim}"));
        for _ in 0..80 {
            world.ticks(1, &pause.to_string()).crash(&victim);
        }
        let starts = world.events.iter().filter(|(_, event)| event.subject.as_str() == victim && matches!(event.what, EventKind::Start { .. }));
        let levels = world.config.ancestors(&name(&victim)).count().max(1) as u32;
        prop_assert_eq!(starts.count(), (MAX_RESTARTS + 1).pow(levels));
        prop_assert_eq!(world.story().matches("needs a person").count(), 1);
    }
}
