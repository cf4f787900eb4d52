//! Tells what kind of source an update has.

use std::path::Path;

use crate::foreign;
use crate::model::release::{Checksum, Revision};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceKind {
    Git,
    Tarball,
    Folder,
}

impl SourceKind {
    /// By its name, and by what is there if it is a path.
    pub fn of(source: &str) -> SourceKind {
        let (path, without_query) = (Path::new(source), source.split('?').next().unwrap_or(source));
        let is_bare = || foreign::is_file(&path.join("HEAD")) && foreign::is_dir(&path.join("objects"));
        if [".tar", ".tar.gz", ".tgz"].iter().any(|suffix| without_query.ends_with(suffix))
            || foreign::is_file(path)
        {
            SourceKind::Tarball
        } else if !path.is_absolute() || foreign::metadata(&path.join(".git")).is_ok() || is_bare() {
            SourceKind::Git
        } else {
            SourceKind::Folder
        }
    }

    /// Fails if a revision or a checksum is asked of a source that has none.
    pub fn accepts(
        source: &str,
        rev: Option<&Revision>,
        sha256: Option<&Checksum>,
    ) -> Result<(), &'static str> {
        let kind = SourceKind::of(source);
        if rev.is_some()
            && (kind == SourceKind::Tarball
                || (kind == SourceKind::Folder && foreign::is_dir(source.as_ref())))
        {
            return Err("only a git source has revisions");
        }
        if sha256.is_some() && kind != SourceKind::Tarball {
            return Err("only a tarball has a SHA-256");
        }
        Ok(())
    }
}
