//! Which paths of a working tree count as code. The rest is data, which no repair reads or changes.

use std::path::{Path, PathBuf};

use crate::os::host;

/// Python writes these folders beside any module that it imports, and few new projects ignore them.
const CACHE: &str = "__pycache__";

/// By default, the whole tree but for those.
#[derive(Default)]
pub struct CodePaths {
    /// Files and folders, relative to the top of the tree.
    excluded: Vec<PathBuf>,
}

impl CodePaths {
    /// All of `repo` but `spared`, and the temporary files through which tickwarden writes those.
    pub fn sparing(repo: &Path, spared: &[PathBuf]) -> CodePaths {
        let real = |path: &Path| Some(host::real_path(path.parent()?).ok()?.join(path.file_name()?));
        let repo = host::real_path(repo).unwrap_or_else(|_| repo.to_owned());
        let mut excluded = Vec::new();
        for path in spared.iter().filter_map(|path| real(path)) {
            if let Ok(inside) = path.strip_prefix(&repo)
                && let Some(name) = inside.file_name()
            {
                excluded.push(inside.to_owned());
                excluded.push(inside.with_file_name(format!(".{}.tmp", name.display())));
            }
        }
        CodePaths { excluded }
    }

    pub fn contains(&self, path: &str) -> bool {
        !path.split('/').any(|it| it == CACHE)
            && !self.excluded.iter().any(|excluded| Path::new(path).starts_with(excluded))
    }

    /// As globs, because git refuses to add with an exclusion that literally names an ignored file.
    pub(super) fn pathspecs(&self) -> Vec<String> {
        let escape = |c: char| if c == '/' || !c.is_ascii() { c.to_string() } else { format!("\\{c}") };
        let mut pathspecs = vec![":/".to_owned(), format!(":(top,exclude,glob)**/{CACHE}/**")];
        for path in &self.excluded {
            let glob: String = path.to_string_lossy().chars().map(escape).collect();
            pathspecs.push(format!(":(top,exclude,glob){glob}"));
            pathspecs.push(format!(":(top,exclude,glob){glob}/**"));
        }
        pathspecs
    }
}
