//! `try`, with a given clock.

use insta::assert_snapshot;

use super::heal::success;
use super::world::{World, name};
use crate::model::command::Output;
use crate::model::edit_try::{ExamineOrder, Examined, TryOrder, TryVerdict};
use crate::model::heal::Patch;
use crate::model::job::{JobAnswer, Work};
use crate::model::time::Span;
use crate::plan::commands::{HoldLength, TryEdit};

const COPIES: &str = "[service.bot]\ncommand = 'x'\ninstances = 3\ngit = {}\nmax_restarts = 1\n";

/// An edit that concerns every service of the repository.
pub fn examined(order: &ExamineOrder) -> JobAnswer {
    JobAnswer::Examined(Examined {
        patch: Patch { head: "h".into(), before: "b".into(), after: "e".into(), guilty: None },
        is_empty: false,
        concerned: order.earlier.iter().map(|it| it.copy.clone()).collect(),
    })
}

fn request(lead: &str) -> TryEdit {
    TryEdit { lead: name(lead), order: TryOrder { watch: Span::mins(1), force: false, is_named: false } }
}

impl World {
    /// Ticks, and every job succeeds.
    fn succeed(&mut self, ticks: usize) -> &mut World {
        for _ in 0..ticks {
            let jobs = self.ticks(1, "10s").jobs.clone();
            self.finish_jobs(0, "");
            for (id, work) in jobs {
                let answer = match work {
                    Work::Examine(order) => examined(&order),
                    Work::Heal(order) => JobAnswer::Healed(success(&order)),
                    _ => continue,
                };
                self.seen.results.insert(id, Output::answering(answer));
            }
        }
        self
    }

    fn verdict(&self) -> TryVerdict {
        self.state.features.tries.last().unwrap().verdict()
    }
}

/// The first copy has the edit, and is being watched.
fn watching() -> World {
    let mut world = World::new(COPIES);
    world.succeed(2).story();
    world.ask(&request("bot.0")).succeed(4);
    world
}

#[test]
fn one_copy_is_watched_before_the_others_get_the_edit() {
    let mut world = watching();
    assert_snapshot!(world.succeed(10).story());
    assert_eq!(world.verdict(), TryVerdict::Passed);
}

#[test]
fn a_crash_on_the_edit_costs_no_budget_and_leaves_the_other_copies_alone() {
    let mut world = watching();
    let others = |world: &World| ["bot.1", "bot.2"].map(|it| world.instance(it).unwrap().id);
    let before = others(&world);
    assert_snapshot!(world.crash("bot.0").succeed(6).story());
    assert_eq!((world.verdict(), others(&world)), (TryVerdict::Failed, before));
    assert_eq!(world.state.copies[&name("bot.0")].restarts.unsettled(), 0);
}

#[test]
fn a_stop_ends_it_and_a_pause_holds_it() {
    let mut stopped = watching();
    stopped.stop(&["bot"]).succeed(6);
    assert_eq!((stopped.verdict(), stopped.instance("bot.0")), (TryVerdict::Cancelled, None));

    let mut paused = watching();
    let second = paused.instance("bot.1").unwrap().id;
    paused.pause(HoldLength::UntilLifted).succeed(100);
    assert_eq!((paused.verdict(), paused.instance("bot.1").unwrap().id), (TryVerdict::Pending, second));
    assert_eq!(paused.pause(HoldLength::Lift).succeed(6).verdict(), TryVerdict::Passed);
}

#[test]
fn a_repository_has_one_try_at_a_time() {
    let refusal = watching().submit(&request("bot.0")).unwrap_err();
    assert_eq!(refusal.message, "cannot try the edit: try 1 is still under way");
}

#[test]
fn a_pause_keeps_it_from_touching_the_tree_and_from_starting_anything() {
    let mut world = watching();
    let story = world.pause(HoldLength::UntilLifted).crash("bot.0").ticks(20, "1m").story();
    assert!(world.jobs.is_empty() && world.instance("bot.0").is_none(), "{story}");
    assert_eq!(world.pause(HoldLength::Lift).succeed(6).verdict(), TryVerdict::Failed);
    assert!(world.instance("bot.0").is_some());
}
