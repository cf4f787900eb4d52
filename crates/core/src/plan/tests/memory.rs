use insta::assert_snapshot;

use super::overlaps::assert_tells;
use super::world::{World, name};
use crate::model::command::Output;
use crate::model::job::{JobAnswer, Work};
use crate::model::observation::HostMemory;
use crate::model::profile::{LeakVerdict, ProfilePhase, Results, Site};
use crate::model::size::Size;
use crate::plan::commands::StartProfile;

impl World {
    /// Ticks every 10 s. Each instance starts at `base` MiB and grows by `rate` a minute.
    fn leak(&mut self, minutes: usize, base: u64, rate: u64, verdict: Option<LeakVerdict>) -> &mut World {
        self.leak_for_ticks(minutes * 6, base, rate, verdict)
    }

    fn leak_for_ticks(
        &mut self,
        ticks: usize,
        base: u64,
        rate: u64,
        verdict: Option<LeakVerdict>,
    ) -> &mut World {
        for _ in 0..ticks {
            let now = self.state.clock.at;
            for instance in self.state.copies.values().filter_map(|record| record.instance()) {
                let level = Size::mib(base + (now - instance.started).as_millis() * rate / 60_000);
                self.seen.families.entry(instance.id).and_modify(|family| family.resident = level);
            }
            let reports: Vec<_> = self.jobs.iter().filter(|(_, work)| matches!(work, Work::Profile { profile, .. } if profile.phase == ProfilePhase::Report)).map(|(id, _)| *id).collect();
            self.pass_jobs();
            let sites =
                vec![Site { file: "app.py".into(), line: Some(7), function: None, bytes: Size::mib(rate) }];
            self.seen.results.extend(reports.into_iter().map(|id| {
                (
                    id,
                    Output::answering(JobAnswer::Profiled(Results {
                        verdict,
                        sites: sites.clone(),
                        ..Results::default()
                    })),
                )
            }));
            self.tick().wait("10s");
        }
        self
    }
}

fn web(memory: &str) -> World {
    World::new(&format!("[service.web]\ncommand = 'x'\nmax_restarts = 2\n[service.web.memory]\n{memory}"))
}

#[test]
fn a_limit_must_be_exceeded_for_a_while_and_repeats_use_up_the_budget() {
    let mut world = web("max = '100M'\ncooldown = '1m'");
    assert_snapshot!(world.leak(4, 200, 0, None).story());
}

#[test]
fn a_limit_of_the_main_process_leaves_its_workers_out() {
    for (main, restarted) in [(90, false), (110, true)] {
        let mut world = web("max = '100M'\nmax_of = 'main'");
        world.tick().seen.families.values_mut().for_each(|it| it.leader_resident = Size::mib(main));
        assert_eq!(world.leak(1, 500, 0, None).story().contains("and max is"), restarted);
    }
}

#[test]
fn a_low_host_restarts_only_the_service_that_is_the_cause() {
    for (used, restarted) in [(400, false), (600, true)] {
        let mut world = web("");
        world.seen.answers.host_memory =
            Some(Some(HostMemory { total: Size::mib(8192), available: Size::mib(400) }));
        assert_eq!(world.leak(1, used, 0, None).story().contains("its largest user"), restarted);
    }
}

#[test]
fn a_suspicion_is_profiled_confirmed_paged_once_and_cleared_when_it_stops() {
    let mut world = web("max = '4G'\nprofiler = 'tracemalloc'");
    world.leak(60, 100, 50, Some(LeakVerdict::Leak)).leak(40, 100, 0, None);
    assert_snapshot!(world.story());
}

#[test]
fn a_profile_that_finds_nothing_closes_the_incident_and_the_breaker_ends_the_profiling() {
    let story = web("profiler = 'node'\nprofile_cooldown = 0\nmax_profiles = 2")
        .leak(70, 100, 50, Some(LeakVerdict::NoLeak))
        .story();
    assert_eq!(
        ["no_leak", "closed", "Not profiled", "needs a person"].map(|text| story.matches(text).count()),
        [2, 2, 1, 1]
    );
}

#[test]
fn no_profile_begins_while_the_guard_says_busy() {
    let mut world = web("profiler = 'node'\n[service.web.guard]\ncommand = 'idle'");
    world.seen.answers.busy.insert(name("web"), true);
    assert!(
        world.leak(20, 100, 50, None).state.features.profiles.is_empty()
            && world.state.incidents.list.len() == 1
    );
    world.seen.answers.busy.clear();
    assert_eq!(world.leak(1, 100, 50, None).state.features.profiles.len(), 1);
}

#[test]
fn on_leak_restarts_or_stops() {
    let story = web("on_leak = 'restart'").leak(30, 100, 50, None).story();
    assert_eq!((story.matches("start (it uses").count(), story.contains("needs a person")), (2, false));
    let mut world = web("on_leak = 'stop'");
    assert!(
        world.leak(30, 100, 50, None).instance("web").is_none() && world.story().contains("needs a person")
    );
}

#[test]
fn a_release_that_settles_well_above_the_previous_one_is_rolled_back() {
    for (level, rolled_back) in [(500, false), (700, true)] {
        let mut world = web("on_leak = 'rollback'\n[service.web.update]\nsource = 'app'");
        world.update().leak(12, 400, 0, None).update().leak(12, level, 0, None);
        assert_eq!(world.story().contains("rolled back to rev1"), rolled_back);
    }
}

#[test]
fn a_leaking_release_is_rolled_back_once_with_one_page() {
    let mut world = web("on_leak = 'rollback'\n[service.web.update]\nsource = 'app'\nmin_interval = 0");
    world.update().work(12).update().work(12).story();
    let has_begun = |world: &World| world.state.deployment(&name("web")).unwrap().attempt.is_some();
    assert!((0..600).any(|_| has_begun(world.leak_for_ticks(1, 100, 100, None))));
    let story = world.work(12).story();
    assert_eq!(
        (story.matches("needs a person").count(), story.matches("rolled back to").count()),
        (1, 1),
        "{story}"
    );
}

#[test]
fn the_page_about_a_stop_for_a_leak_outlasts_a_profile_that_an_edit_has_outdated() {
    let memory = "on_leak = 'stop'\nprofiler = 'node'\nmax_profiles = 0";
    let (mut rehearsal, mut world) = (web(memory), web(memory));
    let before =
        (0..200).position(|_| rehearsal.leak_for_ticks(1, 100, 50, None).instance("web").is_none()).unwrap();
    world
        .leak_for_ticks(before, 100, 50, None)
        .ask(&StartProfile { service: None, request: Default::default() })
        .tick();
    let setup = std::mem::take(&mut world.jobs);
    world.leak_for_ticks(1, 100, 50, None).jobs = setup;
    world.edit(&format!("[service.web]\ncommand = 'y'\n[service.web.memory]\n{memory}"));
    assert_tells(&world.work(3).story(), &["needs a person", "profile 1: inconclusive"], &["closed"]);
}

#[test]
fn whatever_page_a_leak_ends_in_names_the_line_that_the_profiler_has_found() {
    for settings in [
        "on_leak = 'alert'",
        "on_leak = 'stop'",
        "on_leak = 'rollback'\n[service.web.update]\nsource = 'a'\nmin_interval = 0",
    ] {
        let mut world =
            web(&format!("profiler = 'node'\n{settings}\n[alert.ops]\nkind = 'command'\ncommand = 'page'"));
        if settings.contains("update") {
            world.update().work(9).update().work(9);
        }
        world.leak(60, 100, 100, Some(LeakVerdict::Leak));
        let page = &world.state.outbox.channels["ops"].notices[0].incident;
        assert!(page.latest.detail.contains("at app.py:7"), "{settings}: {page:?}");
    }
}
