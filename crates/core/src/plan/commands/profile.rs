//! Memory profiles: taking and publishing them. Each ticket is the profile's id.

use super::or_refuse;
use crate::model::error::Problem;
use crate::model::memory::Trigger;
use crate::model::name::Name;
use crate::model::profile::{Profile, ProfilePhase};
use crate::plan::commands::{Command, Others, Sequel, Submission};
use crate::plan::driver::Planner;
use crate::plan::features::Feature;
use crate::plan::features::profile::{ProfileMachine, ProfileRequest};
use crate::plan::overview::Overview;

pub struct StartProfile {
    /// It may be left out if only one service's memory is watched.
    pub service: Option<Name>,
    pub request: ProfileRequest,
}

fn is_done(id: u64, now: &Overview<'_>) -> Option<()> {
    now.state.features.profiles.iter().all(|it| it.id != id || it.phase == ProfilePhase::Done).then_some(())
}

impl Command for StartProfile {
    type Ticket = u64;
    type Outcome = ();

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<u64> {
        let name = or_refuse!(
            planner.config.one_with("memory", self.service.as_ref(), |service| service.memory.is_some())
        );
        if or_refuse!(planner.config.service(&name))
            .memory
            .as_ref()
            .is_none_or(|memory| memory.profiler.is_none())
        {
            return Some(Err(Problem::usage(format!("{name} has no profiler"))
                .hint(format!("set `profiler` in [service.{name}.memory]"))));
        }
        let begun = planner.command(&Feature::Profile, |own, turn| {
            ProfileMachine(&mut own.profiles).begin(
                turn,
                turn.context(&name)?,
                Trigger::Manual,
                &self.request,
            )
        })?;
        let id = or_refuse!(begun.map_err(|why| Problem::bad(format!("cannot profile {name} now: {why}"))));
        Some(Ok((id, Sequel::rounds(&[name], Others::Supervised))))
    }

    fn outcome(&self, id: &mut u64, now: &Overview<'_>) -> Option<()> {
        is_done(*id, now)
    }
}

/// The same again, as a new profile that knows its forerunners.
pub struct RetryProfile {
    /// None means the latest.
    pub id: Option<u64>,
    pub request: ProfileRequest,
}

impl Command for RetryProfile {
    type Ticket = u64;
    type Outcome = ();

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<u64> {
        let earlier = or_refuse!(
            planner.command(&Feature::Profile, |own, _| Profile::find(&own.profiles, self.id).cloned())
        );
        let forerunners =
            earlier.retry_chain.iter().skip(earlier.retry_chain.len().saturating_sub(99)).copied();
        let request = ProfileRequest {
            mode: self.request.mode.or(Some(earlier.mode)),
            retry_chain: forerunners.chain([earlier.id]).collect(),
            ..self.request
        };
        StartProfile { service: Some(earlier.service), request }.submit(planner)
    }

    fn outcome(&self, id: &mut u64, now: &Overview<'_>) -> Option<()> {
        is_done(*id, now)
    }
}

pub struct StopProfile {
    pub id: Option<u64>,
}

impl Command for StopProfile {
    type Ticket = u64;
    type Outcome = ();

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<u64> {
        let stopped = or_refuse!(planner.command(&Feature::Profile, |own, turn| {
            ProfileMachine(&mut own.profiles).stop(turn, self.id).cloned()
        }));
        Some(Ok((stopped.id, Sequel::rounds(&[stopped.service], Others::Supervised))))
    }

    fn outcome(&self, id: &mut u64, now: &Overview<'_>) -> Option<()> {
        is_done(*id, now)
    }
}

/// Puts a profile in the outbox.
pub struct Publish {
    /// None means the latest.
    pub id: Option<u64>,
}

impl Command for Publish {
    type Ticket = u64;
    type Outcome = ();

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<u64> {
        Some(planner.alerts().queue_publication(self.id).map(|id| (id, Sequel::Delivery)))
    }

    fn outcome(&self, _: &mut u64, _: &Overview<'_>) -> Option<()> {
        Some(())
    }
}
