//! `pause`, `resume` and `silence`.

use super::or_refuse;
use crate::model::copy::{CopyState, Run};
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::model::wishes::{HoldKind, Until};
use crate::plan::commands::{Command, Sequel, Submission};
use crate::plan::driver::Planner;
use crate::plan::lifecycle;
use crate::plan::lifecycle::Asker;
use crate::plan::overview::Overview;

/// Places or lifts a pause or a silence.
pub struct Hold {
    pub kind: HoldKind,
    pub length: HoldLength,
    /// None means everything.
    pub subjects: Vec<Name>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HoldLength {
    For(Span),
    UntilLifted,
    Lift,
}

impl Command for Hold {
    /// Warnings.
    type Ticket = Vec<String>;
    type Outcome = ();

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<Vec<String>> {
        let (config, &Hold { kind, length, .. }) = (planner.config, self);
        let mut subjects = config.with_copies(config.unless_all(&self.subjects));

        // A service that is removed during its pause is stopped once that is lifted.
        let mut is_held = |name: &Name| {
            length == HoldLength::Lift && planner.run(|turn| turn.wished_for().any(|it| it == name))
        };
        if let Some(name) = subjects.iter().find(|name| !config.is_subject(name) && !is_held(name)) {
            let known = Vec::from_iter(config.subjects().filter(|it| *it != Name::tickwarden()));
            return Some(Err(crate::config::unknown("service", name, &known)));
        }
        // A copy that has been dropped may be an exception to its service.
        planner.run(|turn| {
            let dropped =
                lifecycle::still_running(turn).filter(|(_, service)| self.subjects.contains(service));
            subjects.extend(
                dropped.map(|(copy, _)| copy.clone()).filter(|it| turn.wished_for().any(|own| own == it)),
            )
        });
        let (verb, adjective, lifting, how_to_lift) = match kind {
            HoldKind::Pause => ("pause", "paused", "resume", "resume"),
            HoldKind::Silence => ("silence", "silenced", "end the silence", "silence --end"),
        };
        or_refuse!(planner.run(|turn| {
            let (command, until) = match length {
                HoldLength::For(span) => (format!("{verb} for {span}"), Some(Until::Time(turn.now + span))),
                HoldLength::UntilLifted => (verb.into(), Some(Until::Lifted)),
                HoldLength::Lift if !subjects.is_empty() && turn.holds(kind).on_all(turn.now).is_some() => {
                    return Err(Problem::bad(format!("everything is {adjective}, not just these"))
                        .hint(format!("run `tickwarden {how_to_lift}`")));
                }
                HoldLength::Lift => (lifting.into(), None),
            };
            for name in subjects.iter().chain(subjects.is_empty().then_some(&Name::tickwarden())) {
                turn.emit(name, EventKind::Request { command: command.clone() });
            }
            lifecycle::place_hold(turn, kind, &subjects, until);
            Ok(())
        }));
        let warnings = planner.run(|turn| {
            let is_held = |(name, record): &(&Name, &CopyState)| {
                matches!(&record.run, Run::Due { reason, .. } if !reason.is_asked_for())
                    && turn.may(name, Asker::Upkeep).is_err()
            };
            let down = turn
                .copies()
                .iter()
                .filter(|_| kind == HoldKind::Pause && length != HoldLength::Lift)
                .filter(is_held);
            down.map(|(name, _)| {
                format!(
                    "{name} is down, and stays down until the pause ends or you run `tickwarden start {name}`"
                )
            })
            .collect()
        });
        // The wake-up also asks for one at the end of a pause that has a length.
        let needs_wakeup = kind == HoldKind::Pause && length != HoldLength::UntilLifted;
        Some(Ok((warnings, if needs_wakeup { Sequel::Wakeup } else { Sequel::Nothing })))
    }

    fn outcome(&self, _: &mut Vec<String>, _: &Overview<'_>) -> Option<()> {
        Some(())
    }

    fn is_urgent(&self) -> bool {
        true
    }
}
