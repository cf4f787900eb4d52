//! Profiles, for people.

use super::usage::per_minute;
use crate::cli::output::{self, or_dash};
use crate::files::zone;
use crate::model::profile::{ProfileView, Publication};

fn outcome(profile: &ProfileView) -> String {
    profile.results.verdict.map_or(profile.phase.to_string(), |verdict| verdict.to_string())
}

pub(super) fn print_list(profiles: &[ProfileView]) {
    if profiles.is_empty() {
        output::line("there is no profile yet");
        return;
    }
    let cells = |it: &ProfileView| {
        let (growth, top) = (it.results.growth_bytes.to_string(), or_dash(it.results.sites.first()));
        [
            it.id.to_string(),
            it.service.to_string(),
            zone::local(it.requested_at),
            it.trigger.to_string(),
            outcome(it),
            growth,
            top,
        ]
    };
    output::table(
        ["ID", "SERVICE", "REQUESTED", "TRIGGER", "VERDICT", "GROWTH", "TOP SITE"],
        profiles.iter().map(cells),
    );
}

pub(super) fn print_report(profile: &ProfileView) {
    let results = &profile.results;
    output::line(format!("profile {} of {}: {}", profile.id, profile.service, outcome(profile)));
    let growth = format!(
        "{} from a baseline of {}, with a peak of {}; {} a minute at the end",
        results.growth_bytes, results.baseline_bytes, results.peak_bytes, results.slope_bytes_per_minute
    );
    let chain: Vec<_> = profile.retry_chain.iter().map(u64::to_string).collect();
    let facts = [
        (
            "mode",
            Some(format!(
                "{}{}, on {}",
                profile.mode,
                if profile.summary_only { " (summary only)" } else { "" },
                profile.trigger
            )),
        ),
        (
            "instance",
            profile.instance.map(|id| {
                format!("{id}{}", profile.slot.map(|slot| format!(" in slot {slot}")).unwrap_or_default())
            }),
        ),
        ("began", profile.started_at.map(zone::local)),
        ("ended", profile.ended_at.map(zone::local)),
        ("growth", results.verdict.map(|_| growth)),
        (
            "cut short",
            profile.trouble.as_ref().map(|it| format!("{it}; see `tickwarden logs {}`", profile.service)),
        ),
        ("repeats", (!chain.is_empty()).then(|| chain.join(", "))),
        (
            "publication",
            Some(profile.publication.to_string()).filter(|_| profile.publication != Publication::Unpublished),
        ),
    ];
    output::facts(facts);
    output::section(
        ["GROWTH", "SITE"],
        results.sites.iter().map(|site| [site.bytes.to_string(), site.to_string()]),
    );
    let operations = results.operations.iter().map(|it| {
        [
            it.name.clone(),
            it.count.to_string(),
            per_minute(it.growth_with),
            or_dash(it.growth_without.map(per_minute)),
        ]
    });
    output::section(["OPERATION", "COUNT", "GROWTH WITH IT", "WITHOUT"], operations);
    output::section(
        ["ARTIFACT", "SIZE"],
        results.artifacts.iter().map(|it| [it.name.clone(), it.bytes.to_string()]),
    );
}
