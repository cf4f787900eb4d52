//! Tests features where they overlap, which no list of stories can cover.
//!
//! A seed decides a config and everything that happens to it, so a failure repeats exactly. The judge in `crates/judge`
//! sees each plan before it is carried out. `SEED` is the first seed, `SCENARIOS` how many are run, and `STORY_LINES` how
//! much of a failure's journal is shown. A seed that has found a fault becomes a story in `overlaps.rs`, since any change
//! to the dice gives it another scenario.

mod configs;
mod faults;
mod host;
mod operator;
mod wakeups;
mod witness;

use tickwarden_judge::{Happening, Verdict};

use self::host::Host;
use self::operator::Operator;
use super::dice::setting;
use crate::model::entry::{Entry, Origin};
use crate::model::state::State;
use crate::model::time::Span;
use crate::plan::{Overview, Plan, Scope, commands};
use crate::stored;

const TICKS_WITH_FAULTS: usize = 60;
const MOST_CALM_TICKS: usize = 200;

fn require(holds: bool, broken: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(broken()) }
}

/// The next command knows only what is read back.
fn require_storable(state: &State) -> Verdict {
    let bytes = stored::encode(state).unwrap();
    require(stored::decode(&bytes).is_ok_and(|read| read.state == *state), || {
        format!("this is not read back as it was: {}", String::from_utf8_lossy(&bytes))
    })
}

fn run(host: &mut Host) -> Verdict {
    let mut operator = Operator::default();
    install(host, &mut operator)?;
    let (has_timer, mut last) = (host.dice.one_in(2), Plan::default());
    for _ in 0..TICKS_WITH_FAULTS {
        for _ in 0..host.dice.below(3) {
            let copy = host.dice.pick(&host.setup.present_copies());
            if host.dice.below(5) < 2 { faults::strike(host, copy)? } else { operator.act(host, copy)? }
        }
        faults::end_some_jobs(host)?;
        if has_timer {
            wakeups::between_ticks(host, last)?;
        }
        let pause = host.dice.pick(&[1, 10, 10, 10, 60]);
        last = tick(host, Span::secs(pause))?;
        if host.dice.one_in(8) {
            require_storable(&host.world.state)?;
        }
    }
    faults::cease(host)?;
    operator.resume_all(host)?;
    settle(host, &mut operator)?;
    for entry in host.world.events.iter().map(|(_, event)| Entry::new(event.clone(), Origin::Tick)) {
        let line = serde_json::to_string(&entry).unwrap();
        require(serde_json::from_str(&line).is_ok_and(|read: Entry| read == entry), || {
            format!("this is not read back as it was: {line}")
        })?;
    }
    Ok(())
}

/// Gives each service its first release, in start order.
fn install(host: &mut Host, operator: &mut Operator) -> Verdict {
    for program in 0..host.setup.services.len() {
        tick(host, Span::secs(10))?;
        operator.update(host, host.setup.copies(program)[0], Default::default())?;
        for _ in 0..14 {
            if host.world.state.attempts().next().is_some() {
                faults::end_all_jobs(host)?;
                tick(host, Span::secs(10))?;
            }
        }
    }
    Ok(())
}

/// Ticks until the judge has found all at rest three times in a row, and no command would still be waiting.
fn settle(host: &mut Host, operator: &mut Operator) -> Verdict {
    let (mut calm, mut verdict) = (0, Ok(()));
    for _ in 0..MOST_CALM_TICKS {
        faults::end_all_jobs(host)?;
        tick(host, Span::secs(20))?;
        let now = Overview::of(&host.world.config, &host.world.state, &host.world.volatile);
        operator.waits.retain_mut(|(_, has_outcome)| !has_outcome(&now));
        verdict = host.judge.check_settled().and(
            operator
                .waits
                .first()
                .map_or(Ok(()), |(command, _)| Err(format!("{command} never has an outcome"))),
        );
        calm = if verdict.is_ok() { calm + 1 } else { 0 };
        if calm == 3 {
            break;
        }
    }
    verdict
}

/// Returns its last plan.
fn tick(host: &mut Host, pause: Span) -> Result<Plan, String> {
    host.let_time_pass(pause)?;
    host.judge.see(Happening::Probed)?;
    let Some(last) = run_until_at_rest(host, &Scope::All)? else { return Ok(Plan::default()) };

    host.world.volatile.last_tick = Some(host.world.state.clock);
    host.judge.see(Happening::TickEnded)?;
    if host.dice.one_in(2) {
        host.world.plan(|planner| commands::root_has_ticked(planner, "tickwarden".as_ref()));
    }
    Ok(last)
}

/// Returns the last plan, or `None` if the command was killed.
fn run_until_at_rest(host: &mut Host, scope: &Scope) -> Result<Option<Plan>, String> {
    host.judge.see(Happening::Tick)?;
    for _ in 0..100 {
        host.look();
        let (before, was_to_be_killed) = (host.world.state.clone(), host.kill_next);
        let mut plan = host.world.plan(|planner| planner.recover(scope)).1;
        let last =
            Plan { wake_at: plan.wake_at, probes: std::mem::take(&mut plan.probes), ..Plan::default() };
        let has_asked = !plan.questions.is_empty();
        let acted = host.carry_out(plan)?;
        host.world.end_round(has_asked);
        if was_to_be_killed && !host.kill_next {
            return Ok(None);
        }
        if !acted && host.world.state == before {
            host.world.plan(|planner| planner.alerts().queue_alerts());
            return Ok(Some(last));
        }
    }
    Err("the planner does not come to rest".into())
}

#[test]
fn no_overlap_breaks_a_rule() {
    let (first, count, threads) = (
        setting("SEED", 0),
        setting("SCENARIOS", 300),
        std::thread::available_parallelism().map_or(1, usize::from),
    );
    let broken_rule = |seed: u64| run(&mut Host::new(seed)).err().map(|rule| (seed, rule));
    let mut failures: Vec<_> = std::thread::scope(|scope| {
        let share = |offset: usize| {
            scope.spawn(move || {
                Vec::from_iter((first..first + count).skip(offset).step_by(threads).filter_map(broken_rule))
            })
        };
        Vec::from_iter((0..threads).map(share)).into_iter().flat_map(|it| it.join().unwrap()).collect()
    });
    failures.sort();
    let Some(&(seed, _)) = failures.first() else { return };
    let mut host = Host::new(seed);
    let _ = run(&mut host);
    println!("{}", serde_json::json!([&host.world.state, &host.world.volatile]));
    let story = host.world.story();
    let lines = Vec::from_iter(story.lines());
    let end = &lines[lines.len().saturating_sub(setting("STORY_LINES", 60) as usize)..];
    let list = Vec::from_iter(failures.iter().map(|(seed, rule)| format!("SEED={seed}: {rule}")));
    panic!("{}\n{}\n{}", host.setup.text(), end.join("\n"), list.join("\n"));
}
