//! What `try` needs to know of a working tree: which code a service has started on, what has been edited since, and
//! whether the gate passes. Nothing in the tree changes.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::tree::Tree;
use super::{HealResult, gate};
use crate::act::runner::{Done, Runner, refuse};
use crate::config::git::OwnCode;
use crate::model::command::Output;
use crate::model::edit_try::{EarlierCode, ExamineOrder, Examined};
use crate::model::git::ObjectId;
use crate::model::heal::Patch;
use crate::model::job::JobAnswer;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::text;
use crate::os::{host, table};

/// More than this is data, of which each start would add another copy to the repository.
const MOST_UNCOMMITTED: Size = Size::mib(16);

/// Stores the uncommitted tree that a copy is starting on.
pub fn record(runner: &Runner, copy: &Name) -> Done {
    let tree = Tree::open(runner, copy)?;
    let size = |path: &String| tree.repo.dir.join(path).symlink_metadata().map_or(0, |it| it.len());
    let files = tree.repo.uncommitted(&tree.code)?;
    if let Some(largest) = files
        .iter()
        .max_by_key(|it| size(it))
        .filter(|_| files.iter().map(size).sum::<u64>() > MOST_UNCOMMITTED.0)
    {
        let largest = text::head(largest, 200);
        runner.warn(&format!("its uncommitted files are over {MOST_UNCOMMITTED}, so `try` cannot return to them; put data such as {largest} in .gitignore"));
        return Ok(Output::success());
    }
    let recorded = tree.snapshot()?;
    tree.remember(&recorded)?;
    Ok(Output::answering(JobAnswer::Recorded { recorded }))
}

/// How well it is known what a service ran before. Where services share a file, the first decides.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    Running,
    Worked,
    /// It runs the working tree as it is.
    Current,
    /// Its known-good commit, or else HEAD.
    Assumed,
}

struct Baseline<'a> {
    earlier: &'a EarlierCode,
    evidence: Evidence,
    source: ObjectId,
    /// Its own files that differ in the working tree.
    paths: Vec<String>,
}

struct Examination<'a> {
    tree: &'a Tree<'a>,
    live: ObjectId,
    /// What a process has open for writing is data. To replace it would lose all that is written from then on.
    in_use: BTreeSet<PathBuf>,
    /// If a service is named, only the files of these copies count.
    scope: Option<BTreeSet<Name>>,
    order: &'a ExamineOrder,
}

/// An edit that goes on during the gate is examined again, so many times in all.
const MOST_ROUNDS: usize = 3;

pub fn run(runner: &Runner, order: &ExamineOrder) -> Done {
    let Some(lead) = order.earlier.first() else { return refuse("there is no service to try it on") };
    let tree = Tree::open(runner, &lead.copy)?.untouched()?;
    let (mut examination, mut round) = (Examination::of(&tree, order)?, 1);
    loop {
        let examined = examination.find()?;
        let Examined { patch, concerned, .. } = &examined;
        let edit = tree.repo.commit_tree(&examination.live, &patch.head, "The edit that is tried")?;
        let verdict = run_gates(&tree, concerned, &edit)?;
        if let Err(failure) = verdict {
            return Err(Output { answer: Some(Box::new(JobAnswer::Examined(examined))), ..failure });
        }
        let again = Examination { scope: examination.scope.clone(), ..Examination::of(&tree, order)? };
        let earlier = std::mem::replace(&mut examination, again);
        let late = concerned.iter().map(|it| examination.edited(it, &earlier.live));
        match late.collect::<Result<Vec<_>, _>>()?.concat().first() {
            Some(_) if round < MOST_ROUNDS => {
                round += 1;
                continue;
            }
            Some(file) => runner.warn(&format!(
                "{} keeps changing, so the gate has not seen it as it is; if it is data, put it in .gitignore",
                text::head(file, 200)
            )),
            None => {}
        }
        return Ok(Output::answering(JobAnswer::Examined(examined)));
    }
}

/// Each different gate once.
fn run_gates(tree: &Tree<'_>, concerned: &[Name], edit: &ObjectId) -> HealResult<Result<(), Output>> {
    let mut done = BTreeSet::new();
    for copy in concerned {
        let gate = tree.runner.config.services.get(copy).and_then(|it| it.heal.as_ref()?.gate.as_ref());
        if let Some(gate) = gate.filter(|it| done.insert(it.commands()))
            && let Err(failure) = gate::run(tree.runner, &tree.repo.dir, copy, gate, edit)?
        {
            return Ok(Err(failure));
        }
    }
    Ok(Ok(()))
}

impl<'a> Examination<'a> {
    fn of(tree: &'a Tree<'a>, order: &'a ExamineOrder) -> HealResult<Examination<'a>> {
        let in_use = table::files_being_written(&host::real_path(&tree.repo.dir)?);
        let scope = order.is_named.then(|| order.earlier.iter().take(1).map(|it| it.copy.clone()).collect());
        Ok(Examination { tree, live: tree.snapshot()?, in_use, scope, order })
    }

    /// A copy's own files that have been edited since `source`.
    fn edited(&self, copy: &Name, source: &ObjectId) -> HealResult<Vec<String>> {
        let mut paths = self.tree.own_differences(copy, source, &self.live)?;
        paths.retain(|it| !self.in_use.contains(Path::new(it)));
        if let Some(scope) = &self.scope {
            let owners = Vec::from_iter(scope.iter().map(|it| self.tree.runner.config.own_code(it)));
            paths.retain(|path| owners.iter().any(|own| own.contains(path)));
        }
        Ok(paths)
    }

    fn find(&mut self) -> HealResult<Examined> {
        let (order, head) = (self.order, self.tree.repo.head()?);
        let (mut before, mut concerned) = self.find_edit(&[])?;
        // What git ignores may have changed, or the edit may be running already.
        if concerned.is_empty() {
            let asked = if order.is_named { &order.earlier[..1] } else { &order.earlier };
            (before, concerned) = self.find_edit(asked)?;
        }
        // A service that is restarted for a shared file gets all of its own edit too.
        if let Some(scope) =
            self.scope.as_mut().filter(|scope| concerned.iter().any(|it| !scope.contains(it)))
        {
            scope.extend(concerned);
            return self.find();
        }
        let after =
            if self.live == self.tree.repo.tree_of(&head)? { head.clone() } else { self.live.clone() };
        Ok(Examined {
            is_empty: before == self.live,
            patch: Patch { head, before, after, guilty: None },
            concerned,
        })
    }

    /// The working tree without the edit, and the services that it concerns. Those in `asked` are among them.
    fn find_edit(&self, asked: &[EarlierCode]) -> HealResult<(ObjectId, Vec<Name>)> {
        let (config, all) = (&self.tree.runner.config, &self.order.earlier);
        let mut baselines: Vec<_> =
            all.iter().map(|it| self.baseline(it, asked.contains(it))).collect::<Result<_, _>>()?;
        baselines.sort_by_key(|it| it.evidence);
        let (mut layers, mut decided) = (Vec::new(), Vec::new());
        for Baseline { earlier, source, paths, .. } in &baselines {
            let is_open = |path: &&String| decided.iter().all(|own: &OwnCode| !own.contains(path));
            layers.push((source.clone(), Vec::from_iter(paths.iter().filter(is_open).cloned())));
            decided.push(config.own_code(&earlier.copy));
        }
        let is_concerned = |it: &&EarlierCode| {
            let own = config.own_code(&it.copy);
            let is_touched = layers.iter().flat_map(|(_, paths)| paths).any(|path| own.contains(path));
            let is_named = self.order.is_named && all.first() == Some(it);
            match baselines.iter().find(|baseline| baseline.earlier == *it).map(|it| it.evidence) {
                Some(Evidence::Running) => true,
                Some(Evidence::Current) | None => false,
                Some(Evidence::Worked | Evidence::Assumed) => {
                    is_touched || asked.contains(it) || (is_named && !it.is_settled)
                }
            }
        };
        let concerned = all.iter().filter(is_concerned).map(|it| it.copy.clone()).collect();
        Ok((self.tree.runner.overlay(&self.tree.repo.dir, &self.live, &layers)?, concerned))
    }

    fn baseline(&self, earlier: &'a EarlierCode, is_asked: bool) -> HealResult<Baseline<'a>> {
        let (tree, copy) = (self.tree, &earlier.copy);
        let since = |evidence, source: &ObjectId| {
            let paths = self.edited(copy, source)?;
            HealResult::Ok(Baseline { earlier, evidence, source: source.clone(), paths })
        };
        // An uncommitted tree may be gone from the repository.
        let known = |evidence, source: &Option<ObjectId>| since(evidence, source.as_ref()?).ok();
        match known(Evidence::Running, &earlier.running) {
            Some(running) if !running.paths.is_empty() => return Ok(running),
            Some(running) if earlier.is_settled && !is_asked => {
                return Ok(Baseline { evidence: Evidence::Current, ..running });
            }
            Some(_) | None => {}
        }
        if let Some(worked) = known(Evidence::Worked, &earlier.worked) {
            return Ok(worked);
        }
        let good = tree.repo.known_good(&tree.runner.config, copy)?.into_iter().next();
        since(Evidence::Assumed, &good.map_or_else(|| tree.repo.head(), |tag| Ok(tag.commit))?)
    }
}
