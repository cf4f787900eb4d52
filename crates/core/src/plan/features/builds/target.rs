//! What there is to build, and which copies run from each build.

use crate::config::context::ServiceContext;
use crate::model::command::Invocation;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::plan::facts::Fact;
use crate::plan::view::View;

/// One build of one service. All its copies share it.
pub(super) struct Target<'a> {
    pub service: &'a Name,
    /// `None` for `git.rebuild`.
    pub mode: Option<&'a Name>,
    /// The first copy, in that mode.
    pub context: ServiceContext<'a>,
    /// The copies that run from it now.
    pub users: Vec<ServiceContext<'a>>,
    /// A switch to the mode waits for the build.
    pub is_for_switch: bool,
    /// That, or a `try`. They report a failure themselves, and a pause does not hold their build.
    pub is_awaited: bool,
}

impl<'a> Target<'a> {
    fn new(view: &View<'a>, mode: Option<&'a Name>, copies: &[ServiceContext<'a>]) -> Option<Target<'a>> {
        let is_user = |it: &&ServiceContext<'_>| match mode {
            Some(mode) => it.service.deployment.is_none() && it.mode.is_some_and(|(own, _)| own == mode),
            None => it.rebuild_as_build().is_some(),
        };
        let users = Vec::from_iter(copies.iter().filter(is_user).copied());
        let is_for_switch = copies
            .iter()
            .flat_map(|it| view.facts.about(it.name))
            .any(|fact| matches!(fact, Fact::NeedsBuild(wanted) if Some(wanted) == mode));
        let first = copies.first()?;
        Some(Target {
            service: view.config.service_of(first.name),
            mode,
            context: if mode.is_some() { first.in_mode(mode) } else { *users.first().unwrap_or(first) },
            is_awaited: is_for_switch || users.iter().any(|it| view.facts.has(it.name, &Fact::AwaitsBuild)),
            users,
            is_for_switch,
        })
    }

    pub fn is_used_by(&self, copy: &Name) -> bool {
        self.users.iter().any(|it| it.name == copy)
    }

    /// With its timeout.
    pub fn command(&self) -> Option<(Invocation, Span)> {
        match (self.mode, self.context.mode) {
            (Some(_), Some((_, mode))) => {
                Some((self.context.invocation(mode.build.as_ref()?), mode.build_timeout))
            }
            _ => rebuild_command(self.context),
        }
    }
}

pub(super) fn rebuild_command(context: ServiceContext<'_>) -> Option<(Invocation, Span)> {
    let git = context.service.git.as_deref()?;
    let command = Invocation { cwd: git.repo(context.config), ..context.invocation(git.rebuild.as_ref()?) };
    Some((command, git.rebuild_timeout))
}

pub(super) fn targets<'a>(view: &View<'a>) -> Vec<Target<'a>> {
    let (config, mut targets) = (view.config, Vec::new());
    for (name, service) in &config.services {
        let has_rebuild = service.git.as_ref().is_some_and(|git| git.rebuild.is_some());
        if (service.modes.is_empty() && !has_rebuild) || !config.is_first_copy(name) {
            continue;
        }
        let copies = Vec::from_iter(config.with_siblings(name).iter().filter_map(|it| view.context(it)));
        let modes = service.modes.iter().filter(|(_, mode)| mode.build.is_some()).map(|(name, _)| Some(name));
        targets
            .extend(modes.chain(has_rebuild.then_some(None)).filter_map(|it| Target::new(view, it, &copies)));
    }
    targets
}
