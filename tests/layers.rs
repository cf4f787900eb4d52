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
        .filter_map(|row| Some((row.get(1)?.strip_prefix("`src/")?.strip_suffix("/`")?, *row.get(3)?)))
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
