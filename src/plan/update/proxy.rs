//! Keeps a proxy pointed at the service when an edit of the config, and no update, has changed its port.

use crate::config::context::ServiceContext;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::job::Work;
use crate::model::name::Name;
use crate::plan::Planner;

impl Planner<'_> {
    pub(super) fn follow_port(&mut self, context: ServiceContext<'_>) {
        let name = context.name;
        if let Some(job) = self.updates(name).proxy_job {
            let Some(output) = self.collect(job) else { return };
            self.updates(name).proxy_job = None;
            if let Err(cause) = output.into_result() {
                self.report_stale_proxy(name, &cause);
            }
        }
        let Some(update) = context.service.update.as_deref() else { return };
        let is_serving = |port: &u16| self.seen.ports.contains_key(port);
        let Some((line, instance)) = update.on_switch.as_ref().zip(self.state.instance(name).cloned()) else {
            return;
        };
        let Some(port) = instance.port.filter(is_serving) else { return };
        if self.updates(name).attempt.as_ref().is_some_and(|it| it.has_touched()) || self.is_paused(name) {
            return;
        }
        if self.updates(name).proxy_port.replace(port).is_some_and(|before| before != port) {
            let job = self
                .start_job(Work::Commands(vec![context.of(&instance).on_host(line)]), update.hook_timeout);
            self.updates(name).proxy_job = Some(job);
            self.emit(
                name,
                EventKind::Repaired { what: format!("run on_switch, because its port is now {port}") },
            );
        }
    }

    fn report_stale_proxy(&mut self, name: &Name, cause: &str) {
        self.open(name, Topic::Update, Fault::new(Kind::UpdateFailed, format!("on_switch {cause}")));
        let headline = format!("{name} has moved to another port, and its proxy may still use the old one");
        self.page(name, &Topic::Update, headline, format!("update status {name}"), FollowUp::Nothing);
        self.close_by(name, &Topic::Update, Remedy::Itself);
    }
}
