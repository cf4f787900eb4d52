//! Carries out a command from the command line, HTTP or MCP, and sees it through by ticking quickly for its services.
//!
//! It decides nothing, and has no powers of its own. If it is killed, the timer's ticks carry on from the same state.

use anyhow::Result;

use crate::config::Config;
use crate::engine::look::Probing;
use crate::engine::session::{Caller, Report, Session, WhenUnwritable};
use crate::engine::{alerts, tick, waiting};
use crate::model::time::Span;
use crate::plan::commands::{self, Command, Others, Sequel};
use crate::plan::{Overview, Scope};
use crate::store::follow::Follower;
use crate::workspace::Workspace;

/// The pause between rounds. The lock is free meanwhile.
const PAUSE: Span = Span::millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attendance {
    /// Stay until there is an outcome.
    Stay,
    /// Record the request, and leave it to the ticks.
    Detach,
}

pub struct Answer<C: Command> {
    pub ticket: C::Ticket,
    /// `None` if the command has not stayed for it. A dry run looks once, and may have none.
    pub outcome: Option<C::Outcome>,
    pub report: Report,
}

impl<C: Command> Answer<C> {
    pub fn accepted(self) -> (C::Ticket, Report) {
        (self.ticket, self.report)
    }
}

pub fn run<C: Command>(
    workspace: &Workspace,
    caller: Caller<'_>,
    command: &C,
    attendance: Attendance,
) -> Result<Answer<C>> {
    let when_unwritable = if command.is_urgent() { WhenUnwritable::UseSpare } else { caller.when_unwritable };
    Session::on_newest_config(workspace, Caller { when_unwritable, ..caller }, |mut session| {
        let Some(submission) = session.plan_until_answered(|planner| commands::submit(planner, command))?
        else {
            return Ok(None);
        };
        let (mut ticket, sequel) = submission?;
        if !session.acts() {
            session.plan_until_answered(|planner| command.preview(planner))?;
        }
        let mut outcome_in = |session: &Session<'_>| {
            command.outcome(
                &mut ticket,
                &Overview::of(&session.workspace.config, &session.state, &session.volatile),
            )
        };
        let (outcome, report) = match (sequel, attendance) {
            (Sequel::Nothing, _) => (outcome_in(&session), session.finish()?),
            (Sequel::Wakeup, _) | (_, Attendance::Detach) => (None, session.hand_over()?),
            (Sequel::Delivery, Attendance::Stay) => (None, alerts::deliver(session)?),
            (Sequel::Rounds { copies, needs_probes, others }, Attendance::Stay) => {
                let scope = Scope::around(&session.workspace.config, &session.state, &copies);
                Rounds { scope, probing: if needs_probes { Probing::Paced } else { Probing::None }, others }
                    .until(session, &mut outcome_in)?
            }
        };
        Ok(Some(Answer { ticket, outcome, report }))
    })
}

struct Rounds {
    scope: Scope,
    probing: Probing,
    others: Others,
}

impl Rounds {
    /// Goes on from `session` until there is an outcome.
    fn until<T>(
        mut self,
        mut session: Session<'_>,
        outcome_in: &mut dyn FnMut(&Session<'_>) -> Option<T>,
    ) -> Result<(Option<T>, Report)> {
        let (first, caller, acts, mut report) =
            (session.workspace, session.caller, session.acts(), Report::default());
        let mut round = |rounds: &Rounds, session: &mut Session<'_>| {
            rounds.round(session).map(|()| outcome_in(session).filter(|_| !session.is_outdated))
        };
        session.watched = Some(self.scope.clone());
        let mut outcome = round(&self, &mut session)?;
        let mut journal = Follower::new(first.store.journal_file());
        let mut latest = self.close(session)?;
        while outcome.is_none() && acts {
            (caller.pause)(PAUSE);
            let workspace = first.reopen()?;
            let mut session = Session::open(&workspace, caller)?;
            self.follow_edit(&first.config, &session);
            // Ticks and wake-ups take steps too, and those belong in the story.
            session.watched = Some(self.scope.clone());
            let mut entries = waiting::entries(&mut journal);
            entries.retain(|entry| !latest.events.contains(entry));
            session.hear_of(entries);
            outcome = round(&self, &mut session)?;
            journal = Follower::new(workspace.store.journal_file());
            report.absorb(std::mem::replace(&mut latest, self.close(session)?));
        }
        report.absorb(latest);
        Ok((outcome, report))
    }

    /// An edit may have renamed the command's copies, or added some to its work.
    fn follow_edit(&mut self, first: &Config, session: &Session<'_>) {
        let (config, state) = (&session.workspace.config, &session.state);
        let mut new = config.services.keys().filter(|it| !first.services.contains_key(*it)).peekable();
        if new.peek().is_some() {
            let now = Overview::of(config, state, &session.volatile);
            self.scope.extend(config, state, new.filter(|it| now.is_at_work(it)));
        }
    }

    fn round(&self, session: &mut Session<'_>) -> Result<()> {
        let (now, interval) = (session.now().at, session.workspace.config.interval);
        let is_overdue = session.volatile.last_tick.is_some_and(|last| now - last.at >= interval);
        if self.others == Others::Supervised
            && is_overdue
            && session.acts()
            && session.workspace.store.running_tick().is_none()
        {
            tick::supervise(session)
        } else {
            session.reconcile(&self.scope, self.probing)
        }
    }

    fn close(&self, session: Session<'_>) -> Result<Report> {
        if self.others == Others::LeftAlone {
            return session.finish();
        }
        // The timer's ticks may be giving way to us, just when the public files matter most.
        let (workspace, caller) = (session.workspace, session.caller);
        let is_news = !session.report.events.is_empty()
            || session.volatile.last_tick.is_some_and(|it| it.at >= session.opened);
        alerts::deliver(session)
            .and_then(|report| if is_news { tick::exported(workspace, caller, report) } else { Ok(report) })
    }
}
