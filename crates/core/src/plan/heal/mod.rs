//! The ladder: stash, diagnose, fix, revert, and only then give up.
//!
//! Each rung is tried once in an incident, and all services that share a repository share one ladder.

mod known_good;
mod rungs;

pub(super) use rungs::{fix_settings, live_timeout, progress_of};

use super::Planner;
use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::model::budget::Spent;
use crate::model::build::BuildNeed;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::git::ObjectId;
use crate::model::heal::{Code, HealAttempt};
use crate::model::incident::{FollowUp, Remedy, TimelineEntry, Topic};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::time::Moment;
use crate::plan::lifecycle::{Asker, Want};

const MOST_CRASHES: usize = 10;

/// What a service's repair is filed under: its repository, or itself if it has none.
pub fn heal_key(config: &Config, name: &Name) -> Option<String> {
    let service = config.services.get(name)?;
    let repo = service.git.as_ref().map(|git| git.repo(config).to_string_lossy().into_owned());
    repo.or_else(|| service.heal.as_ref().map(|_| name.to_string()))
}

impl Planner<'_> {
    pub(super) fn code(&mut self, name: &Name) -> &mut Code {
        self.state.edit_service(name).code.get_or_insert_default()
    }

    pub(super) fn healing(&mut self, name: &Name) -> Option<&mut HealAttempt> {
        self.state.edit().heal_attempts.get_mut(&heal_key(self.config, name)?)
    }

    /// A change that one service announces is a change to all that share its repository.
    fn announced(&self, name: &Name) -> Option<Moment> {
        let key = heal_key(self.config, name);
        let sharing = self
            .state
            .services
            .iter()
            .filter(|(other, record)| record.code.is_some() && heal_key(self.config, other) == key);
        sharing.filter_map(|(_, record)| record.code.as_ref()?.announced).max()
    }

    fn grace_ends(&self, context: ServiceContext<'_>) -> Option<Moment> {
        Some(self.announced(context.name)? + context.service.git.as_ref()?.change_grace)
            .filter(|&end| self.now.at < end)
    }

    fn may_heal(&self, context: ServiceContext<'_>) -> bool {
        context.mode.is_none_or(|(_, mode)| mode.escalate) && self.grace_ends(context).is_none()
    }

    pub fn announce_change(&mut self, name: &Name) {
        self.code(name).announced = Some(self.now.at);
        self.want_builds(name, BuildNeed::IfTheTreeDiffers);
        self.note_change(name, "a change to its code".into());
        self.emit(name, EventKind::Request { command: "note a change to its code".into() });
    }

    pub(super) fn count_crash(&mut self, context: ServiceContext<'_>, fault: &Fault) {
        self.fail_check_fixes(context.name, fault);
        let Some(key) = heal_key(self.config, context.name).filter(|_| self.may_heal(context)) else {
            return;
        };
        let healing = self.state.edit().heal_attempts.entry(key).or_default();
        healing.on_trial = None;
        let member = healing.members.entry(context.name.clone()).or_default();
        member.spec = Some(context.spec());
        member.count = member.count.saturating_add(1);
        member.crashes.drain(..member.crashes.len().saturating_sub(MOST_CRASHES - 1));
        member.crashes.push(TimelineEntry { at: self.now.wall, text: fault.detail.clone() });
    }

    /// Restarts have run out. Returns whether the ladder takes over.
    pub(super) fn heal_instead(&mut self, context: ServiceContext<'_>, fault: &Fault) -> bool {
        let (name, reason) = (context.name, Reason::Failure(fault.clone()));
        // With the default backoff the budget runs out inside the grace, and the ladder would never be reached.
        if let Some(end) =
            self.grace_ends(context).filter(|&end| end - self.now.at <= context.service.budget().backoff.max)
            && !std::mem::replace(&mut self.code(name).waited_out, true)
        {
            *self.state.edit_service(name).restarts = Spent::default();
            self.restart_after_failure(name, fault, end);
            return true;
        }
        let has_more = self.may_heal(context) && self.has_rungs_left(context);
        let Some(member) =
            self.healing(name).and_then(|healing| healing.members.get_mut(name)).filter(|_| has_more)
        else {
            return false;
        };
        member.exhausted = Some(fault.clone());
        self.request_change(name, Asker::Heal, Want::Hold, reason).is_ok()
    }

    /// Whether a job is changing the tree that the service would start from.
    pub(super) fn code_is_in_flux(&mut self, name: &Name) -> bool {
        self.healing(name)
            .and_then(|healing| healing.doing.as_ref())
            .is_some_and(|doing| doing.rung.is_live())
            || self.check_fixes_in(name).any(|fix| fix.stage.changes_live_tree())
    }

    /// The service is stable, or a person has taken over: its part in the repair is over.
    pub(super) fn leave_healing(&mut self, name: &Name) {
        if let Some(healing) = self.healing(name) {
            healing.members.remove(name);
        }
    }

    /// An instance has been healthy for `stable_after`.
    pub(super) fn code_is_stable(&mut self, context: ServiceContext<'_>, commit: Option<&ObjectId>) {
        let name = context.name;
        if self.code_is_in_flux(name) {
            return;
        }
        if let Some(code) = &mut self.state.edit_service(name).code {
            code.waited_out = false;
        }
        let confirmed = self.healing(name).filter(|healing| healing.members.contains_key(name));
        if let Some(whereabouts) = confirmed.and_then(|healing| healing.set_aside.take()) {
            let fault =
                Fault::new(Kind::Reverted, "it kept crashing, and is healthy again on its last good code");
            self.open(name, Topic::Code, fault);
            self.note_down(name, &Topic::Code, "To get the work back", &whereabouts);
            self.page(
                name,
                &Topic::Code,
                format!("{name} was reverted"),
                format!("known-good list {name}"),
                FollowUp::Nothing,
            );
            self.close_by(name, &Topic::Code, Remedy::Revert);
        }
        self.leave_healing(name);
        self.tag_known_good(context, commit);
    }

    pub(super) fn advance_heal_attempts(&mut self, scope: &super::Scope) {
        let config = self.config;
        for key in self.state.heal_attempts.keys().cloned().collect::<Vec<_>>() {
            let members = self
                .state
                .heal_attempts
                .get(&key)
                .map(|healing| healing.members.keys().cloned().collect::<Vec<_>>())
                .unwrap_or_default();
            for name in &members {
                let spec = self.context(name).map(|context| context.spec());
                let Some(members) = self.state.edit().heal_attempts.get_mut(&key).map(|it| &mut it.members)
                else {
                    continue;
                };
                // Its crashes were of other settings. What is still being found out about them changes nothing.
                let is_edited = members
                    .get(name)
                    .is_some_and(|it| it.exhausted.is_some() && it.spec.is_some() && it.spec != spec);
                if is_edited || heal_key(config, name).as_ref() != Some(&key) {
                    members.remove(name);
                    if spec.is_some() {
                        *self.state.edit_service(name).restarts = Spent::default();
                        self.release_hold(name, Reason::ConfigChanged);
                    }
                }
            }
            if members.is_empty() || members.iter().any(|name| scope.covers(name)) {
                self.advance_heal_attempt(&key);
            }
        }
    }
}
