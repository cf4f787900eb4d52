//! What is wrong now, as `status` and `detect` have it.

use super::{DoctorProbe, Exam};
use crate::model::finding::{Finding, Kind};
use crate::model::mark::{Mark, Purpose};
use crate::model::name::Name;
use crate::os::table;
use crate::report::status::{self, RatedFinding};

/// `others` are the probes so far. What one of them has failed for is not said twice.
pub fn probes(exam: &Exam<'_>, others: &[DoctorProbe]) -> Vec<DoctorProbe> {
    let Some(Ok(overview)) = exam.snapshot.as_ref().map(|it| status::overview_in(exam.workspace, it, &[]))
    else {
        return Vec::new();
    };
    if overview.verdict.findings.is_empty() {
        return vec![DoctorProbe::pass("verdict", "all is well")];
    }
    // A preflight or a probe that runs the doctor must not fail for the very outage that it is to end.
    let is_run_by_us =
        table::one(table::own_pid()).and_then(|own| own.mark).is_some_and(|mark| is_ours(exam, mark));
    let has_failed = |name: &str| others.iter().any(|it| !it.ok && it.name.starts_with(name));
    let probe =
        |RatedFinding { finding: Finding { subject, key, fault }, is_about_to_pass, .. }: RatedFinding| {
            let is_own = subject == Name::tickwarden();
            let (said_by, hint) = match fault.kind {
                Kind::TicksStopped => (Some("timer".into()), "run `tickwarden install`".into()),
                Kind::ConfigInvalid if is_own => (Some("config".into()), "correct it".into()),
                Kind::StateDamaged => (Some("state.integrity".into()), "the next tick recovers it".into()),
                Kind::StateUnwritable | Kind::DiskLow if is_own => (None, "make room on that disk".into()),
                Kind::AlertStuck if let Some(channel) = &key => {
                    (None, format!("run `tickwarden escalate --test {channel}`"))
                }
                Kind::AlertStuck => (None, "check `ping_url`".into()),
                Kind::UpkeepFailed => (None, "mend the cause, and tickwarden goes on by itself".into()),
                _ if is_about_to_pass => (None, "the next tick starts it".into()),
                Kind::Dead => {
                    (Some(format!("{subject}.process")), format!("see `tickwarden status {subject}`"))
                }
                _ => (None, format!("see `tickwarden status {subject}`")),
            };
            let report = if is_about_to_pass || is_run_by_us { DoctorProbe::warn } else { DoctorProbe::fail };
            (!said_by.is_some_and(|name: String| has_failed(&name)))
                .then(|| report(format!("verdict.{subject}"), fault.detail, hint))
        };
    overview.verdict.findings.into_iter().filter_map(probe).collect()
}

fn is_ours(exam: &Exam<'_>, mark: Mark) -> bool {
    let config = &exam.workspace.config;
    let purposes = [Purpose::Job, Purpose::Probe, Purpose::Hook, Purpose::Poll]
        .into_iter()
        .chain(config.services.keys().map(Purpose::Service));
    purposes.into_iter().any(|purpose| config.owner(purpose) == mark.owner())
}
