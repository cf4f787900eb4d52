//! Runs components' hooks, and keeps their data in buckets. This runs in a job.

use std::fs;
use std::path::{Path, PathBuf};

use super::runner::{Done, Runner, refuse};
use crate::config::component::{ComponentManifest, Components, MANIFEST};
use crate::config::context::ServiceContext;
use crate::model::command::{Invocation, Output};
use crate::model::component::{Batch, Component, ComponentJob, Hook, HookFailure, Version};
use crate::model::job::JobAnswer;
use crate::os::host;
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
    let mut list = if component_job.batch == Batch::Stage {
        hook_runner.copy_installed()?
    } else {
        component_job.list.clone()
    };
    for component in list.iter_mut().filter(|component| component.is_active()) {
        if let Err(hook_failure) = hook_runner.work(component, component_job.batch) {
            *component = hook_runner.fall_back(component, hook_failure);
        }
    }
    if component_job.batch == Batch::Stage {
        let (home, slots) = (component_job.slot, &hook_runner.slots);
        inventory::record(&Component::copies(slots, home), &home.inventory_of_components(slots))?;
    }
    Ok(Output::answering(JobAnswer::Components(list)))
}

impl HookRunner<'_> {
    fn work(&self, component: &mut Component, batch: Batch) -> HookResult {
        match batch {
            Batch::Stage => self.hooks(component, &[Hook::Prepare, Hook::Test]),
            // Each gets its turn even if one before it fails, and only lost data is worth a verdict.
            Batch::Shutdown => {
                let results = [Hook::Persist, Hook::Drain, Hook::Dispose, Hook::BeforeDeactivate]
                    .map(|hook| self.hooks(component, &[hook]));
                results.into_iter().next().unwrap_or(Ok(()))
            }
            Batch::Migrate => self.migrate(component),
            Batch::Activate => {
                self.fresh_folder(&component.derived(&self.slots))
                    .map_err(|error| self.hook_failure(Hook::Activate, error))?;
                self.hooks(component, &[Hook::Activate])
            }
            Batch::Revive => self.hooks(component, &[Hook::Rehydrate, Hook::Health]),
            Batch::Reinstate => {
                for batch in [Batch::Stage, Batch::Migrate, Batch::Activate, Batch::Revive] {
                    self.work(component, batch)?;
                }
                Ok(())
            }
        }
    }

    /// Until it has been activated, a new version can give way to the old one, if that passes its test
    /// against the new release.
    fn fall_back(&self, failed: &Component, hook_failure: HookFailure) -> Component {
        let may = matches!(self.component_job.batch, Batch::Stage | Batch::Migrate) && !failed.required;
        let old = self.before(failed).filter(|old| may && old.is_active() && old.version != failed.version);
        match old.filter(|old| self.hooks(old, &[Hook::Test]).is_ok()) {
            Some(old) => Component { set_back: Some(hook_failure), ..old.clone() },
            None => Component { fault: Some(hook_failure), ..failed.clone() },
        }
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

    fn fresh_folder(&self, path: &Path) -> std::io::Result<()> {
        folder::remove_tree(path).and_then(|()| fs::create_dir_all(path)).and_then(|()| self.hand_over(path))
    }

    /// Each attempt takes its own copy, so that an edit to the installed folder changes no release.
    fn copy_installed(&self) -> Result<Vec<Component>, Output> {
        let (home, config) = (self.component_job.slot, self.context.config);
        let installed = self.rules.installed(config, &home.dir(&self.slots));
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
            // One bad manifest is that component's failure, and it goes by its folder's name.
            let (manifest, by_folder) = (
                ComponentManifest::read(&folder),
                folder.file_name().unwrap_or_default().to_string_lossy().parse(),
            );
            let name = manifest.as_ref().map(|it| it.name.clone()).or(by_folder).or_else(refuse)?;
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
                name,
            };
            folder::copy_tree(&folder, &component.dir(&self.slots), &[])
                .and_then(|()| self.hand_over(&component.dir(&self.slots)))?;
            list.push(component);
        }
        match self.rules.required.iter().find(|name| list.iter().all(|component| component.name != **name)) {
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

    /// The hook works on a copy, which becomes the new bucket only when it has passed. So the old bucket
    /// stays whole, and a migration that is killed can simply be done again.
    fn migrate(&self, component: &mut Component) -> HookResult {
        let (wanted, io) = (component.version.bucket(), |error| self.hook_failure(Hook::Migrate, error));
        let target = component.data(&self.slots, &wanted);
        let old = component
            .bucket
            .clone()
            .filter(|old| *old != wanted)
            .map(|old| (component.data(&self.slots, &old), old));
        // Going back to an older version finds its own data.
        let is_newer =
            |old: &str| old.parse::<Version>().ok().and_then(|it| it.series()) < component.version.series();
        if let Some((source, old)) =
            old.filter(|(source, old)| source.is_dir() && (is_newer(old) || !target.exists()))
        {
            let draft = target.with_added_extension("new");
            folder::remove_tree(&draft)
                .and_then(|()| folder::copy_tree(&source, &draft, &[]))
                .and_then(|()| self.hand_over(&draft))
                .map_err(io)?;
            let from = self.before(component).map_or(old.clone(), |before| before.version.to_string());
            let aim = |it: Invocation| {
                it.with("TICKWARDEN_DATA_DIR", draft.display())
                    .with("TICKWARDEN_FROM_BUCKET", &old)
                    .with("TICKWARDEN_FROM_VERSION", from)
            };
            if let Err(failure) = self.hook(component, Hook::Migrate, aim) {
                let _ = folder::remove_tree(&draft);
                return Err(failure);
            }
            // A bucket from an update that was rolled back may hold what was written in the meantime.
            if target.exists() {
                let aside =
                    target.with_added_extension(format!("before-{}", self.component_job.slot.attempt));
                folder::keep(&target, &aside).map_err(io)?;
            }
            host::sync_disk_of(&draft).and_then(|()| fs::rename(&draft, &target)).map_err(io)?;
        }
        fs::create_dir_all(&target).and_then(|()| self.hand_over(&target)).map_err(io)?;
        component.bucket = Some(wanted);
        Ok(())
    }
}
