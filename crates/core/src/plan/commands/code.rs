//! Commands about a service's repository: `changed` and `known-good`.

use super::or_refuse;
use crate::model::git::ObjectId;
use crate::model::name::Name;
use crate::plan::commands::{Command, Others, Sequel, Submission};
use crate::plan::driver::Planner;
use crate::plan::features::{Feature, heal};
use crate::plan::lifecycle::Claim;
use crate::plan::overview::Overview;

pub struct AnnounceChange {
    pub service: Name,
}

impl Command for AnnounceChange {
    type Ticket = ();
    type Outcome = ();

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<()> {
        // Copies share their code, so the first stands for all.
        let name = planner.config.copies_of(&self.service).first().unwrap_or(&self.service);
        or_refuse!(planner.config.service(name));
        planner.command(&Feature::Heal, |own, turn| heal::announce_change(&mut own.healing, turn, name));
        Some(Ok(((), Sequel::Wakeup)))
    }

    fn outcome(&self, (): &mut (), _: &Overview<'_>) -> Option<()> {
        Some(())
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
            .get(&self.service)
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
        Some(Ok(((), Sequel::rounds(std::slice::from_ref(&self.service), Others::LeftAlone))))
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
