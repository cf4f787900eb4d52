//! Sees slow work through in the foreground, by ticking quickly for one service.
//!
//! It has no powers of its own. If it is killed, the timer's ticks carry on from the same state.

use anyhow::Result;

use crate::engine::alerts;
use crate::engine::reconcile::Probing;
use crate::engine::session::{Caller, Report, Session};
use crate::engine::tick;
use crate::engine::waiting;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::os::clock;
use crate::plan::Scope;
use crate::store::follow::Follower;
use crate::workspace::Workspace;

/// The pause between looks. The lock is free meanwhile.
const PAUSE: Span = Span::millis(100);

/// What becomes of the services outside the scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Others {
    LeftAlone,
    /// They get a whole tick whenever one is overdue: the timer's own may have given way to us.
    Supervised,
}

pub struct Drive<'a> {
    pub scope: Scope,
    pub probing: Probing,
    pub others: Others,
    pub caller: Caller<'a>,
}

impl<'a> Drive<'a> {
    /// For the named services and those that they concern, with their probes.
    pub fn around(session: &Session<'a>, names: &[Name], others: Others) -> Drive<'a> {
        let scope = Scope::around(&session.workspace.config, &session.state, names);
        Drive { scope, probing: Probing::Paced, others, caller: session.caller }
    }

    /// Goes on from `session` until `done` has an answer. A dry run looks once, and may have none.
    /// Every state that is waited in has a deadline in the planner, so this needs none.
    pub fn until<T>(
        &self,
        mut session: Session<'_>,
        mut done: impl FnMut(&Session<'_>) -> Option<T>,
    ) -> Result<(Option<T>, Report)> {
        let (first, mut report) = (session.workspace, Report::default());
        session.watched = Some(self.scope.clone());
        let (mut answer, acts) = (self.round(&mut session, &mut done)?, session.acts());
        let mut journal = Follower::new(first.store.journal_file());
        let mut latest = self.close(session)?;
        while answer.is_none() && acts {
            clock::sleep(PAUSE);
            // Acting on an old config would undo what ticks have done for the new one.
            let workspace: Workspace = first.reopen()?;
            let mut session = Session::open(&workspace, self.caller)?;
            // Ticks and wake-ups take steps too, and those belong in the story.
            session.watched = Some(self.scope.clone());
            let mut entries = waiting::entries(&mut journal);
            entries.retain(|entry| !latest.events.contains(entry));
            session.hear_of(entries);
            answer = self.round(&mut session, &mut done)?;
            journal = Follower::new(workspace.store.journal_file());
            report.absorb(std::mem::replace(&mut latest, self.close(session)?));
        }
        report.absorb(latest);
        Ok((answer, report))
    }

    fn round<T>(
        &self,
        session: &mut Session<'_>,
        done: &mut impl FnMut(&Session<'_>) -> Option<T>,
    ) -> Result<Option<T>> {
        let (now, interval) = (session.now().at, session.workspace.config.interval);
        let overdue = session.volatile.last_tick.is_some_and(|last| now - last.at >= interval);
        if self.others == Others::Supervised
            && overdue
            && session.acts()
            && session.workspace.store.running_tick().is_none()
        {
            tick::supervise(session)?;
        } else {
            session.reconcile(&self.scope, self.probing)?;
        }
        Ok(done(session))
    }

    fn close(&self, session: Session<'_>) -> Result<Report> {
        match self.others {
            Others::Supervised => {
                // The timer's ticks may be giving way to us, just when the public files matter most.
                let workspace = session.workspace;
                let is_news = !session.report.events.is_empty()
                    || session.volatile.last_tick.is_some_and(|it| it.at >= session.opened);
                alerts::deliver(session)
                    .map(|report| if is_news { tick::exported(workspace, report) } else { report })
            }
            Others::LeftAlone => session.finish(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attendance {
    /// Stay until the attempt ends, or has to wait for somebody or for later.
    Drive,
    /// Record the request, and leave it to the ticks.
    Detach,
}
