//! A repository's history: references, ancestry, tags, logs and tree diffs.
//!
//! libgit2 is asked first. If it cannot open the repository (reftable, SHA-256) or fails in any other way,
//! the user's `git` is asked the same, and its answer or its error stands.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::Offset;
use serde::Serialize;

use super::libgit2::Libgit2;
use super::plumbing::Plumbing;
use super::{GitResult, Repo, failure};
use crate::config::Config;
use crate::foreign::{self, NoResult};
use crate::model::command::Output;
use crate::model::git::{OWN_TAGS, ObjectId, TAGS, known_good_folder};
use crate::model::name::Name;
use crate::model::process::Exit;

/// The failure of either reader. `Output` is another crate's, and so cannot be made from libgit2's errors.
#[derive(Debug, PartialEq)]
pub(super) struct HistoryError(Output);

pub(super) type HistoryResult<T = ()> = Result<T, HistoryError>;

impl From<Output> for HistoryError {
    fn from(failure: Output) -> HistoryError {
        HistoryError(failure)
    }
}

/// What both libgit2 and the user's `git` can do. The methods of [`Repo`] below say what each means.
pub(super) trait GitHistory {
    fn find(&self, revision: &str) -> HistoryResult<Option<ObjectId>>;
    fn is_ancestor(&self, ancestor: &ObjectId, of: &ObjectId) -> HistoryResult<bool>;
    fn branches(&self) -> HistoryResult<Vec<Branch>>;
    fn diverged(&self, base: &ObjectId, among: &[Branch]) -> HistoryResult<Vec<Branch>>;
    /// Where `tip` has left `base`, and the commits of `base` since then, along first parents and oldest first.
    fn since_fork(&self, base: &ObjectId, tip: &ObjectId)
    -> HistoryResult<Option<(ObjectId, Vec<ObjectId>)>>;
    fn tags(&self, namespace: &str, folder: &str) -> HistoryResult<Vec<Tag>>;
    fn submodules(&self, tree: &ObjectId) -> HistoryResult<BTreeMap<String, ObjectId>>;
    fn log(&self, count: usize) -> HistoryResult<Vec<Commit>>;
    fn changes(&self, from: &ObjectId, to: &ObjectId) -> HistoryResult<Vec<FileChange>>;
    fn patch(&self, from: &ObjectId, to: &ObjectId, paths: &[String]) -> HistoryResult<String>;
    fn files(&self, tree: &ObjectId) -> HistoryResult<BTreeMap<String, ObjectId>>;
    fn set_reference(&self, name: &str, target: &ObjectId) -> HistoryResult;
    fn move_branch(&self, branch: &Branch, to: &ObjectId, message: &str) -> HistoryResult;
    fn annotate(&self, name: &str, commit: &ObjectId, message: &str) -> HistoryResult<ObjectId>;
    fn delete_reference(&self, name: &str) -> HistoryResult;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Branch {
    pub name: String,
    pub tip: ObjectId,
}

impl Branch {
    pub fn reference(&self) -> String {
        format!("refs/heads/{}", self.name)
    }
}

/// An annotated tag.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Tag {
    #[serde(rename = "tag")]
    pub name: String,
    pub commit: ObjectId,
    pub tagged_at: String,
    /// The commit's.
    pub subject: String,
    #[serde(skip)]
    pub tagger: String,
    /// The tag's own object.
    #[serde(skip)]
    pub annotation: ObjectId,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Commit {
    pub id: ObjectId,
    pub authored_at: String,
    pub subject: String,
}

/// A file that differs between two trees.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileChange {
    /// Bytes that are not UTF-8 are replaced.
    pub path: String,
    pub is_new: bool,
}

/// A time in RFC 3339, in the zone of whoever made the commit or tag.
pub(super) fn local_time(seconds: i64, offset_minutes: i32) -> String {
    match (Timestamp::from_second(seconds), Offset::from_seconds(offset_minutes.saturating_mul(60))) {
        (Ok(time), Ok(offset)) if offset != Offset::UTC => time.display_with_offset(offset).to_string(),
        (Ok(time), _) => time.to_string(),
        (Err(_), _) => String::new(),
    }
}

/// Sorts `v9` before `v10`.
fn version_order(name: &str) -> Vec<(Option<u128>, String)> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(String::from_utf8_lossy).map(|run| (run.parse().ok(), run.into_owned())).collect()
}

/// Whether one commit of `base` makes the same change as the whole branch, or leaves the branch's files as the branch has
/// them. The first is a squash merge, and the second also a rebase.
fn is_squashed_into(history: &dyn GitHistory, base: &ObjectId, tip: &ObjectId) -> HistoryResult<bool> {
    /// A branch is merged soon after it has forked, or not at all.
    const MOST_COMMITS: usize = 500;
    let Some((fork, commits)) = history.since_fork(base, tip)? else { return Ok(false) };
    let paths = Vec::from_iter(history.changes(&fork, tip)?.into_iter().map(|change| change.path));
    if paths.is_empty() {
        return Ok(false);
    }
    // Line numbers, context and hashes differ if the base has changed the same files.
    let edits = |patch: String| {
        Vec::from_iter(patch.lines().filter(|line| line.starts_with(['+', '-'])).map(String::from))
    };
    let of_branch = history.patch(&fork, tip, &paths)?;
    let has_binaries = of_branch.contains("\nBinary files ");
    let of_branch = edits(of_branch);
    for (parent, commit) in [&fork].into_iter().chain(&commits).zip(&commits).take(MOST_COMMITS) {
        let patch = history.patch(parent, commit, &paths)?;
        if !patch.is_empty()
            && ((!has_binaries && edits(patch) == of_branch)
                || history.patch(tip, commit, &paths)?.is_empty())
        {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Repo<'_> {
    /// libgit2 has no time limit of its own, so it works on a thread that is left behind if it hangs.
    fn history<T: Send + 'static>(
        &self,
        operation: impl Fn(&dyn GitHistory) -> HistoryResult<T> + Send + Sync + 'static,
    ) -> GitResult<T> {
        foreign::check(&self.dir)?;
        let operation = Arc::new(operation);
        let with_libgit2 = {
            let (dir, operation) = (self.dir.clone(), Arc::clone(&operation));
            move || Libgit2::open(&dir).and_then(|library| operation(&library))
        };
        let limit = self.executor.time_left();
        match foreign::on_thread(limit, with_libgit2) {
            Ok(Ok(answer)) => Ok(answer),
            Err(NoResult::Overdue(_)) => Err(Output::silent(Exit::TimedOut(limit))),
            Ok(Err(_)) | Err(NoResult::NoThread(_)) => operation(&Plumbing(self)).map_err(|error| error.0),
        }
    }

    /// The commit that a branch, tag or other revision names, if there is one.
    pub fn find_commit(&self, revision: &str) -> GitResult<Option<ObjectId>> {
        let revision = format!("{revision}^{{commit}}");
        self.history(move |history| history.find(&revision))
    }

    pub fn commit(&self, revision: &str) -> GitResult<ObjectId> {
        self.find_commit(revision)?.ok_or_else(|| failure(format!("`{revision}` names no commit")))
    }

    pub fn head(&self) -> GitResult<ObjectId> {
        self.commit("HEAD")
    }

    pub fn parent_of(&self, commit: &ObjectId) -> GitResult<ObjectId> {
        self.commit(&format!("{commit}^"))
    }

    pub fn tree_of(&self, commit: &ObjectId) -> GitResult<ObjectId> {
        let revision = format!("{commit}^{{tree}}");
        self.history(move |history| history.find(&revision))?
            .ok_or_else(|| failure(format!("the commit {commit} is gone")))
    }

    /// A commit counts as its own ancestor.
    pub fn is_ancestor(&self, ancestor: &ObjectId, of: &ObjectId) -> GitResult<bool> {
        let (ancestor, of) = (ancestor.clone(), of.clone());
        self.history(move |history| history.is_ancestor(&ancestor, &of))
    }

    /// The local branches, by name.
    pub fn branches(&self) -> GitResult<Vec<Branch>> {
        let mut branches = self.history(|history| history.branches())?;
        branches.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(branches)
    }

    /// Those branches that neither contain `base` nor are contained in it, and whose changes it has not got in another way.
    pub fn diverged(&self, base: &ObjectId, among: Vec<Branch>) -> GitResult<Vec<Branch>> {
        let base = base.clone();
        self.history(move |history| {
            let mut diverged = Vec::new();
            for branch in history.diverged(&base, &among)? {
                if !is_squashed_into(history, &base, &branch.tip)? {
                    diverged.push(branch);
                }
            }
            Ok(diverged)
        })
    }

    /// The annotated tags whose names begin with `folder/`, tickwarden's own and ordinary ones, the highest version first.
    pub fn tags(&self, folder: &str) -> GitResult<Vec<Tag>> {
        let folder = folder.to_owned();
        let mut tags = self.history(move |history| {
            let (own, mut ordinary) = (history.tags(OWN_TAGS, &folder)?, history.tags(TAGS, &folder)?);
            ordinary.retain(|tag| own.iter().all(|it| it.name != tag.name));
            Ok([own, ordinary].concat())
        })?;
        tags.sort_by_cached_key(|tag| std::cmp::Reverse(version_order(&tag.name)));
        Ok(tags)
    }

    /// The commits from `ancestor` to `tip` along first parents, oldest first and without `ancestor`.
    pub fn line_since(&self, ancestor: &ObjectId, tip: &ObjectId) -> GitResult<Vec<ObjectId>> {
        let (ancestor, tip) = (ancestor.clone(), tip.clone());
        self.history(move |history| {
            Ok(history.since_fork(&tip, &ancestor)?.map(|it| it.1).unwrap_or_default())
        })
    }

    /// What the references in a folder lead to, in the order of their names. They need not be commits.
    pub fn targets_in(&self, folder: &str) -> GitResult<Vec<ObjectId>> {
        Ok(self
            .git(&["for-each-ref", "--format=%(objectname)", folder])?
            .lines()
            .map(ObjectId::from)
            .collect())
    }

    /// A service's known-good tags, newest first. Those that the last release has made for its copies come last.
    pub fn known_good(&self, config: &Config, name: &Name) -> GitResult<Vec<Tag>> {
        let service = config.service_of(name);
        let mut tags = self.tags(&known_good_folder(service))?;
        let mut of_copies = Vec::new();
        for copy in config.copies_of(service).iter().filter(|it| *it != service) {
            of_copies.extend(self.tags(&known_good_folder(copy))?);
        }
        of_copies.sort_by(|one, other| other.tagged_at.cmp(&one.tagged_at));
        tags.extend(of_copies);
        Ok(tags)
    }

    /// The last commits up to HEAD, newest first.
    pub fn log(&self, count: usize) -> GitResult<Vec<Commit>> {
        self.history(move |history| history.log(count))
    }

    /// The files that differ between two commits or trees. Submodules are left out, and a rename is two changes.
    pub fn changes(&self, from: &ObjectId, to: &ObjectId) -> GitResult<Vec<FileChange>> {
        let (from, to) = (from.clone(), to.clone());
        self.history(move |history| history.changes(&from, &to))
    }

    /// A unified diff of exactly these files, as they are stored. No textconv driver is used, since that is how
    /// git-crypt and sops show an encrypted file in clear.
    pub fn patch(&self, from: &ObjectId, to: &ObjectId, paths: Vec<String>) -> GitResult<String> {
        // To git, no path means every path.
        if paths.is_empty() {
            return Ok(String::new());
        }
        let (from, to) = (from.clone(), to.clone());
        self.history(move |history| history.patch(&from, &to, &paths))
    }

    /// Every file of a commit or tree, with the id of its content.
    pub fn files(&self, tree: &ObjectId) -> GitResult<BTreeMap<String, ObjectId>> {
        let tree = tree.clone();
        self.history(move |history| history.files(&tree))
    }

    /// Creates or replaces the reference with this full name.
    pub fn set_reference(&self, name: &str, target: &ObjectId) -> GitResult {
        let (name, target) = (name.to_owned(), target.clone());
        self.history(move |history| history.set_reference(&name, &target))
    }

    /// Fails if the branch is no longer at its `tip`. It must not be checked out anywhere.
    pub fn move_branch(&self, branch: &Branch, to: &ObjectId, message: &str) -> GitResult {
        let (branch, to, message) = (branch.clone(), to.clone(), message.to_owned());
        self.history(move |history| history.move_branch(&branch, &to, &message))
    }

    /// The object of an annotated tag, to which no reference leads yet.
    pub fn annotate(&self, name: &str, commit: &ObjectId, message: &str) -> GitResult<ObjectId> {
        let (name, commit, message) = (name.to_owned(), commit.clone(), message.to_owned());
        self.history(move |history| history.annotate(&name, &commit, &message))
    }

    /// It need not exist.
    pub fn delete_reference(&self, name: &str) -> GitResult {
        let name = name.to_owned();
        self.history(move |history| history.delete_reference(&name))
    }

    /// The path and commit of each submodule in a commit or tree.
    pub fn submodules(&self, tree: &ObjectId) -> GitResult<BTreeMap<String, ObjectId>> {
        let tree = tree.clone();
        self.history(move |history| history.submodules(&tree))
    }
}
