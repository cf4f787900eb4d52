//! A repository's history through libgit2. It opens only repositories in which it gives git's own answers.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Once;

use git2::{
    Delta, Diff, DiffFormat, DiffOptions, ErrorClass, ErrorCode, FileMode, Oid, Repository,
    RepositoryOpenFlags, Signature,
};

use super::history::{Branch, Commit, FileChange, GitHistory, Tag, local_time};
use super::history::{HistoryError, HistoryResult};
use super::{AUTHOR, EMAIL, failure};
use crate::model::git::ObjectId;

pub struct Libgit2(Repository);

impl From<git2::Error> for HistoryError {
    fn from(error: git2::Error) -> HistoryError {
        failure(error.message().to_owned()).into()
    }
}

fn object_id(id: Oid) -> ObjectId {
    id.to_string().into()
}

fn oid(id: &ObjectId) -> HistoryResult<Oid> {
    Ok(id.as_str().parse()?)
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

fn time_of(signature: &Signature<'_>) -> String {
    local_time(signature.when().seconds(), signature.when().offset_minutes())
}

fn subject_of(commit: &git2::Commit<'_>) -> String {
    lossy(commit.summary_bytes().unwrap_or_default())
}

impl Libgit2 {
    pub fn open(dir: &Path) -> HistoryResult<Libgit2> {
        static FLUSH_WRITES: Once = Once::new();
        FLUSH_WRITES.call_once(|| {
            libgit2_sys::init();
            // SAFETY: this option takes one integer. No repository is open yet, since all wait for this call.
            unsafe { libgit2_sys::git_libgit2_opts(libgit2_sys::GIT_OPT_ENABLE_FSYNC_GITDIR as _, 1) };
        });
        let repository =
            Repository::open_ext(dir, RepositoryOpenFlags::empty(), std::iter::empty::<&Path>())?;
        if repository.references_glob("refs/replace/*")?.next().is_some() {
            return Err(failure("libgit2 does not follow replacements".into()).into());
        }
        Ok(Libgit2(repository))
    }

    /// libgit2 would create files that the other users of a shared repository cannot change.
    fn for_writing(&self) -> HistoryResult<&Repository> {
        if self.0.config()?.get_entry("core.sharedRepository").is_ok() {
            return Err(failure("libgit2 does not keep a repository shared".into()).into());
        }
        Ok(&self.0)
    }

    fn tree(&self, id: &ObjectId) -> HistoryResult<git2::Tree<'_>> {
        Ok(self.0.find_object(oid(id)?, None)?.peel_to_tree()?)
    }

    fn entries(
        &self,
        tree: &ObjectId,
        is_wanted: fn(FileMode) -> bool,
    ) -> HistoryResult<BTreeMap<String, ObjectId>> {
        let all = self.0.diff_tree_to_tree(None, Some(&self.tree(tree)?), None)?;
        let files = all.deltas().map(|delta| delta.new_file()).filter(|file| is_wanted(file.mode()));
        Ok(files.map(|file| (lossy(file.path_bytes().unwrap_or_default()), object_id(file.id()))).collect())
    }

    fn diff(&self, from: &ObjectId, to: &ObjectId, options: &mut DiffOptions) -> HistoryResult<Diff<'_>> {
        Ok(self.0.diff_tree_to_tree(Some(&self.tree(from)?), Some(&self.tree(to)?), Some(options))?)
    }
}

impl GitHistory for Libgit2 {
    fn find(&self, revision: &str) -> HistoryResult<Option<ObjectId>> {
        match self.0.revparse_single(revision) {
            Ok(object) => Ok(Some(object_id(object.id()))),
            // A missing object is another matter: git may be able to fetch it.
            Err(error) if error.code() == ErrorCode::NotFound && error.class() == ErrorClass::Reference => {
                Ok(None)
            }
            Err(error) => Err(error.into()),
        }
    }

    fn is_ancestor(&self, ancestor: &ObjectId, of: &ObjectId) -> HistoryResult<bool> {
        Ok(ancestor == of || self.0.graph_descendant_of(oid(of)?, oid(ancestor)?)?)
    }

    fn branches(&self) -> HistoryResult<Vec<Branch>> {
        let mut branches = Vec::new();
        for reference in self.0.references_glob("refs/heads/*")? {
            let reference = reference?;
            if let Some(name) = reference.name_bytes().strip_prefix(b"refs/heads/") {
                branches.push(Branch { name: lossy(name), tip: object_id(reference.peel_to_commit()?.id()) });
            }
        }
        Ok(branches)
    }

    fn diverged(&self, base: &ObjectId, among: &[Branch]) -> HistoryResult<Vec<Branch>> {
        let mut diverged = Vec::new();
        for branch in among {
            if !self.is_ancestor(base, &branch.tip)? && !self.is_ancestor(&branch.tip, base)? {
                diverged.push(branch.clone());
            }
        }
        Ok(diverged)
    }

    fn since_fork(
        &self,
        base: &ObjectId,
        tip: &ObjectId,
    ) -> HistoryResult<Option<(ObjectId, Vec<ObjectId>)>> {
        let fork = match self.0.merge_base(oid(base)?, oid(tip)?) {
            Err(error) if error.code() == ErrorCode::NotFound => return Ok(None),
            found => found?,
        };
        let mut walk = self.0.revwalk()?;
        walk.simplify_first_parent()?;
        walk.push(oid(base)?)?;
        walk.hide(fork)?;
        let mut commits = walk.map(|id| Ok(object_id(id?))).collect::<HistoryResult<Vec<_>>>()?;
        commits.reverse();
        Ok(Some((object_id(fork), commits)))
    }

    fn submodules(&self, tree: &ObjectId) -> HistoryResult<BTreeMap<String, ObjectId>> {
        self.entries(tree, |mode| mode == FileMode::Commit)
    }

    fn tags(&self, namespace: &str, folder: &str) -> HistoryResult<Vec<Tag>> {
        let mut tags = Vec::new();
        for reference in self.0.references_glob(&format!("{namespace}{folder}/*"))? {
            let reference = reference?;
            let (Some(name), Some(id)) =
                (reference.name_bytes().strip_prefix(namespace.as_bytes()), reference.target())
            else {
                continue;
            };
            let Ok(annotation) = self.0.find_object(id, None)?.into_tag() else { continue };
            let commit = reference.peel_to_commit()?;
            let tagger = annotation.tagger();
            tags.push(Tag {
                name: lossy(name),
                commit: object_id(commit.id()),
                tagged_at: tagger.as_ref().map(time_of).unwrap_or_default(),
                annotation: object_id(id),
                subject: subject_of(&commit),
                tagger: tagger.map(|tagger| lossy(tagger.name_bytes())).unwrap_or_default(),
            });
        }
        Ok(tags)
    }

    fn log(&self, count: usize) -> HistoryResult<Vec<Commit>> {
        let mut walk = self.0.revwalk()?;
        walk.push_head()?;
        let mut commits = Vec::new();
        for id in walk.take(count) {
            let commit = self.0.find_commit(id?)?;
            let authored_at = time_of(&commit.author());
            commits.push(Commit { id: object_id(commit.id()), authored_at, subject: subject_of(&commit) });
        }
        Ok(commits)
    }

    fn changes(&self, from: &ObjectId, to: &ObjectId) -> HistoryResult<Vec<FileChange>> {
        let is_file = |side: git2::DiffFile<'_>| side.exists() && side.mode() != FileMode::Commit;
        let diff = self.diff(from, to, DiffOptions::new().include_typechange(true))?;
        let of_files = diff.deltas().filter(|delta| is_file(delta.old_file()) || is_file(delta.new_file()));
        let change = |delta: git2::DiffDelta<'_>| FileChange {
            path: lossy(delta.new_file().path_bytes().unwrap_or_default()),
            is_new: delta.status() == Delta::Added,
        };
        Ok(of_files.map(change).collect())
    }

    fn patch(&self, from: &ObjectId, to: &ObjectId, paths: &[String]) -> HistoryResult<String> {
        let mut options = DiffOptions::new();
        options.disable_pathspec_match(true);
        for path in paths {
            options.pathspec(path);
        }
        let mut patch = String::new();
        self.diff(from, to, &mut options)?.print(DiffFormat::Patch, |_, _, line| {
            if matches!(line.origin(), '+' | '-' | ' ') {
                patch.push(line.origin());
            }
            patch.push_str(&String::from_utf8_lossy(line.content()));
            true
        })?;
        Ok(patch.trim_end_matches('\n').to_owned())
    }

    fn files(&self, tree: &ObjectId) -> HistoryResult<BTreeMap<String, ObjectId>> {
        self.entries(tree, |_| true)
    }

    fn set_reference(&self, name: &str, target: &ObjectId) -> HistoryResult {
        self.for_writing()?.reference(name, oid(target)?, true, AUTHOR)?;
        Ok(())
    }

    fn move_branch(&self, branch: &Branch, to: &ObjectId, message: &str) -> HistoryResult {
        self.for_writing()?.reference_matching(
            &branch.reference(),
            oid(to)?,
            true,
            oid(&branch.tip)?,
            message,
        )?;
        Ok(())
    }

    fn annotate(&self, name: &str, commit: &ObjectId, message: &str) -> HistoryResult<ObjectId> {
        let (commit, tagger) = (self.0.find_object(oid(commit)?, None)?, Signature::now(AUTHOR, EMAIL)?);
        Ok(object_id(self.for_writing()?.tag_annotation_create(
            name,
            &commit,
            &tagger,
            &format!("{message}\n"),
        )?))
    }

    fn delete_reference(&self, name: &str) -> HistoryResult {
        match self.for_writing()?.find_reference(name) {
            Err(error) if error.code() == ErrorCode::NotFound => Ok(()),
            found => Ok(found?.delete()?),
        }
    }
}
