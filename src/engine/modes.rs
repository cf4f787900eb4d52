//! `mode`.

use anyhow::Result;

use crate::config;
use crate::config::context::DEFAULT_MODE;
use crate::engine::drive::{Attendance, Drive, Others};
use crate::engine::session::{Caller, Report, Session};
use crate::model::mode::{ModePhase, ModeSwitch};
use crate::model::name::Name;
use crate::model::service::Run;
use crate::workspace::Workspace;

/// Returns the switch as it ended, unless it is left to the ticks.
pub fn switch_mode(
    workspace: &Workspace,
    caller: Caller<'_>,
    mode: &Name,
    only: &[Name],
    attendance: Attendance,
) -> Result<(Option<ModeSwitch>, Report)> {
    let config = &workspace.config;
    let mut names = config.select(only)?;
    let defines = |service: &config::service::Service| {
        service.modes.contains_key(mode) || (mode.as_str() == DEFAULT_MODE && !service.modes.is_empty())
    };
    names.retain(|name| config.services.get(name).is_some_and(defines));
    if names.is_empty() {
        return Err(config::unknown(
            "mode",
            mode,
            config.services.values().flat_map(|service| service.modes.keys()),
        )
        .into());
    }
    let mut session = Session::open(workspace, caller)?;
    let id = session.decide(|planner| planner.request_mode(mode, &names))?;
    if attendance == Attendance::Detach {
        return Ok((None, session.hand_over()?));
    }
    let (ended, report) = Drive::around(&session, &names, Others::Supervised).until(session, |session| {
        let switch = session.state.mode_switch.as_ref().filter(|switch| switch.id == id);
        let is_going_back = |name| {
            session
                .state
                .services
                .get(name)
                .is_some_and(|it| !it.stopping.is_empty() || matches!(it.run, Run::Preflight { .. }))
        };
        let is_over =
            switch.is_none_or(|switch| switch.phase == ModePhase::Ended && !names.iter().any(is_going_back));
        is_over.then(|| switch.cloned())
    })?;
    Ok((ended.flatten(), report))
}
