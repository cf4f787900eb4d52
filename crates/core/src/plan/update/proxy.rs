//! Keeps a proxy pointed at the service after an edit of the config has changed its port, or `on_switch` has failed.

use crate::config::context::ServiceContext;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Topic};
use crate::model::job::Work;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::plan::Planner;

const RETRY_AFTER: Span = Span::secs(30);

impl Planner<'_> {
    pub(super) fn follow_port(&mut self, context: ServiceContext<'_>) {
        let name = context.name;
        if let Some(job) = self.updates(name).proxy_job {
            let Some(output) = self.collect(job) else { return };
            self.updates(name).proxy_job = None;
            self.updates(name).proxy_retry = None;
            if self.was_ended_by_reboot(job, &output) {
                self.updates(name).proxy_retry = Some(self.now.at);
            } else if let Err(cause) = output.into_result() {
                self.report_stale_proxy(name, &cause);
            }
        }
        let has_hook = context.service.update.as_ref().is_some_and(|update| update.on_switch.is_some());
        if !has_hook || self.updates(name).proxy_retry.is_none() {
            self.close(name, &Topic::Proxy);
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
        let (now, updates) = (self.now.at, self.updates(name));
        let has_moved = updates.proxy_port.replace(port).is_some_and(|before| before != port);
        if has_moved || updates.proxy_retry.is_some_and(|at| at <= now) {
            let job = self
                .start_job(Work::Commands(vec![context.of(&instance).on_host(line)]), update.hook_timeout);
            self.updates(name).proxy_job = Some(job);
            let why = if has_moved {
                format!("its port is now {port}")
            } else {
                "its last run did not pass".into()
            };
            self.emit(name, EventKind::Repaired { what: format!("run on_switch, because {why}") });
        }
    }

    fn report_stale_proxy(&mut self, name: &Name, cause: &str) {
        self.updates(name).proxy_retry = Some(self.now.at + RETRY_AFTER);
        self.raise(name, Topic::Proxy, Fault::new(Kind::UpdateFailed, format!("on_switch {cause}")));
        let headline = format!("the proxy of {name} may still use another port");
        self.page(name, &Topic::Proxy, headline, format!("jobs {name}"), FollowUp::Remind);
    }
}
