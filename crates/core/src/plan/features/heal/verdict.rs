//! What becomes of a change on trial, and the one message about all that healing has done to the code.

use crate::model::change::{ChangeStage, CodeChange};
use crate::model::finding::{Fault, Kind};
use crate::model::heal::{HealAttempt, HealMember, HealStep};
use crate::model::incident::{Remedy, Topic};
use crate::model::name::Name;
use crate::model::rollout::RolloutCause;
use crate::plan::features::change::{ChangeMessage, tell_of_change};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// Rejects a change on which a member has failed. A stash or a revert first gets the chance to heal another member.
pub(super) fn reject_if_useless(view: &View<'_>, attempt: &mut HealAttempt) {
    let Some(since) = attempt.change.as_ref().and_then(CodeChange::on_trial_since) else {
        return attempt.members.values_mut().for_each(|it| it.has_relapsed = false);
    };
    let is_holding_up = |(name, member): (&Name, &HealMember)| {
        !member.has_relapsed && view.instance(name).is_some_and(|it| it.started >= since)
    };
    let may_help =
        attempt.step_on_trial() != Some(HealStep::ApplyFix) && attempt.members.iter().any(is_holding_up);
    if !may_help && attempt.members.values().any(|it| it.has_relapsed) {
        attempt.members.values_mut().for_each(|it| it.has_relapsed = false);
        attempt.change.iter_mut().for_each(CodeChange::reject);
    }
}

/// The change on trial has healed `name`, and stays.
pub(super) fn keep(turn: &mut Turn<'_>, attempt: &mut HealAttempt, name: &Name, had_crashed: bool) {
    let Some(ChangeStage::OnTrial { step, since, .. }) = attempt.change.take().map(|it| it.stage) else {
        return;
    };
    // Only now: on code that does not help, they might not have come up again.
    for copy in std::mem::take(&mut attempt.outdated) {
        if turn.instance(&copy).is_some_and(|it| it.started < since) && turn.facts.build(&copy).is_none() {
            turn.announce(Notice::RunsOldCode { copy, cause: RolloutCause::Healed(step) });
        }
    }
    let (service, trouble) =
        (turn.config.service_of(name), if had_crashed { "it kept crashing" } else { "its build had failed" });
    let (headline, kind, now, remedy) = match step {
        HealStep::Stash => (
            format!("the uncommitted changes of {service} were stashed"),
            Kind::Reverted,
            "without them",
            Remedy::Stash,
        ),
        HealStep::ApplyFix => {
            (format!("{service} was fixed"), Kind::CodeChanged, "with a commit by the fixer", Remedy::Fix)
        }
        HealStep::RevertCommit => (
            format!("one commit of {service} was reverted"),
            Kind::Reverted,
            "without that commit",
            Remedy::Revert,
        ),
        _ => (format!("{service} was reverted"), Kind::Reverted, "on its last good code", Remedy::Revert),
    };
    if let Some(story) = attempt.untold.take() {
        let fault = Fault::new(kind, format!("{trouble}, and it is healthy again {now}"));
        tell_of_change(turn, name, ChangeMessage { headline, fault, story, remedy });
    }
}

/// For changes that have been undone, or that have got no verdict because the operator has taken over.
pub(super) fn tell_of_the_rest(turn: &mut Turn<'_>, attempt: &mut HealAttempt) {
    let Some((story, name)) = attempt.untold.take().zip(attempt.changed_for.as_ref()) else { return };
    let service = turn.config.service_of(name);
    let (headline, detail) = match attempt.step_on_trial() {
        Some(_) => (
            format!("healing has changed the code of {service}"),
            "it was interrupted before the change had proved itself",
        ),
        None => (format!("healing has tried a change to the code of {service}"), "the change did not help"),
    };
    let fault = Fault::new(Kind::CodeChanged, detail);
    tell_of_change(turn, name, ChangeMessage { headline, fault, story, remedy: Remedy::Itself });
}

/// Healing has run out for `name`. The page that is about to go out has every step, but one that is out already has not.
pub(super) fn tell_unless_page_will(
    turn: &mut Turn<'_>,
    attempt: &mut HealAttempt,
    name: &Name,
    topic: &Topic,
) {
    let is_in_group = *topic == Topic::Outage && turn.config.parent(name).is_some();
    if turn.is_paged(name, topic) || is_in_group {
        tell_of_the_rest(turn, attempt);
    }
    attempt.untold = None;
}
