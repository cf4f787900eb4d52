//! "Cannot tell": it starts, signals and closes nothing, and a person is told if it lasts.

use super::Planner;
use crate::config::context::ServiceContext;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Topic};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::time::Span;

/// The wait before something is tried again that tickwarden had no descriptors, processes or memory for.
pub(super) const SHORTAGE_PAUSE: Span = Span::secs(2);

pub(super) fn lost_release() -> Fault {
    Fault::new(Kind::ReleaseLost, "it has no release on disk, so it cannot be started again")
}

impl Planner<'_> {
    /// Reports that a subject cannot be judged, and returns for how long that has been so.
    pub(super) fn blind_for(&mut self, subject: &Name, fault: Fault) -> Span {
        let now = self.now.at;
        if let Some(open) = self.incident(subject, &Topic::Blind).filter(|it| it.latest.kind != fault.kind) {
            open.latest = fault.clone();
        }
        self.raise(subject, Topic::Blind, fault);
        self.incident(subject, &Topic::Blind).map(|incident| incident.downtime(now)).unwrap_or_default()
    }

    /// A person is told after as long as the service's restarts would have taken to run out.
    pub(super) fn cannot_tell(&mut self, context: ServiceContext<'_>, cause: &str) {
        let (name, fault) = (context.name, Fault::new(Kind::CannotTell, format!("cannot tell: {cause}")));
        if self.blind_for(name, fault) >= context.service.budget().patience() {
            let headline = match self.state.instance(name) {
                Some(_) => format!("tickwarden cannot tell whether {name} is well"),
                None => format!("tickwarden cannot start {name} for now"),
            };
            self.page(name, &Topic::Blind, headline, "doctor".into(), FollowUp::Remind);
        }
    }

    /// Whether a service that runs from a release has none on disk, so that a stop would be for good.
    pub(super) fn has_lost_release(&self, context: ServiceContext<'_>) -> bool {
        context.lacks_release() || self.seen.missing_releases.contains(context.name)
    }

    /// Whether a service runs, and could not be started again.
    pub(super) fn is_irreplaceable(&self, name: &Name) -> bool {
        self.state.instance(name).is_some_and(|instance| self.is_alive(instance))
            && self.context(name).is_some_and(|context| self.has_lost_release(context))
    }

    pub(super) fn report_lost_release(&mut self, context: ServiceContext<'_>) {
        let name = context.name;
        self.raise(name, Topic::Release, lost_release());
        let headline = match self.state.instance(name) {
            Some(_) => format!("{name} is left running, but its release is gone"),
            None => format!("{name} is down, and its release is gone"),
        };
        self.page(name, &Topic::Release, headline, format!("update start {name} --now"), FollowUp::Remind);
    }

    /// Keeps an incident open while a service that has been running has no release. One that has yet
    /// to get its first is no emergency.
    pub(super) fn watch_release(&mut self, context: ServiceContext<'_>) {
        let name = context.name;
        if context.service.update.is_none() || !self.has_lost_release(context) {
            return self.close(name, &Topic::Release);
        }
        let has_failed = matches!(
            self.state.services.get(name).map(|record| &record.run),
            Some(Run::Due { reason: Reason::Failure(_), .. })
        );
        if !context.lacks_release() || has_failed || self.incident(name, &Topic::Release).is_some() {
            self.report_lost_release(context);
        }
    }
}
