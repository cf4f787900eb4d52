//! `restart_at`: a planned restart at a time of day. One that has to wait stays due, and happens once.

use super::{Asker, Want};
use crate::config::context::ServiceContext;
use crate::model::daily::DailyRestart;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::time::{Moment, Span};
use crate::plan::Planner;

/// A restart that is further off than this was worked out before the clock was set back.
const FURTHEST: Span = Span::hours(49);

impl Planner<'_> {
    pub(in crate::plan) fn restart_daily(&mut self, context: ServiceContext<'_>) {
        let (name, times) = (context.name, &*context.service.restart_at);
        let (now, planned) = (self.now.wall, self.record(name).daily_restart.as_deref());
        let due = match planned {
            None if times.is_empty() => return,
            Some(daily) if daily.times == times && Span::between(now, daily.at) <= FURTHEST => daily.at,
            _ => return self.plan_next_daily(context),
        };
        if due <= now && self.is_ready_for_planned_restart(context, Asker::Daily) {
            self.plan_next_daily(context);
            let _ = self.request_change(name, Asker::Daily, Want::Restart, Reason::Daily);
        }
    }

    fn plan_next_daily(&mut self, context: ServiceContext<'_>) {
        let next = DailyRestart::after(
            self.now.wall,
            &context.service.restart_at,
            self.seen.zone.as_ref().unwrap_or(&jiff::tz::TimeZone::UTC),
        );
        self.state.service_mut(context.name).daily_restart = next.map(Box::new);
    }

    /// A task that is done runs again, and one that is still running is left to finish.
    pub(in crate::plan) fn is_ready_for_planned_restart(
        &mut self,
        context: ServiceContext<'_>,
        asker: Asker,
    ) -> bool {
        let name = context.name;
        let has_something_to_restart = match self.record(name).run.clone() {
            Run::Running(instance) => {
                !context.service.task && self.is_alive(&instance) && instance.spec == context.spec()
            }
            Run::Exited { .. } => context.service.task,
            _ => false,
        };
        has_something_to_restart
            && self.may(name, asker).is_ok()
            && !self.awaits_build(context)
            && !self.is_irreplaceable(name)
            && self.missing_dependency(name).is_none()
            && !self
                .config
                .with_siblings(name)
                .iter()
                .any(|other| other != name && self.is_on_its_way_up(other))
            && self.is_busy(context) == Some(false)
    }

    /// Copies take turns, so that one is always serving.
    fn is_on_its_way_up(&self, name: &Name) -> bool {
        match self.state.services.get(name).map(|record| &record.run) {
            Some(Run::Due { reason, .. } | Run::Preflight { reason, .. }) => {
                matches!(reason, Reason::Daily | Reason::Rebuilt) && !self.is_paused(name)
            }
            Some(Run::Running(instance)) => {
                instance.ready.is_none() || self.seen.newborn.contains(&instance.id)
            }
            _ => false,
        }
    }

    /// When the next daily restart of a service falls due.
    pub(in crate::plan) fn daily_deadline(&self, name: &Name) -> Option<Moment> {
        let daily = self.state.services.get(name)?.daily_restart.as_ref()?;
        Some(self.now.at + Span::between(self.now.wall, daily.at))
    }
}
