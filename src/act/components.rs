//! Runs components' hooks, and keeps their data in buckets. This runs in a job.

use std::fs;
use std::path::{Path, PathBuf};

use super::runner::{Done, Runner, refuse};
use crate::config::component::Components;
use crate::config::context::ServiceContext;
use crate::files::Secrets;
use crate::files::manifest::{ComponentManifest, MANIFEST};
use crate::model::command::{Invocation, Output};
use crate::model::component::{Batch, Component, ComponentJob, Hook, HookFailure, Version};
use crate::model::job::JobAnswer;
use crate::model::name::Name;
use crate::model::release::SlotId;
use crate::os::host;
use crate::store::components::{self as records, Activation};
use crate::store::{files_in, folder, inventory};

const MOST_COMPONENTS: usize = 256;

type HookResult = Result<(), HookFailure>;

struct HookRunner<'a> {
    runner: &'a Runner,
    context: ServiceContext<'a>,
    rules: &'a Components,
    slots: PathBuf,
    component_job: &'a ComponentJob,
}

pub fn run(runner: &Runner, component_job: &ComponentJob) -> Done {
    let context = runner
        .config
        .context(None, &component_job.service)
        .map(|context| context.in_slot(component_job.slot));
    let hook_runner = context.and_then(|it| {
        Some(HookRunner {
            runner,
            context: it,
            rules: it.service.update.as_ref()?.components.as_ref()?,
            slots: it.slots_dir()?,
            component_job,
        })
    });
    let Some(hook_runner) = hook_runner else { return refuse("the service has no components any more") };
    let home = component_job.only.as_ref().map_or(component_job.slot, |it| it.home);
    let mut list = if component_job.batch == Batch::Stage {
        hook_runner.copy_installed(home)?
    } else {
        component_job.list.clone()
    };
    for component in list.iter_mut().filter(|component| !component.off) {
        let failure = match (component.fault.clone(), component_job.batch) {
            (None, batch) => hook_runner.work(component, batch).err(),
            // A bad manifest, or the failed `persist` of the version before it.
            (Some(fault), Batch::Stage) => Some(fault),
            (Some(fault), Batch::Migrate) if fault.stage == Hook::Persist => Some(fault),
            (Some(_), _) => None,
        };
        if let Some(failure) = failure {
            *component = hook_runner.fall_back(component, failure);
        }
    }
    if component_job.batch == Batch::Stage {
        let slots = &hook_runner.slots;
        inventory::record(&Component::copies(slots, home), &home.inventory_of_components(slots))?;
    }
    Ok(Output::answering(JobAnswer::Components(list)))
}

impl HookRunner<'_> {
    fn work(&self, component: &mut Component, batch: Batch) -> HookResult {
        self.runner.writes_in(&component.data(&self.slots, ""));
        match batch {
            Batch::Stage => self.hooks(component, &[Hook::Prepare, Hook::Test]),
            Batch::Shutdown => self.shut_down(component, &[Hook::Persist, Hook::Drain]),
            Batch::Dispose => self.shut_down(component, &[]),
            Batch::Migrate => self.migrate(component),
            Batch::Reactivate if self.activation(component).is_none() => Ok(()),
            Batch::Activate | Batch::Reactivate => self.activate(component),
            Batch::Revive => {
                self.work(component, Batch::Reactivate)?;
                self.hooks(component, &[Hook::Rehydrate, Hook::Health])
                    .inspect_err(|_| self.dispose(component))
            }
            Batch::Reinstate => {
                for batch in [Batch::Stage, Batch::Migrate, Batch::Activate, Batch::Revive] {
                    self.work(component, batch)?;
                }
                Ok(())
            }
        }
    }

    fn activation(&self, component: &Component) -> Option<Activation> {
        records::activation(&self.slots, &component.name)
    }

    fn save(&self, component: &Component, activation: &Activation, stage: Hook) -> HookResult {
        // The record says that what the hooks have written is there.
        self.runner
            .flush()
            .and_then(|()| records::save_activation(&self.slots, &component.name, activation))
            .map_err(|error| self.hook_failure(stage, error))
    }

    /// It can be done again: one that is active already is left alone.
    fn activate(&self, component: &mut Component) -> HookResult {
        match self.activation(component) {
            Some(Activation::Active(active)) if active.home == component.home => {
                component.bucket = active.bucket;
                return Ok(());
            }
            Some(Activation::Active(_) | Activation::Partial(_)) => self.dispose(component),
            Some(Activation::Disposed) | None => {}
        }
        // One that was deactivated during its update has yet to get a bucket of its own.
        self.migrate(component)?;
        let bucket = component.data(&self.slots, &component.version.bucket());
        records::save_writer(&bucket, &component.version)
            .and_then(|()| self.fresh_folder(&component.derived(&self.slots)))
            .map_err(|error| self.hook_failure(Hook::Activate, error))?;
        self.save(component, &Activation::Partial(component.clone()), Hook::Activate)?;
        self.hooks(component, &[Hook::Activate]).inspect_err(|_| self.dispose(component))?;
        self.save(component, &Activation::Active(component.clone()), Hook::Activate)
    }

    /// Shuts down whichever version of the component is activated. Each hook gets its turn even if one before it fails,
    /// and only lost data is worth a verdict.
    fn shut_down(&self, component: &Component, first: &[Hook]) -> HookResult {
        let activated = match self.activation(component) {
            Some(Activation::Disposed) => return Ok(()),
            Some(Activation::Active(activated) | Activation::Partial(activated)) => activated,
            None => component.clone(),
        };
        // A full disk is no reason to leave it running.
        let _ = self.save(component, &Activation::Partial(activated.clone()), Hook::Dispose);
        let hooks = first.iter().chain(&[Hook::Dispose, Hook::BeforeDeactivate]);
        let failures: Vec<_> = hooks.filter_map(|&hook| self.hooks(&activated, &[hook]).err()).collect();
        let unsaved = self.save(component, &Activation::Disposed, Hook::Dispose).err();
        for failure in failures.iter().chain(&unsaved).filter(|it| it.stage != Hook::Persist) {
            self.runner
                .warn(&format!("`{}` of the component {} {}", failure.stage, component.name, failure.error));
        }
        failures.into_iter().find(|failure| failure.stage == Hook::Persist).map_or(Ok(()), Err)
    }

    fn dispose(&self, component: &Component) {
        let _ = self.shut_down(component, &[]);
    }

    /// A new version gives way to the old one, if that passes its test against the new release and
    /// gets as far as the new one was to.
    fn fall_back(&self, failed: &Component, failure: HookFailure) -> Component {
        let catch_up: Option<&[Batch]> = match self.component_job.batch {
            _ if failed.required => None,
            Batch::Stage | Batch::Migrate => Some(&[]),
            Batch::Activate => Some(&[Batch::Activate]),
            Batch::Revive => Some(&[Batch::Activate, Batch::Revive]),
            Batch::Shutdown | Batch::Dispose | Batch::Reactivate | Batch::Reinstate => None,
        };
        let old = self.before(failed).filter(|old| old.is_active());
        // One that stays on its old version already has nothing to gain, unless all that failed was its `persist`.
        let old = old.filter(|old| old.home != failed.home || failure.stage == Hook::Persist);
        if let Some((mut old, batches)) = old.cloned().zip(catch_up) {
            match self
                .hooks(&old, &[Hook::Test])
                .and_then(|()| batches.iter().try_for_each(|&batch| self.work(&mut old, batch)))
            {
                Ok(()) => return Component { set_back: failed.set_back.clone().or(Some(failure)), ..old },
                Err(HookFailure { stage, error }) => self
                    .runner
                    .warn(&format!("{} {} cannot take over: its `{stage}` {error}", old.name, old.version)),
            }
        }
        Component { fault: Some(failure), ..failed.clone() }
    }

    fn before(&self, component: &Component) -> Option<&Component> {
        self.component_job.before.iter().find(|old| old.name == component.name)
    }

    fn hook_failure(&self, stage: Hook, cause: impl std::fmt::Display) -> HookFailure {
        HookFailure { stage, error: self.runner.config.redactor().line(&format!("failed: {cause}"), 400) }
    }

    fn hand_over(&self, path: &Path) -> std::io::Result<()> {
        if let Some(user) = &self.context.service.user {
            host::give_tree(path, &user.0)?;
        }
        Ok(())
    }

    /// The service's user has to reach it, whatever the umask.
    fn make_folder(&self, path: &Path) -> std::io::Result<()> {
        path.parent()
            .filter(|_| self.context.service.user.is_some())
            .map(folder::create_public)
            .transpose()?;
        fs::create_dir_all(path).and_then(|()| self.hand_over(path))
    }

    fn fresh_folder(&self, path: &Path) -> std::io::Result<()> {
        folder::remove_tree(path).and_then(|()| self.make_folder(path))
    }

    /// Each attempt takes its own copy, so that an edit to the installed folder changes no release.
    fn copy_installed(&self, home: SlotId) -> Result<Vec<Component>, Output> {
        let only = self.component_job.only.as_ref().map(|it| &it.name);
        let installed = self.rules.installed(self.context.config, &self.component_job.slot.dir(&self.slots));
        fs::read_dir(&installed)
            .or_else(|error| refuse(format!("cannot read {}: {error}", installed.display())))?;
        let mut folders: Vec<_> =
            files_in(&installed).filter(|folder| folder.join(MANIFEST).exists()).collect();
        folders.sort();
        if folders.len() > MOST_COMPONENTS {
            return refuse(format!("there are more than {MOST_COMPONENTS} components"));
        }
        folder::remove_tree(&Component::copies(&self.slots, home))?;
        let mut list: Vec<Component> = Vec::new();
        for folder in folders {
            // One bad manifest is that component's failure. If no name can be read there, it goes by its folder's.
            let (manifest, by_folder) = (
                ComponentManifest::read(&folder),
                folder.file_name().unwrap_or_default().to_string_lossy().parse(),
            );
            let name = manifest
                .as_ref()
                .map_or_else(|_| ComponentManifest::name_in(&folder), |it| Some(it.name.clone()));
            let name = name.map_or(by_folder, Ok).or_else(refuse)?;
            if only.is_some_and(|only| *only != name) {
                continue;
            }
            if list.iter().any(|other| other.name == name) {
                return refuse(format!("two components are named {name}"));
            }
            let old = self.component_job.before.iter().find(|old| old.name == name);
            let component = Component {
                version: manifest.as_ref().map_or(Version::unknown(), |it| it.version.clone()),
                home,
                bucket: old.and_then(|old| old.bucket.clone()),
                required: self.rules.required.contains(&name)
                    || manifest.as_ref().map_or(old.is_some_and(|old| old.required), |it| it.required),
                off: old.is_some_and(|old| old.off),
                fault: manifest.err().map(|cause| self.hook_failure(Hook::Prepare, cause)),
                set_back: None,
                previous: None,
                name,
            };
            folder::copy_tree(&folder, &component.dir(&self.slots), &[])
                .and_then(|()| self.hand_over(&component.dir(&self.slots)))?;
            list.push(component);
        }
        let is_missing = |name: &&Name| list.iter().all(|component| component.name != **name);
        if let Some(name) = only.filter(is_missing) {
            return refuse(format!("{name} is not installed in {}", installed.display()));
        }
        match self.rules.required.iter().filter(|_| only.is_none()).find(is_missing) {
            Some(name) => refuse(format!("the required component {name} is not installed")),
            None => Ok(list),
        }
    }

    fn hooks(&self, component: &Component, hooks: &[Hook]) -> HookResult {
        for &hook in hooks {
            self.hook(component, hook, |invocation| invocation)?;
        }
        Ok(())
    }

    fn hook(
        &self,
        component: &Component,
        hook: Hook,
        adjust: impl FnOnce(Invocation) -> Invocation,
    ) -> HookResult {
        let dir = component.dir(&self.slots);
        let manifest = ComponentManifest::read(&dir).map_err(|cause| self.hook_failure(hook, cause))?;
        let Some(line) = manifest.hooks.get(&hook) else { return Ok(()) };
        let mut invocation = Invocation { cwd: dir.clone(), ..self.context.invocation(line) }
            .with("TICKWARDEN_COMPONENT", &component.name)
            .with("TICKWARDEN_COMPONENT_VERSION", &component.version)
            .with("TICKWARDEN_COMPONENT_DIR", dir.display());
        // While the old release serves, its data is none of the new version's business.
        if let Some(bucket) = component.bucket.as_ref().filter(|_| hook > Hook::Test) {
            invocation = invocation
                .with("TICKWARDEN_DATA_DIR", component.data(&self.slots, bucket).display())
                .with("TICKWARDEN_DERIVED_DIR", component.derived(&self.slots).display());
        }
        let ran = self.runner.run_for(&adjust(invocation), self.rules.hook_timeout);
        ran.map(drop).map_err(|failure| HookFailure {
            stage: hook,
            error: failure.redacted(self.runner.config.redactor()).summary(),
        })
    }

    /// Gives the component the bucket of its version, with the data that it has.
    fn migrate(&self, component: &mut Component) -> HookResult {
        let (wanted, io) = (component.version.bucket(), |error| self.hook_failure(Hook::Migrate, error));
        let target = component.data(&self.slots, &wanted);
        let current = records::current_bucket(&self.slots, component).filter(|current| *current != wanted);
        if let Some(old) = current {
            let from = self.writer_of(component, &old);
            // Going back to an older version finds its own data.
            if from.series() < component.version.series() || !records::has_data(&target) {
                self.migrate_from(component, &old, &from)?;
            }
        }
        self.make_folder(&target).map_err(io)?;
        component.bucket = Some(wanted);
        if self.activation(component).is_none() {
            self.save(component, &Activation::Disposed, Hook::Migrate)?;
        }
        Ok(())
    }

    /// For a bucket from before versions were stored, the previous release knows, or else the bucket's name has to do.
    fn writer_of(&self, component: &Component, bucket: &str) -> Version {
        let before = self.before(component).map(|it| it.version.clone()).filter(|it| it.bucket() == bucket);
        let stored = records::writer_of(&component.data(&self.slots, bucket));
        stored
            .or(before)
            .or_else(|| bucket.trim_start_matches('v').parse().ok())
            .unwrap_or(Version::unknown())
    }

    /// The hook works on a copy, which becomes the new bucket only when it has passed. So the old bucket
    /// stays whole, and a migration that is killed can simply be done again.
    fn migrate_from(&self, component: &Component, old: &str, from: &Version) -> HookResult {
        let io = |error| self.hook_failure(Hook::Migrate, error);
        let target = component.data(&self.slots, &component.version.bucket());
        let draft = target.with_added_extension("new");
        folder::remove_tree(&draft)
            .and_then(|()| folder::copy_tree(&component.data(&self.slots, old), &draft, &[]))
            .and_then(|()| self.hand_over(&draft))
            .map_err(io)?;
        let aim = |it: Invocation| {
            it.with("TICKWARDEN_DATA_DIR", draft.display())
                .with("TICKWARDEN_FROM_BUCKET", old)
                .with("TICKWARDEN_FROM_VERSION", from)
        };
        if let Err(failure) = self.hook(component, Hook::Migrate, aim) {
            let _ = folder::remove_tree(&draft);
            return Err(failure);
        }
        self.runner.flush().map_err(io)?;
        // A bucket from an update that was rolled back may hold what was written in the meantime.
        if target.exists() {
            let aside = target.with_added_extension(format!("before-{}", self.component_job.slot.attempt));
            folder::keep(&target, &aside).map_err(io)?;
        }
        fs::rename(&draft, &target)
            .and_then(|()| records::save_writer(&target, &component.version))
            .map_err(io)
    }
}
