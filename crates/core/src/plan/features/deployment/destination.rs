//! Where a rollback goes.

use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::release::Release;
use crate::model::update::{Attempt, AttemptKind, AttemptState, Deployment, Order, SnapshotId};

/// The release, and the snapshot if the data is to be restored.
pub(super) fn of(
    name: &Name,
    own: &Deployment,
    order: &Order,
) -> Result<(Release, Option<SnapshotId>), Problem> {
    let snapshot_of =
        |release: &Release| own.kept.snapshots.iter().rfind(|it| it.of == release.id.folder()).copied();
    let release = match &order.rev {
        Some(rev) => named(name, own, rev.as_str())?,
        // An update has failed or was rolled back, and has left its data behind.
        None if order.restores_data
            && let Some(active) = own.active.as_ref().filter(|it| snapshot_of(it).is_some()) =>
        {
            active
        }
        None => previous(own).ok_or_else(|| {
            let problem = Problem::bad(format!("{name} has no previous release to roll back to"));
            if own.kept.all().next().is_some() { problem.hint(choices(own)) } else { problem }
        })?,
    };
    if order.restores_data {
        let snapshot = snapshot_of(release).ok_or_else(|| {
            Problem::bad(format!("there is no snapshot of the data of {release}"))
                .hint("`tickwarden update status` lists the snapshots; without --restore-data, only the code goes back")
        })?;
        return Ok((release.clone(), Some(snapshot)));
    }
    if own.active.as_ref().is_some_and(|it| it.id == release.id) {
        return Err(Problem::bad(format!("{name} runs {release} already")));
    }
    if !order.force && is_newer_than_data(own, release) {
        return Err(Problem::bad(format!(
            "the data has been restored to a time before the migration of {release}"
        ))
        .hint(format!(
            "`tickwarden update start --rev {}` migrates it again; --force switches all the same",
            release.short_rev()
        )));
    }
    Ok((release.clone(), None))
}

fn is_newer_than_data(own: &Deployment, release: &Release) -> bool {
    let has_changed_data = |it: &&Attempt| {
        it.data.migration_has_begun
            || (it.data.to_restore.is_some() && it.has_touched() && !it.is_returning())
    };
    let restored = own.history.iter().rfind(has_changed_data).and_then(|it| it.data.to_restore);
    restored.is_some_and(|snapshot| snapshot.attempt <= release.id.attempt)
}

/// Format 1 kept the release that a rollback had left as the previous one.
fn previous(own: &Deployment) -> Option<&Release> {
    let is_left = |release: &&Release| {
        let last_switch =
            own.history.iter().rfind(|it| !it.is_returning() && it.has_touched() && !it.is_restart());
        last_switch.is_some_and(|it| {
            (it.order.action, it.state(), &it.order.rev)
                == (AttemptKind::Rollback, AttemptState::RolledBack, &None)
                && it.from.as_ref().is_some_and(|from| from.id.folder() == release.id.folder())
        })
    };
    own.kept.previous().filter(|it| !is_left(it))
}

fn named<'d>(name: &Name, own: &'d Deployment, wanted: &str) -> Result<&'d Release, Problem> {
    let found = own.releases_named(wanted);
    match found[..] {
        [first, ..] if found.iter().all(|it| it.rev == first.rev) => Ok(first),
        [] => Err(Problem::bad(format!("{name} has no kept release `{wanted}`"))
            .hint(format!("{}; `tickwarden update start --rev` builds any other", choices(own)))),
        _ => {
            Err(Problem::bad(format!("`{wanted}` could be more than one release of {name}"))
                .hint(choices(own)))
        }
    }
}

fn choices(own: &Deployment) -> String {
    match Vec::from_iter(own.kept.all().map(|it| it.version.clone().unwrap_or_else(|| it.short_rev())))
        .join(", ")
    {
        none if none.is_empty() => "only the active release is kept".into(),
        kept => format!("`--to` takes one of: {kept}"),
    }
}
