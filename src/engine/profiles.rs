//! Memory profiles: taking and publishing them.

use anyhow::Result;

use crate::engine::alerts;
use crate::engine::drive::{Attendance, Drive, Others};
use crate::engine::session::{Caller, Report, Session};
use crate::model::name::Name;
use crate::model::profile::ProfilePhase;
use crate::report::profiles::profile;
use crate::workspace::Workspace;

pub use crate::plan::ProfileRequest;

/// Returns the profile's id.
pub fn start_profile(
    workspace: &Workspace,
    caller: Caller<'_>,
    name: &Name,
    request: &ProfileRequest,
    attendance: Attendance,
) -> Result<(u64, Report)> {
    let mut session = Session::open(workspace, caller)?;
    let id = session.plan_until_answered(|planner| planner.request_profile(name, request))??;
    attend(session, id, attendance)
}

/// The same again, as a new profile that knows its forerunners.
pub fn retry_profile(
    workspace: &Workspace,
    caller: Caller<'_>,
    id: Option<u64>,
    mut request: ProfileRequest,
    attendance: Attendance,
) -> Result<(u64, Report)> {
    let earlier = profile(workspace, id)?;
    request.mode = request.mode.or(Some(earlier.mode));
    request.retry_chain = earlier
        .retry_chain
        .iter()
        .skip(earlier.retry_chain.len().saturating_sub(99))
        .copied()
        .chain([earlier.id])
        .collect();
    start_profile(workspace, caller, &earlier.service, &request, attendance)
}

pub fn stop_profile(
    workspace: &Workspace,
    caller: Caller<'_>,
    id: Option<u64>,
    attendance: Attendance,
) -> Result<(u64, Report)> {
    let mut session = Session::open(workspace, caller)?;
    let id = session.decide(|planner| planner.stop_profile(id))?;
    attend(session, id, attendance)
}

fn attend(session: Session<'_>, id: u64, attendance: Attendance) -> Result<(u64, Report)> {
    let name = session
        .state
        .profiles
        .last()
        .map(|profile| profile.service.clone())
        .filter(|_| attendance == Attendance::Drive);
    let Some(name) = name else { return Ok((id, session.finish()?)) };
    let drive = Drive::around(&session, &[name], Others::Supervised);
    let is_over = |session: &Session<'_>| {
        session.state.profiles.iter().all(|it| it.id != id || it.phase == ProfilePhase::Done).then_some(())
    };
    Ok((id, drive.until(session, is_over)?.1))
}

/// Puts it in the outbox, and unless that is left to the ticks, tries to send it.
pub fn publish(
    workspace: &Workspace,
    caller: Caller<'_>,
    id: Option<u64>,
    attendance: Attendance,
) -> Result<(u64, Report)> {
    let id = profile(workspace, id)?.id;
    let mut session = Session::open(workspace, caller)?;
    session.decide(|planner| planner.queue_publication(id))?;
    Ok((id, if attendance == Attendance::Drive { alerts::deliver(session)? } else { session.hand_over()? }))
}
