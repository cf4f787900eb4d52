//! A repository's history through the user's `git`, for the repositories that libgit2 cannot handle.
//! The tests hold it to the same answers as libgit2.

use std::collections::BTreeMap;

use super::history::{Branch, Commit, FileChange, GitHistory, HistoryResult, Tag, local_time};
use super::{Repo, items};
use crate::model::command::{Invocation, Output};
use crate::model::git::ObjectId;
use crate::model::process::Exit;

pub struct Plumbing<'a>(pub &'a Repo<'a>);

/// Lines of `N` fields between tabs. The last field may hold tabs itself.
fn rows<const N: usize>(list: &str) -> impl Iterator<Item = [&str; N]> {
    list.lines().filter_map(|line| line.splitn(N, '\t').collect::<Vec<_>>().try_into().ok())
}

/// From git's raw form, such as `1700000000 +0130`.
fn parse_time(raw: &str) -> Option<String> {
    let (seconds, zone) = raw.split_once(' ')?;
    let zone: i32 = zone.parse().ok()?;
    Some(local_time(seconds.parse().ok()?, zone / 100 * 60 + zone % 100))
}

impl Plumbing<'_> {
    /// For a command whose exit status 1 means "no".
    fn ask(&self, arguments: &[&str]) -> HistoryResult<Option<String>> {
        match self.0.git(arguments) {
            Err(Output { exit: Exit::Code(1), .. }) => Ok(None),
            done => Ok(Some(done?)),
        }
    }

    /// Those whose mode begins with `mode`.
    fn entries(&self, tree: &ObjectId, mode: &str) -> HistoryResult<BTreeMap<String, ObjectId>> {
        let file = |entry: &str| {
            let (facts, path) = entry.strip_prefix(mode)?.split_once('\t')?;
            Some((path.to_owned(), facts.rsplit(' ').next()?.into()))
        };
        let list = self.0.git(&["ls-tree", "-r", "--full-tree", "-z", tree.as_str()])?;
        Ok(list.split_terminator('\0').filter_map(file).collect())
    }

    fn list_branches(&self, filter: &[&str]) -> HistoryResult<Vec<Branch>> {
        let list = ["for-each-ref", "--format=%(objectname)%09%(refname:strip=2)"];
        let list = self.0.git(&[&list, filter, &["refs/heads/"]].concat())?;
        Ok(rows(&list).map(|[tip, name]| Branch { name: name.into(), tip: tip.into() }).collect())
    }
}

impl GitHistory for Plumbing<'_> {
    fn find(&self, revision: &str) -> HistoryResult<Option<ObjectId>> {
        Ok(self.ask(&["rev-parse", "--quiet", "--verify", revision])?.map(ObjectId::from))
    }

    fn is_ancestor(&self, ancestor: &ObjectId, of: &ObjectId) -> HistoryResult<bool> {
        Ok(self.ask(&["merge-base", "--is-ancestor", ancestor.as_str(), of.as_str()])?.is_some())
    }

    fn branches(&self) -> HistoryResult<Vec<Branch>> {
        self.list_branches(&[])
    }

    fn diverged(&self, base: &ObjectId, among: &[Branch]) -> HistoryResult<Vec<Branch>> {
        let all = self.list_branches(&["--no-merged", base.as_str(), "--no-contains", base.as_str()])?;
        Ok(among.iter().filter(|branch| all.contains(branch)).cloned().collect())
    }

    fn since_fork(
        &self,
        base: &ObjectId,
        tip: &ObjectId,
    ) -> HistoryResult<Option<(ObjectId, Vec<ObjectId>)>> {
        let Some(fork) = self.ask(&["merge-base", base.as_str(), tip.as_str()])? else { return Ok(None) };
        let list =
            self.0.git(&["rev-list", "--first-parent", "--reverse", &format!("{fork}..{base}"), "--"])?;
        Ok(Some((fork.into(), list.lines().map(ObjectId::from).collect())))
    }

    fn submodules(&self, tree: &ObjectId) -> HistoryResult<BTreeMap<String, ObjectId>> {
        self.entries(tree, "160000 ")
    }

    fn tags(&self, namespace: &str, folder: &str) -> HistoryResult<Vec<Tag>> {
        let format = "--format=%(refname)%09%(*objecttype)%09%(objectname)%09%(*objectname)%09%(taggerdate:raw)%09%(taggername)%09%(*subject)";
        let list = self.0.git(&["for-each-ref", format, &format!("{namespace}{folder}/")])?;
        let of_commits = rows::<7>(&list).filter(|[_, kind, ..]| *kind == "commit");
        let tag = |[name, _, annotation, commit, time, tagger, subject]: [&str; 7]| Tag {
            name: name.strip_prefix(namespace).unwrap_or(name).into(),
            annotation: annotation.into(),
            commit: commit.into(),
            tagged_at: parse_time(time).unwrap_or_default(),
            subject: subject.into(),
            tagger: tagger.into(),
        };
        Ok(of_commits.map(tag).collect())
    }

    fn log(&self, count: usize) -> HistoryResult<Vec<Commit>> {
        let limit = format!("--max-count={count}");
        let list =
            self.0.git(&["rev-list", &limit, "--date=raw", "--format=%H%x09%ad%x09%s", "HEAD", "--"])?;
        let commit = |[id, time, subject]: [&str; 3]| Commit {
            id: id.into(),
            authored_at: parse_time(time).unwrap_or_default(),
            subject: subject.into(),
        };
        Ok(rows(&list).map(commit).collect())
    }

    fn changes(&self, from: &ObjectId, to: &ObjectId) -> HistoryResult<Vec<FileChange>> {
        let list = [
            "diff-tree",
            "-r",
            "--name-status",
            "--ignore-submodules",
            "-z",
            from.as_str(),
            to.as_str(),
            "--",
        ];
        let fields = items(&self.0.git(&list)?);
        let change = |[status, path]: &[String; 2]| FileChange { path: path.clone(), is_new: status == "A" };
        Ok(fields.as_chunks().0.iter().map(change).collect())
    }

    fn patch(&self, from: &ObjectId, to: &ObjectId, paths: &[String]) -> HistoryResult<String> {
        let diff = ["diff-tree", "--patch", "--no-ext-diff", "--no-textconv", from.as_str(), to.as_str()];
        Ok(self.0.run(&self.0.command_on_files(&diff, paths))?)
    }

    fn files(&self, tree: &ObjectId) -> HistoryResult<BTreeMap<String, ObjectId>> {
        self.entries(tree, "")
    }

    fn set_reference(&self, name: &str, target: &ObjectId) -> HistoryResult {
        self.0.git(&["update-ref", name, target.as_str()])?;
        Ok(())
    }

    fn move_branch(&self, branch: &Branch, to: &ObjectId, message: &str) -> HistoryResult {
        self.0.git(&["update-ref", "-m", message, &branch.reference(), to.as_str(), branch.tip.as_str()])?;
        Ok(())
    }

    fn annotate(&self, name: &str, commit: &ObjectId, message: &str) -> HistoryResult<ObjectId> {
        let tagger = self.0.git(&["var", "GIT_COMMITTER_IDENT"])?;
        let stdin = Some(format!("object {commit}\ntype commit\ntag {name}\ntagger {tagger}\n\n{message}\n"));
        Ok(self.0.run(&Invocation { stdin, ..self.0.command(&["mktag"]) })?.into())
    }

    fn delete_reference(&self, name: &str) -> HistoryResult {
        self.0.git(&["update-ref", "-d", name])?;
        Ok(())
    }
}
