//! A repository's history through libgit2. It opens only repositories in which it gives git's own answers.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Once;

use git2::{
    Delta, Diff, DiffFormat, DiffOptions, ErrorClass, ErrorCode, FileMode, Oid, Repository,
    RepositoryOpenFlags, Signature,
};

use super::history::{Branch, Commit, FileChange, GitHistory, Tag, local_time};
use super::{AUTHOR, EMAIL, GitResult, failure};
use crate::model::command::Output;
use crate::model::git::ObjectId;

pub struct Libgit2(Repository);

impl From<git2::Error> for Output {
    fn from(error: git2::Error) -> Output {
        failure(error.message().to_owned())
    }
}

impl From<Oid> for ObjectId {
    fn from(id: Oid) -> ObjectId {
        ObjectId::from(id.to_string())
    }
}

fn oid(id: &ObjectId) -> GitResult<Oid> {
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
    pub fn open(dir: &Path) -> GitResult<Libgit2> {
        static FLUSH_WRITES: Once = Once::new();
        FLUSH_WRITES.call_once(|| {
            libgit2_sys::init();
            // SAFETY: this option takes one integer. No repository is open yet, since all wait for this call.
            unsafe { libgit2_sys::git_libgit2_opts(libgit2_sys::GIT_OPT_ENABLE_FSYNC_GITDIR as _, 1) };
        });
        let repository =
            Repository::open_ext(dir, RepositoryOpenFlags::empty(), std::iter::empty::<&Path>())?;
        if repository.references_glob("refs/replace/*")?.next().is_some() {
            return Err(failure("libgit2 does not follow replacements".into()));
        }
        Ok(Libgit2(repository))
    }

    /// libgit2 would create files that the other users of a shared repository cannot change.
    fn for_writing(&self) -> GitResult<&Repository> {
        if self.0.config()?.get_entry("core.sharedRepository").is_ok() {
            return Err(failure("libgit2 does not keep a repository shared".into()));
        }
        Ok(&self.0)
    }

    fn tree(&self, id: &ObjectId) -> GitResult<git2::Tree<'_>> {
        Ok(self.0.find_object(oid(id)?, None)?.peel_to_tree()?)
    }

    fn entries(
        &self,
        tree: &ObjectId,
        is_wanted: fn(FileMode) -> bool,
    ) -> GitResult<BTreeMap<String, ObjectId>> {
        let all = self.0.diff_tree_to_tree(None, Some(&self.tree(tree)?), None)?;
        let files = all.deltas().map(|delta| delta.new_file()).filter(|file| is_wanted(file.mode()));
        Ok(files.map(|file| (lossy(file.path_bytes().unwrap_or_default()), file.id().into())).collect())
    }

    fn diff(&self, from: &ObjectId, to: &ObjectId, options: &mut DiffOptions) -> GitResult<Diff<'_>> {
        Ok(self.0.diff_tree_to_tree(Some(&self.tree(from)?), Some(&self.tree(to)?), Some(options))?)
    }
}

impl GitHistory for Libgit2 {
    fn find(&self, revision: &str) -> GitResult<Option<ObjectId>> {
        match self.0.revparse_single(revision) {
            Ok(object) => Ok(Some(object.id().into())),
            // A missing object is another matter: git may be able to fetch it.
            Err(error) if error.code() == ErrorCode::NotFound && error.class() == ErrorClass::Reference => {
                Ok(None)
            }
            Err(error) => Err(error.into()),
        }
    }

    fn is_ancestor(&self, ancestor: &ObjectId, of: &ObjectId) -> GitResult<bool> {
        Ok(ancestor == of || self.0.graph_descendant_of(oid(of)?, oid(ancestor)?)?)
    }

    fn branches(&self) -> GitResult<Vec<Branch>> {
        let mut branches = Vec::new();
        for reference in self.0.references_glob("refs/heads/*")? {
            let reference = reference?;
            if let Some(name) = reference.name_bytes().strip_prefix(b"refs/heads/") {
                branches.push(Branch { name: lossy(name), tip: reference.peel_to_commit()?.id().into() });
            }
        }
        Ok(branches)
    }

    fn diverged(&self, base: &ObjectId, among: &[Branch]) -> GitResult<Vec<Branch>> {
        let mut diverged = Vec::new();
        for branch in among {
            if !self.is_ancestor(base, &branch.tip)? && !self.is_ancestor(&branch.tip, base)? {
                diverged.push(branch.clone());
            }
        }
        Ok(diverged)
    }

    fn since_fork(&self, base: &ObjectId, tip: &ObjectId) -> GitResult<Option<(ObjectId, Vec<ObjectId>)>> {
        let fork = match self.0.merge_base(oid(base)?, oid(tip)?) {
            Err(error) if error.code() == ErrorCode::NotFound => return Ok(None),
            found => found?,
        };
        let mut walk = self.0.revwalk()?;
        walk.simplify_first_parent()?;
        walk.push(oid(base)?)?;
        walk.hide(fork)?;
        let mut commits = walk.map(|id| Ok(id?.into())).collect::<GitResult<Vec<_>>>()?;
        commits.reverse();
        Ok(Some((fork.into(), commits)))
    }

    fn submodules(&self, tree: &ObjectId) -> GitResult<BTreeMap<String, ObjectId>> {
        self.entries(tree, |mode| mode == FileMode::Commit)
    }

    fn tags(&self, namespace: &str, folder: &str) -> GitResult<Vec<Tag>> {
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
                commit: commit.id().into(),
                tagged_at: tagger.as_ref().map(time_of).unwrap_or_default(),
                annotation: id.into(),
                subject: subject_of(&commit),
                tagger: tagger.map(|tagger| lossy(tagger.name_bytes())).unwrap_or_default(),
            });
        }
        Ok(tags)
    }

    fn log(&self, count: usize) -> GitResult<Vec<Commit>> {
        let mut walk = self.0.revwalk()?;
        walk.push_head()?;
        let mut commits = Vec::new();
        for id in walk.take(count) {
            let commit = self.0.find_commit(id?)?;
            let authored_at = time_of(&commit.author());
            commits.push(Commit { id: commit.id().into(), authored_at, subject: subject_of(&commit) });
        }
        Ok(commits)
    }

    fn changes(&self, from: &ObjectId, to: &ObjectId) -> GitResult<Vec<FileChange>> {
        let is_file = |side: git2::DiffFile<'_>| side.exists() && side.mode() != FileMode::Commit;
        let diff = self.diff(from, to, DiffOptions::new().include_typechange(true))?;
        let of_files = diff.deltas().filter(|delta| is_file(delta.old_file()) || is_file(delta.new_file()));
        let change = |delta: git2::DiffDelta<'_>| FileChange {
            path: lossy(delta.new_file().path_bytes().unwrap_or_default()),
            is_new: delta.status() == Delta::Added,
        };
        Ok(of_files.map(change).collect())
    }

    fn patch(&self, from: &ObjectId, to: &ObjectId, paths: &[String]) -> GitResult<String> {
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

    fn files(&self, tree: &ObjectId) -> GitResult<BTreeMap<String, ObjectId>> {
        self.entries(tree, |_| true)
    }

    fn set_reference(&self, name: &str, target: &ObjectId) -> GitResult {
        self.for_writing()?.reference(name, oid(target)?, true, AUTHOR)?;
        Ok(())
    }

    fn move_branch(&self, branch: &Branch, to: &ObjectId, message: &str) -> GitResult {
        self.for_writing()?.reference_matching(
            &branch.reference(),
            oid(to)?,
            true,
            oid(&branch.tip)?,
            message,
        )?;
        Ok(())
    }

    fn annotate(&self, name: &str, commit: &ObjectId, message: &str) -> GitResult<ObjectId> {
        let (commit, tagger) = (self.0.find_object(oid(commit)?, None)?, Signature::now(AUTHOR, EMAIL)?);
        Ok(self.for_writing()?.tag_annotation_create(name, &commit, &tagger, &format!("{message}\n"))?.into())
    }

    fn delete_reference(&self, name: &str) -> GitResult {
        match self.for_writing()?.find_reference(name) {
            Err(error) if error.code() == ErrorCode::NotFound => Ok(()),
            found => Ok(found?.delete()?),
        }
    }
}
