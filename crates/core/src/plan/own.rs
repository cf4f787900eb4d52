//! Incidents about tickwarden itself: its config and its state.

use std::collections::BTreeSet;
use std::path::Path;

use super::Planner;
use crate::model::event::{Event, EventKind};
use crate::model::finding::{Fault, Kind};
use crate::model::history::History;
use crate::model::incident::{FollowUp, Remedy, Summary, Topic};
use crate::model::name::Name;
use crate::model::time::Stamp;

impl Planner<'_> {
    /// Books whether the config file is usable. Returns whether this error is news.
    pub fn config_is(&mut self, error: Option<&str>) -> bool {
        let (own, topic) = (Name::tickwarden(), Topic::Config);
        let Some(error) = error else {
            self.close_by(&own, &topic, Remedy::ConfigChange);
            return false;
        };
        let fault = Fault::new(Kind::ConfigInvalid, error);
        self.find(&own, fault.clone());
        if self.incident(&own, &topic).is_some_and(|incident| incident.latest == fault) {
            return false;
        }
        self.open(&own, topic.clone(), fault.clone());
        self.emit_on(&own, &topic, EventKind::Finding(fault));
        let headline = "the config is broken; the last good one stays in force".to_owned();
        self.page(&own, &topic, headline, "doctor".into(), FollowUp::Resolve);
        true
    }

    /// A rename or a deploy has moved the config. That alone is no reason to restart anything.
    pub fn config_has_moved(&mut self, old: &Path) {
        let folder = old.parent().unwrap_or(old);
        for context in self.contexts() {
            self.follow_move(context, folder);
        }
        let to = self.config.places.config.clone();
        self.emit(&Name::tickwarden(), EventKind::ConfigMoved { from: old.to_owned(), to });
    }

    /// Books a damaged state file. A person is needed only if the copy did not make up for it.
    pub fn state_was_damaged(&mut self, damage: &str, restored: bool) {
        let (own, topic) = (Name::tickwarden(), Topic::Storage);
        let outcome = match restored {
            true => "it was set aside, and restored from its copy",
            false => {
                "running services are found again, but stops, pauses and budgets are lost; if the whole directory went, run `tickwarden install` again"
            }
        };
        let fault = Fault::new(Kind::StateDamaged, format!("{damage}; {outcome}"));
        self.open(&own, topic.clone(), fault.clone());
        self.emit_on(&own, &topic, EventKind::Finding(fault.clone()));
        self.find(&own, fault);
        if !restored {
            self.page(&own, &topic, "the stored state was lost".into(), "status".into(), FollowUp::Nothing);
        }
        self.close_by(&own, &topic, Remedy::StateRecovery);
    }

    /// A new state goes on from where the journal ends, and closes what a lost one left open.
    pub fn resume_after(&mut self, history: &History) {
        *self.state.edit().last_incident = history.last_id();
        let at = self.now.wall;
        for open in history.incidents.values().filter(|incident| incident.closed_at.is_none()) {
            let summary =
                Summary { closed_at: Some(at), healed_by: Some(Remedy::StateRecovery), ..open.clone() };
            let what = EventKind::IncidentClosed { summary };
            self.plan.events.push(Event { at, subject: open.subject.clone(), incident: Some(open.id), what });
        }
    }

    /// Books, now that it can be written, a time in which the state could not be.
    pub fn distress_is_over(&mut self, since: Stamp, cause: &str, told: BTreeSet<Name>) {
        let (own, topic) = (Name::tickwarden(), Topic::Storage);
        self.open(&own, topic.clone(), Fault::new(Kind::StateUnwritable, cause)).opened = since;
        self.page(&own, &topic, cause.to_owned(), "doctor".into(), FollowUp::Resolve);
        if let Some(escalation) =
            self.incident(&own, &topic).and_then(|incident| incident.escalation.as_mut())
        {
            escalation.told = told;
        }
        self.close(&own, &topic);
    }
}
