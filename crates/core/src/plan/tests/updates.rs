use insta::assert_snapshot;

use super::world::{World, name};
use crate::model::command::Output;
use crate::model::job::{Fetched, JobAnswer, Work};
use crate::model::observation::{HostMemory, Listener};
use crate::model::release::Release;
use crate::model::size::Size;
use crate::model::update::Order;
use crate::plan::commands::ChangeRelease;
use crate::plan::features::deployment::UpdateRequest;

impl World {
    /// Ticks every ten seconds. Each job passes before the next tick, and each instance listens.
    pub fn work(&mut self, ticks: usize) -> &mut World {
        for _ in 0..ticks {
            self.tick().wait("10s").pass_jobs();
        }
        self
    }

    pub fn pass_jobs(&mut self) {
        let jobs = self.jobs.clone();
        self.finish_jobs(0, "");
        for (id, work) in jobs {
            if let Work::Heal(order) = &work {
                self.seen
                    .results
                    .insert(id, Output::answering(JobAnswer::Healed(super::heal::success(order))));
            } else if let Work::Tag { service, .. } = &work {
                self.seen
                    .results
                    .insert(id, Output::answering(JobAnswer::Tagged(format!("known-good/{service}/1"))));
            } else if let Work::Data { .. } = &work {
                self.seen
                    .results
                    .insert(id, Output::answering(JobAnswer::DataReplaced { set_aside: "/kept".into() }));
            } else if let Work::Fetch(fetch) = work {
                self.seen.results.insert(
                    id,
                    Output::answering(JobAnswer::Fetched(Fetched {
                        release: Release::new(fetch.id, format!("rev{}", fetch.id.attempt), None),
                        active_is_intact: true,
                    })),
                );
            }
        }
        let serving = self.state.copies.values().flat_map(|record| record.serving());
        let living = serving.filter(|it| self.seen.families.contains_key(&it.id));
        self.seen.ports = living.filter_map(|it| Some((it.port?, Listener::Family(it.id)))).collect();
    }

    pub fn update(&mut self) -> &mut World {
        self.update_service("web")
    }

    pub fn update_service(&mut self, service: &str) -> &mut World {
        self.tick()
            .ask(&ChangeRelease { service: name(service), request: UpdateRequest::Order(Order::default()) })
    }
}

/// A service on its first release, whose family uses 1000 MiB.
fn installed(settings: &str, available: u64) -> World {
    let mut world = World::new(&format!(
        "[service.web]\ncommand = 'app'\n[service.web.update]\nsource = 'app'\nports = [1, 2]\n{settings}"
    ));
    world.update().work(9).story();
    for family in world.seen.families.values_mut() {
        family.resident = Size::mib(1000);
    }
    world.seen.answers.host_memory =
        Some(Some(HostMemory { total: Size::mib(4096), available: Size::mib(available) }));
    world
}

#[test]
fn an_update_waits_for_min_interval_and_the_countdown_and_switches_warm() {
    let mut world = installed("countdown = '20s'\non_switch = 'point'", 1406);
    assert_snapshot!(world.update().work(42).story());
}

#[test]
fn a_reboot_during_a_hook_of_a_warm_switch_starts_the_candidate_again() {
    for hook in ["promote", "on_switch"] {
        let mut world = installed(&format!("min_interval = 0\n{hook} = 'hook'"), 1406);
        world.update();
        while !world.tick().story().contains(&format!("run {hook}")) {
            assert!(world.state.deployment(&name("web")).is_some_and(|it| it.attempt.is_some()));
            world.wait("1s").pass_jobs();
        }
        world.reboot();
        world.seen.ports.clear();
        world.jobs.clear();
        let story = world.work(20).story();
        let (before, _) = story.split_once(&format!("run {hook}")).unwrap();
        assert!(
            before.contains("start (update 2)") && story.contains("rev2 in slot B is validated"),
            "{story}"
        );
    }
}

#[test]
fn a_mebibyte_short_means_stop_and_switch() {
    assert!(
        installed("min_interval = 0", 1405)
            .update()
            .work(12)
            .story()
            .contains("stop and switch: 1405 MiB is available")
    );
}

#[test]
fn a_guard_cannot_defer_for_ever() {
    let mut world = installed("min_interval = 0\nguard = { command = 'idle' }\nmax_defer = '1m'", 0);
    world.seen.answers.busy.insert(name("web"), true);
    assert_snapshot!(world.update().work(12).story());
}

#[test]
fn a_poll_changes_no_state_and_one_that_a_reboot_ends_is_no_failure() {
    let mut world = World::new("[service.web]\ncommand = 'x'\nupdate = { source = 'app', poll = '1h' }");
    let polls = |world: &World| {
        Vec::from_iter(world.jobs.iter().filter(|(_, it)| matches!(it, Work::Poll { .. })).map(|(id, _)| *id))
    };
    let [first] = polls(world.tick())[..] else { panic!("it does not poll") };
    assert!(!world.plan(|planner| planner.recover(&crate::plan::Scope::All)).1.linger);
    world.jobs.clear();
    world.reboot();
    world.wait("1s").tick();
    let [second] = polls(&world)[..] else { panic!("it does not poll again") };
    assert!(first != second && world.state.incidents.list.is_empty());

    let answer = |world: &mut World| {
        let id = polls(world)[0];
        world.finish_jobs(0, "");
        world
            .seen
            .results
            .insert(id, Output::answering(JobAnswer::Polled { newest: "rev".into(), download: None }));
        world.ticks(2, "1s");
    };
    answer(&mut world);
    let before = world.state.features.clone();
    let serial = world.state.serial;
    answer(world.wait("1h").tick());
    assert_eq!((&world.state.features, world.state.serial), (&before, serial));
}

#[test]
fn an_on_switch_that_a_reboot_cuts_short_is_run_again_and_pages_nobody() {
    let mut world = installed("on_switch = 'point'", 1406);
    world.state.features.deployments.get_mut(&name("web")).unwrap().proxy_port = Some(9);
    assert!(world.tick().story().contains("run on_switch"));
    world.reboot();
    world.seen.ports.clear();
    world.jobs.clear();
    let story = world.work(3).story();
    assert_eq!(story.matches("run on_switch").count(), 1, "{story}");
    assert!(!story.contains("another port"), "{story}");
}
