//! libgit2 and the user's `git` give the same answers, and the second steps in where the first cannot.

use std::cell::Cell;
use std::process::Command;

use super::history::{FileChange, GitHistory};
use super::libgit2::Libgit2;
use super::plumbing::Plumbing;
use super::*;
use crate::model::mark::Purpose;

/// Every kind of change between `one` and `two`, branches in every relation to `main`, and tags of every kind.
const HISTORY: &str = r#"
    mkdir dir; for f in edited gone mode link 'a*' 'ä b' dir/file was-file; do echo "$f" >"$f"; done
    git add .; git commit -qm 'one'; git tag one; git branch behind; git branch topic/deep/apart
    echo more >>edited; rm gone link was-file; chmod +x mode; ln -s edited link; mkdir was-file; echo 1 >was-file/now
    echo 2 >>'a*'; echo 3 >'ä b'; printf '\0\1' >ab; git mv dir/file dir/moved; git add .
    git update-index --add --cacheinfo "160000,$(git rev-parse HEAD),module"
    git commit -qm 'two	tabs
and a second line'; git tag two
    git branch ahead "$(git commit-tree 'two^{tree}' -p two -m ahead)"
    git branch -f topic/deep/apart "$(git commit-tree 'one^{tree}' -p one -m apart)"
    git branch unrelated "$(git commit-tree 'one^{tree}' -m unrelated)"
    git tag -am good good/9 one; git pack-refs --all; git tag -am good good/10 two; git tag good/11 two
    git tag -am other goodish/12 two
"#;

struct Sample {
    dir: tempfile::TempDir,
    reader: Reader,
    started: Cell<usize>,
}

impl Executor for Sample {
    fn run(&self, command: &Invocation) -> GitResult<Output> {
        self.started.set(self.started.get() + 1);
        self.reader.run(command)
    }

    fn time_left(&self) -> Span {
        self.reader.time_left()
    }
}

impl Sample {
    /// `None` if this git is too old for the options.
    fn new(init_options: &str) -> Option<Sample> {
        let dir = tempfile::tempdir().unwrap();
        let reader = Reader {
            owner: MarkOwner::new(dir.path(), Purpose::Probe),
            deadline: Deadline::after(Span::mins(1)),
        };
        let sample = Sample { dir, reader, started: Cell::new(0) };
        if !sample.sh(&format!("git init -qb main {init_options}")) {
            return None;
        }
        assert!(sample.sh(HISTORY));
        Some(sample)
    }

    fn sh(&self, script: &str) -> bool {
        let mut shell = Command::new("sh");
        shell
            .args(["-ec", script])
            .current_dir(self.dir.path())
            .env_clear()
            .env("PATH", crate::os::host::search_path());
        for role in ["AUTHOR", "COMMITTER"] {
            for (part, value) in [("NAME", "T"), ("EMAIL", "t@t.invalid"), ("DATE", "1700000000 -0330")] {
                shell.env(format!("GIT_{role}_{part}"), value);
            }
        }
        shell.output().unwrap().status.success()
    }

    fn repo(&self) -> Repo<'_> {
        Repo::at(self, self.dir.path())
    }

    /// Uses every operation on history, and checks each answer.
    fn exercise(&self) {
        let repo = self.repo();
        let (one, two) = (repo.commit("good/9").unwrap(), repo.head().unwrap());
        assert_eq!(
            (repo.parent_of(&two).unwrap(), repo.find_commit("nothing").unwrap()),
            (one.clone(), None)
        );
        assert!(repo.is_ancestor(&one, &two).unwrap() && repo.is_ancestor(&two, &two).unwrap());
        assert!(!repo.is_ancestor(&two, &one).unwrap());

        let diverged = repo.diverged(&two, repo.branches().unwrap()).unwrap();
        assert_eq!(Vec::from_iter(diverged.iter().map(|it| &it.name)), ["topic/deep/apart", "unrelated"]);
        repo.move_branch(&diverged[0], &two, "moved").unwrap();
        assert_eq!(repo.commit("topic/deep/apart").unwrap(), two);

        let changes = repo.changes(&one, &repo.tree_of(&two).unwrap()).unwrap();
        let show = |change: &FileChange| format!("{}{}", if change.is_new { "+" } else { "" }, change.path);
        assert_eq!(
            Vec::from_iter(changes.iter().map(show)).join(" "),
            "a* +ab dir/file +dir/moved edited gone link mode was-file +was-file/now ä b"
        );
        let patch = repo.patch(&one, &two, vec!["a*".into()]).unwrap();
        assert!(patch.ends_with("@@ -1 +1,2 @@\n a*\n+2") && !patch.contains("/ab"), "{patch}");
        assert_eq!(repo.files(&one).unwrap()["dir/file"], repo.files(&two).unwrap()["dir/moved"]);

        let log = repo.log(1).unwrap();
        assert_eq!((log.len(), log[0].authored_at.as_str()), (1, "2023-11-14T18:43:20-03:30"));
        let annotation = repo.annotate("good/100", &one, "ran well").unwrap();
        repo.set_reference("refs/tickwarden/tags/good/100", &annotation).unwrap();
        repo.delete_reference("refs/tags/good/9").unwrap();
        repo.delete_reference("refs/tags/none").unwrap();
        assert_eq!(
            repo.submodules(&repo.commit("two").unwrap()).unwrap(),
            [("module".into(), one.clone())].into()
        );
        repo.set_reference("refs/tickwarden/kept", &one).unwrap();
        let tags = repo.tags("good").unwrap();
        assert_eq!(
            Vec::from_iter(tags.iter().map(|tag| format!("{} by {}: {}", tag.name, tag.tagger, tag.subject))),
            ["good/100 by tickwarden: one", "good/10 by T: two\ttabs and a second line"]
        );
        assert!(self.sh("git fsck --strict; git merge-base --is-ancestor refs/tickwarden/kept one"));
    }
}

#[test]
fn history_starts_no_process_in_an_ordinary_repository() {
    let sample = Sample::new("").unwrap();
    sample.exercise();
    assert_eq!(sample.started.get(), 0);
}

#[test]
fn the_users_git_handles_what_libgit2_cannot() {
    let samples = ["--object-format=sha256", "--shared=group"].map(|options| Sample::new(options).unwrap());
    // Reftable needs git 2.45.
    for sample in samples.into_iter().chain(Sample::new("--ref-format=reftable")) {
        sample.exercise();
        assert!(sample.started.get() > 0);
    }
}

#[test]
fn both_give_the_same_answers() {
    let sample = Sample::new("").unwrap();
    let repo = sample.repo();
    let (one, two) = (repo.commit("one").unwrap(), repo.commit("two").unwrap());
    let paths = ["edited", "gone", "mode", "ab", "dir/moved"].map(String::from);
    let answers = |history: &dyn GitHistory| {
        let mut tags = history.tags("refs/tags/", "good").unwrap();
        tags.sort_by(|a, b| a.name.cmp(&b.name));
        (
            tags,
            history.log(10).unwrap(),
            history.since_fork(&two, &repo.commit("topic/deep/apart").unwrap()).unwrap(),
            history.files(&two).unwrap(),
            history.patch(&one, &two, &paths).unwrap(),
        )
    };
    assert_eq!(answers(&Libgit2::open(&repo.dir).unwrap()), answers(&Plumbing(&repo)));
}

#[test]
fn a_branch_that_has_moved_is_left_alone() {
    let sample = Sample::new("").unwrap();
    let repo = sample.repo();
    let (one, two) = (repo.commit("one").unwrap(), repo.commit("two").unwrap());
    assert!(repo.move_branch(&Branch { name: "ahead".into(), tip: two.clone() }, &one, "moved").is_err());
    assert_eq!(repo.commit("ahead^").unwrap(), two);
}

#[test]
fn a_replaced_commit_has_the_parents_that_git_sees() {
    let sample = Sample::new("").unwrap();
    assert!(sample.sh("git replace --graft two unrelated"));
    let repo = sample.repo();
    assert!(repo.is_ancestor(&repo.commit("unrelated").unwrap(), &repo.head().unwrap()).unwrap());
}

#[test]
fn a_repository_that_hangs_or_is_none_gives_an_error() {
    let mut sample = Sample::new("").unwrap();
    assert!(sample.sh("mv .git/HEAD .git/head"));
    assert!(sample.repo().head().unwrap_err().summary().contains("not a git repository"));
    assert!(sample.sh("mv .git/head .git/HEAD; rm .git/packed-refs; mkfifo .git/packed-refs"));
    sample.reader.deadline = Deadline::after(Span::millis(200));
    assert!(matches!(sample.repo().head().unwrap_err().exit, Exit::TimedOut(_)));
}
