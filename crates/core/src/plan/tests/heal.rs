use insta::assert_snapshot;

use super::world::{World, name};
use crate::model::change::Undo;
use crate::model::command::Output;
use crate::model::copy::Run;
use crate::model::heal::{FixState, HealJob, HealStep, Patch, Progress};
use crate::model::job::{JobAnswer, Work};
use crate::plan::commands::AnnounceChange;

fn service(name: &str, repo: &str) -> String {
    format!(
        "[service.{name}]\ncommand = 'x'\ngit = {{ repo = '{repo}' }}\nheal = {{ diagnose = 'ask', fix = 'fix', gate = 'test' }}\n"
    )
}

/// The answer of a step that has done its thing.
pub fn success(order: &HealJob) -> Progress {
    let step = order.step;
    let patch = |guilty| Patch { head: "h".into(), before: "b".into(), after: "a".into(), guilty };
    let fix = match step {
        HealStep::Fix => Some(FixState::Ready(patch(None))),
        HealStep::Bisect => Some(FixState::Ready(patch(Some("g".into())))),
        HealStep::ApplyFix | HealStep::RevertCommit => Some(FixState::Applied { commit: "c".into() }),
        _ => None,
    };
    let is_reverting = matches!(step, HealStep::Stash | HealStep::Revert);
    Progress {
        summary: "done".into(),
        changed: step.is_live(),
        fix,
        undo: is_reverting.then(|| Undo::Revert { commit: Some("r".into()), stash: None }),
        way_back: Vec::from_iter((step == HealStep::Undo).then(|| "the edit: git apply".into())),
        outdated: order.running.keys().cloned().collect(),
        ..Progress::default()
    }
}

impl World {
    /// Every step does its thing, and none of it helps: the services crash before each tick.
    fn struggle(&mut self, services: &[&str], ticks: usize, pace: &str) -> &mut World {
        for _ in 0..ticks {
            for service in services {
                self.crash(service);
            }
            self.ticks(1, pace);
            for (id, work) in self.jobs.clone() {
                let Work::Heal(order) = work else { continue };
                self.finish_jobs(0, "")
                    .seen
                    .results
                    .insert(id, Output::answering(JobAnswer::Healed(success(&order))));
            }
        }
        self
    }

    fn steps(&mut self) -> Vec<String> {
        self.story().lines().filter_map(|line| Some(line.split_once("healing: try ")?.1.to_owned())).collect()
    }
}

#[test]
fn each_step_is_tried_once_with_default_settings_after_an_announced_change() {
    let mut world = World::new(&service("bot", "."));
    world.tick().ask(&AnnounceChange { service: name("bot") });
    let story = world.struggle(&["bot"], 400, "1s").story();
    assert_snapshot!(story.lines().filter(|line| !line.ends_with("status 1")).collect::<Vec<_>>().join("\n"));
}

#[test]
fn a_mode_that_does_not_escalate_and_a_long_grace_only_restart() {
    let dev = service("bot", ".").replace("command = 'x'", "mode.dev = { command = 'x', escalate = false }");
    let patient = service("bot", ".").replace("repo = '.'", "change_grace = '1h'");
    for (config, gives_up) in [(dev, false), (patient, true)] {
        let mut world = World::new(&config);
        world.tick().ask(&AnnounceChange { service: name("bot") });
        assert_eq!(world.struggle(&["bot"], 40, "10s").steps(), [""; 0]);
        assert_eq!(matches!(world.run("bot"), Run::GaveUp { .. }), gives_up);
    }
}

#[test]
fn diagnoses_are_capped_by_the_day() {
    let mut world = World::new("[service.bot]\ncommand = 'x'\nheal = { diagnose = 'ask' }");
    let mut outage = |pause| world.wait(pause).start(&["bot"]).struggle(&["bot"], 20, "10s").steps().len();
    assert_eq!(["0s", "1h", "1h", "1h", "22h"].map(&mut outage), [1, 1, 1, 0, 1]);
}

#[test]
fn a_shared_repository_has_one_repair_and_fixers_take_turns() {
    let mut world =
        World::new(&[service("a", "one"), service("b", "other/../one"), service("c", "two")].concat());
    let mut seen = std::collections::BTreeMap::new();
    for _ in 0..60 {
        for service in &["a", "b", "c"] {
            world.crash(service);
        }
        let jobs = world.ticks(1, "10s").jobs.clone();
        seen.extend(jobs.iter().filter_map(|(id, work)| {
            if let Work::Heal(order) = work { Some((*id, order.step)) } else { None }
        }));
        assert!(jobs.keys().filter(|id| seen[id] == HealStep::Fix).count() <= 1);
        world.finish_jobs(1, "");
    }
    assert_eq!(
        [HealStep::Diagnose, HealStep::Fix, HealStep::Revert]
            .map(|step| seen.values().filter(|it| **it == step).count()),
        [2; 3]
    );
}
