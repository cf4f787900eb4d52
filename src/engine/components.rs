//! `components activate` and `deactivate`.

use anyhow::Result;

use crate::engine::drive::{Drive, Others};
use crate::engine::reconcile::Probing;
use crate::engine::session::{Caller, Report, Session};
use crate::model::name::Name;
use crate::plan::Scope;
use crate::workspace::Workspace;

pub fn switch(
    workspace: &Workspace,
    caller: Caller<'_>,
    service: &Name,
    name: &Name,
    active: bool,
) -> Result<Report> {
    let mut session = Session::open(workspace, caller)?;
    session.step(|planner| planner.switch_component(service, name, active))??;
    let drive = Drive {
        scope: Scope::Only([service.clone()].into()),
        probing: Probing::None,
        others: Others::LeftAlone,
        caller,
    };
    let is_over = |session: &Session<'_>| {
        session.state.updates(service).and_then(|it| it.component_switch.as_ref()).is_none().then_some(())
    };
    Ok(drive.until(session, is_over)?.1)
}
