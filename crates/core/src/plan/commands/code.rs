//! Commands about a service's repository: `changed`, `try` and `known-good`.

use super::or_refuse;
use crate::config::external::Verb;
use crate::model::copy::Run;
use crate::model::edit_try::{EditTry, TryOrder, TryStage};
use crate::model::error::Problem;
use crate::model::git::ObjectId;
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::time::Moment;
use crate::plan::commands::{Command, Others, Sequel, Submission};
use crate::plan::driver::Planner;
use crate::plan::features::{Feature, heal, tries};
use crate::plan::lifecycle::{Asker, Claim};
use crate::plan::overview::Overview;
use crate::plan::progress::{self, Expectation, Goal};
use crate::plan::{dependencies, lifecycle};

pub struct AnnounceChange {
    pub service: Name,
}

impl Command for AnnounceChange {
    /// The copies that have that code, and the time of the request.
    type Ticket = (Vec<Name>, Moment);
    /// One for each build that has failed, and for each copy that fails on its new build.
    type Outcome = Vec<Problem>;

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<Self::Ticket> {
        // Copies share their code, so the first stands for all.
        let name = planner.config.copies_of(&self.service).first().unwrap_or(&self.service);
        or_refuse!(planner.config.service(name));
        let since = planner.command(&Feature::Heal, |own, turn| {
            heal::announce_change(&mut own.healing, turn, name);
            turn.now
        });
        let copies = Vec::from_iter(planner.config.sharing_code(name).cloned());
        let sequel = Sequel::rounds(&copies, Others::Supervised);
        Some(Ok(((copies, since), sequel)))
    }

    /// It waits for the builds, and for the restarts unless a guard or a pause holds those.
    fn outcome(&self, (copies, since): &mut Self::Ticket, now: &Overview<'_>) -> Option<Vec<Problem>> {
        let view = now.view();
        let mut problems = Vec::new();
        for name in copies.iter().filter(|it| view.facts.build(it).is_some()) {
            let record = view.copy(name);
            let is_due = view.is_claimed(name, Claim::BuildDue)
                && record.instance().is_some()
                && view.may(name, Asker::Build).is_ok()
                && dependencies::missing(&view, name).is_none();
            if is_due || view.is_claimed(name, Claim::Build) {
                return None;
            }
            if let Some(incident) =
                view.open_incident(name, &Topic::Build).filter(|_| view.facts.build_has_failed(name))
            {
                problems
                    .push(Problem::bad(format!("{name}: {}", incident.latest)).hint("see `tickwarden jobs`"));
                continue;
            }
            let is_restarted = !record.stopping.is_empty()
                || matches!(record.run, Run::Preflight { .. })
                || record.instance().is_some_and(|it| it.started >= *since)
                || record.restarts.has_grown_since(*since);
            if is_restarted && !view.is_stopped(name) && view.context(name).is_some_and(|it| !it.service.task)
            {
                let expected = Expectation { verb: Verb::Start, goal: Goal::Healthy, since: *since };
                problems.extend(progress::of(&view, name, expected)?.err());
            }
        }
        Some(problems)
    }
}

pub struct TryEdit {
    /// The first copy of a service that has a repository.
    pub lead: Name,
    pub order: TryOrder,
}

impl Command for TryEdit {
    /// The try's id.
    type Ticket = u64;
    /// It has no verdict yet if a pause holds it.
    type Outcome = Option<EditTry>;

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<u64> {
        let copies = Vec::from_iter(planner.config.sharing_code(&self.lead).cloned());
        planner.for_each(&Vec::from_iter(&copies), &[lifecycle::claim_unknown]);
        let id = or_refuse!(planner.command(&Feature::Tries, |own, turn| {
            tries::request(&mut own.tries, turn, &self.lead, self.order)
        }));
        Some(Ok((id, Sequel::rounds(&copies, Others::Supervised))))
    }

    fn outcome(&self, id: &mut u64, now: &Overview<'_>) -> Option<Option<EditTry>> {
        let Some(own) = now.state.features.tries.iter().find(|it| it.id == *id) else { return Some(None) };
        let is_paused = |name| now.view().may(name, Asker::Upkeep).is_err();
        let is_held = own.failure.is_none()
            && !own.despite_pause
            && own.stage != TryStage::Watching
            && own.rollout.as_ref().is_some_and(|it| it.at_work().is_none() && it.waiting().any(is_paused));
        (own.has_ended() || is_held).then(|| Some(own.clone()))
    }
}

pub struct MarkGood {
    pub service: Name,
    pub commit: ObjectId,
}

impl Command for MarkGood {
    type Ticket = ();
    type Outcome = ();

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<()> {
        planner.command(&Feature::Heal, |own, turn| {
            heal::mark_good(&mut own.healing, turn, &self.service, &self.commit)
        });
        Some(Ok(((), Sequel::rounds(std::slice::from_ref(&self.service), Others::LeftAlone))))
    }

    fn outcome(&self, (): &mut (), now: &Overview<'_>) -> Option<()> {
        now.state
            .features
            .healing
            .code
            .get(now.view().config.service_of(&self.service))
            .is_none_or(|code| code.tagging.is_empty())
            .then_some(())
    }
}

/// Restores the tree of a known-good tag.
pub struct Revert {
    pub service: Name,
    pub tag: String,
}

impl Command for Revert {
    type Ticket = ();
    type Outcome = ();

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<()> {
        or_refuse!(planner.command(&Feature::Heal, |own, turn| heal::revert_by_hand(
            &mut own.healing,
            turn,
            &self.service,
            &self.tag
        )));
        let copies = Vec::from_iter(planner.config.sharing_code(&self.service).cloned());
        Some(Ok(((), Sequel::rounds(&copies, Others::LeftAlone))))
    }

    /// It waits for the build and the stop that the revert leads to as well.
    fn outcome(&self, (): &mut (), now: &Overview<'_>) -> Option<()> {
        let (view, name) = (now.view(), &self.service);
        (view.copy(name).stopping.is_empty()
            && !view.is_claimed(name, Claim::CodeChange)
            && !view.is_claimed(name, Claim::Build))
        .then_some(())
    }
}
