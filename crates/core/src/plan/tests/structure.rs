//! The rules of `docs/architecture.md` that the compiler cannot keep, and the manual's priority table.
#![expect(clippy::disallowed_methods, reason = "these tests read the source and the manual")]

use std::path::{Path, PathBuf};

use strum::IntoEnumIterator;

use crate::plan::lifecycle::{Asker, Claim, Ruling, rule};

fn sources(path: &Path) -> Vec<(PathBuf, String)> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![(path.to_owned(), std::fs::read_to_string(path).unwrap())],
    }
}

fn folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

#[test]
fn no_feature_uses_another_or_tests_for_a_pause_and_the_lifecycle_uses_none() {
    let root = folder("src/plan/features");
    let feature_of = |path: &Path| {
        path.strip_prefix(&root).unwrap().with_extension("").iter().next().unwrap().display().to_string()
    };
    let all = sources(&root);
    // Healing and checks each have a change machine of their own, and an update has a rollout.
    let features = Vec::from_iter(
        all.iter()
            .map(|(path, _)| feature_of(path))
            .filter(|it| !["mod", "change", "turns"].contains(&it.as_str())),
    );
    for (path, source) in all.iter().filter(|(path, _)| feature_of(path) != "mod") {
        let others = features
            .iter()
            .filter(|it| **it != feature_of(path))
            .flat_map(|it| [format!("features::{it}"), format!("super::{it}::")]);
        for banned in others.chain(
            ["Claim::Pause", "HoldKind", "pause_of", "is_paused", "state::State", "state::Features"]
                .map(String::from),
        ) {
            assert!(!source.contains(&banned), "{path:?} has {banned}");
        }
    }
    for (path, source) in sources(&folder("src/plan/lifecycle")) {
        assert!(!source.contains("features::") && !source.contains(".features"), "{path:?} uses a feature");
    }
}

#[test]
fn the_manual_has_the_priority_table() {
    const HEADER: &str =
        "| While it is | These cancel that | These wait | These are refused |\n|---|---|---|---|\n";
    let row = |claim: Claim| {
        let cell = |ruling| {
            Vec::from_iter(Asker::iter().filter(|&asker| rule(claim, asker) == ruling).map(<&str>::from))
                .join("; ")
        };
        format!(
            "| {} | {} |\n",
            <&str>::from(claim),
            [Ruling::Cancels, Ruling::Waits, Ruling::Refused].map(cell).join(" | ")
        )
    };
    let path = folder("../../docs/priorities.md");
    let page = std::fs::read_to_string(&path).unwrap();
    let wanted = format!(
        "{}{HEADER}{}",
        page.split(HEADER).next().unwrap(),
        Claim::iter().map(row).collect::<String>()
    );
    if std::env::var_os("BLESS").is_some() {
        return std::fs::write(path, wanted).unwrap();
    }
    assert!(page == wanted, "the table has drifted; run `BLESS=1 cargo test manual`");
}
