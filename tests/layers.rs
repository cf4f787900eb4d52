//! Imports flow one way, as the table in `docs/architecture.md` says.

use std::fs;
use std::path::Path;

#[test]
fn each_folder_uses_only_what_the_architecture_page_allows() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let rows = page
        .lines()
        .take_while(|line| !line.starts_with("## "))
        .map(|line| Vec::from_iter(line.split('|').map(str::trim)));
    let layers: Vec<_> = rows
        .filter_map(|row| Some((row.get(1)?.strip_prefix('`')?.strip_suffix("/`")?, *row.get(3)?)))
        .collect();
    assert_eq!(
        layers.len(),
        fs::read_dir(root.join("src")).unwrap().flatten().filter(|it| it.path().is_dir()).count()
    );
    for &(layer, allowed) in &layers {
        let files = walkdir::WalkDir::new(root.join("src").join(layer)).into_iter().flatten();
        // `manual.rs` is a test that generates the ready-made units.
        for file in files.filter(|it| it.file_type().is_file() && it.file_name() != "manual.rs") {
            let source = fs::read_to_string(file.path()).unwrap();
            for (other, _) in
                layers.iter().filter(|(other, _)| *other != layer && !allowed.contains(&format!("`{other}`")))
            {
                assert!(!source.contains(&format!("crate::{other}")), "{:?} uses {other}", file.path());
            }
        }
    }
}

/// The standard library's modules that compute, and touch nothing.
const PURE: [&str; 9] = ["cmp", "collections", "fmt", "iter", "mem", "ops", "path", "slice", "str"];
/// What reaches the system without naming an impure module: other crates, a path's methods, and the
/// config's methods that read files.
const IMPURE: &str = "::now( nix:: libc:: sysinfo:: reqwest:: rusqlite:: git2:: walkdir:: fs2:: env!( println!( dbg!( \
                      .exists() .try_exists() .is_file() .is_dir() .is_symlink() .metadata() .symlink_metadata() \
                      .canonicalize() .read_dir() .read_link() .redactor() .fingerprint( file:: time::local";

#[test]
fn the_planner_touches_no_file_process_clock_or_variable() {
    let planner = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/plan");
    let files = walkdir::WalkDir::new(planner).into_iter().filter_entry(|it| it.file_name() != "tests");
    for file in files.flatten().filter(|it| it.file_type().is_file()) {
        let source = fs::read_to_string(file.path()).unwrap();
        for after_std in source.split("std::").skip(1) {
            let module = after_std.split(|c: char| !c.is_alphanumeric()).next().unwrap();
            assert!(PURE.contains(&module), "{:?} uses std::{module}", file.path());
        }
        for call in IMPURE.split_whitespace() {
            let is_call = |(at, _): (usize, &str)| {
                !source[..at].ends_with(char::is_alphabetic) || !call.starts_with(char::is_alphabetic)
            };
            assert!(!source.match_indices(call).any(is_call), "{:?} uses {call}", file.path());
        }
    }
}
