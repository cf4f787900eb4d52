//! `components update` and `rollback`: one component goes through the hooks of an update, and the app keeps running.

use super::components::report_set_back;
use super::plugins::{awaits_stop_signal, component_of, work};
use crate::config::context::ServiceContext;
use crate::model::component::{
    Batch, Component, ComponentMove, ComponentsStage, Hook, HookFailure, SingleCopy,
};
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::job::{JobAnswer, JobSlot, Work};
use crate::model::release::SlotId;
use crate::model::update::{ComponentSwitch, Deployment};
use crate::plan::jobs::Terms;
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub(super) fn update(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    own: &mut Deployment,
    from: &Component,
    force: bool,
) -> Result<(), Problem> {
    vet(turn, context, own, from)?;
    own.last_id = own.last_id.saturating_add(1);
    let to = Component { home: SlotId::new(from.home.slot, own.last_id), ..from.clone() };
    turn.emit(context.name, EventKind::Request { command: format!("update the component {}", from.name) });
    begin(
        own,
        Batch::Stage,
        ComponentMove { from: from.clone(), to, force, is_rollback: false, failure: None },
    );
    Ok(())
}

/// To what it was before its last move, or else to the nearest kept release that has a lower version.
pub(super) fn roll_back(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    own: &mut Deployment,
    from: &Component,
    force: bool,
) -> Result<(), Problem> {
    vet(turn, context, own, from)?;
    let of_releases = own.kept.earlier.iter().rev().flat_map(|it| &it.components);
    let of_releases = of_releases.flat_map(|it| [Some(it), it.previous.as_deref()]);
    let is_earlier = |it: &&Component| {
        it.name == from.name && it.version.numbers() < from.version.numbers() && it.fault.is_none()
    };
    let earlier =
        from.previous.as_deref().or_else(|| of_releases.flatten().find(is_earlier)).ok_or_else(|| {
            Problem::bad(format!("no earlier version of the component {} is kept", from.name))
                .hint(format!("install one, and run `tickwarden components update {}`", from.name))
        })?;
    let to = Component { off: false, fault: None, set_back: None, previous: None, ..earlier.clone() };
    let command = format!("roll the component {} back to {}", from.name, to.version);
    turn.emit(context.name, EventKind::Request { command });
    begin(
        own,
        Batch::Shutdown,
        ComponentMove { from: from.clone(), to, force, is_rollback: true, failure: None },
    );
    Ok(())
}

fn is_up(view: &View<'_>, context: ServiceContext<'_>) -> bool {
    view.living_instance(context.name).is_some_and(|it| it.ready.is_some())
}

fn vet(
    view: &View<'_>,
    context: ServiceContext<'_>,
    own: &Deployment,
    from: &Component,
) -> Result<(), Problem> {
    let (service, name) = (context.name, &from.name);
    if from.off {
        return Err(Problem::bad(format!("the component {name} is deactivated"))
            .hint(format!("run `tickwarden components activate {name}` first")));
    }
    if !is_up(view, context) || !own.components.is_active() {
        return Err(Problem::bad(format!("{service} is not up, so the hooks could not judge {name}"))
            .hint(format!("start it first, or run `tickwarden update start {service} --force`")));
    }
    Ok(())
}

fn begin(own: &mut Deployment, batch: Batch, moving: ComponentMove) {
    let (component, job) = (moving.from.name.clone(), JobSlot::default());
    own.component_switch = Some(ComponentSwitch { component, batch, job, moving: Some(Box::new(moving)) });
}

pub(super) fn advance(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    own: &mut Deployment,
    mut switch: ComponentSwitch,
) {
    while let Some(moving) = switch.moving.as_deref_mut() {
        // It would take the new copy for an old one.
        if own.pruning.is_some_and(|it| it.is_running()) {
            return own.component_switch = Some(switch);
        }
        let is_back = moving.failure.is_some();
        if switch.batch == Batch::Revive
            && switch.job.is_empty()
            && !is_up(turn, context)
            && !awaits_stop_signal(turn, context.name)
        {
            if is_back {
                // It is rehydrated with the others, once the app is up again.
                own.components = ComponentsStage::Activated;
                return end(turn, context, own, moving);
            }
            let error = format!("could not run, because {} went down", context.name);
            (moving.failure, switch.batch) =
                (Some(HookFailure { stage: Hook::Rehydrate, error }), Batch::Dispose);
            continue;
        }
        let is_of_old = (is_back && switch.batch != Batch::Dispose) || switch.batch == Batch::Shutdown;
        let subject = if is_of_old { &moving.from } else { &moving.to };
        let result = match run_batch(turn, context, own, switch.batch, &mut switch.job, subject) {
            Some(result) => result,
            None => return own.component_switch = Some(switch),
        };
        let next = if is_back {
            step_back(moving, switch.batch, result)
        } else {
            step(moving, switch.batch, result)
        };
        let Some(next) = next else { return end(turn, context, own, moving) };
        switch.batch = next;
        // The app reads the new set before the hooks ask it.
        if next == Batch::Activate {
            publish(own, moving);
        }
    }
}

/// Returns the component as it is afterwards.
fn run_batch(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    own: &Deployment,
    batch: Batch,
    job: &mut JobSlot,
    subject: &Component,
) -> Option<Component> {
    let is_copied = batch == Batch::Stage;
    let list = vec![Component { fault: subject.fault.clone().filter(|_| !is_copied), ..subject.clone() }];
    let Some((Work::Components(mut order), timeout)) = work(context, own, batch, list) else {
        job.cancel(turn);
        return Some(subject.clone());
    };
    order.only = is_copied.then(|| SingleCopy { name: subject.name.clone(), home: subject.home });
    let output = job.run(turn, Terms::REPEATABLE, timeout, || Work::Components(order))?;
    if let Some(JobAnswer::Components(list)) = output.answer()
        && let [component] = &list[..]
    {
        return Some(component.clone());
    }
    let stage = match batch {
        Batch::Stage | Batch::Reinstate => Hook::Prepare,
        Batch::Shutdown | Batch::Dispose => Hook::Persist,
        Batch::Migrate => Hook::Migrate,
        Batch::Activate | Batch::Reactivate => Hook::Activate,
        Batch::Revive => Hook::Rehydrate,
    };
    Some(Component { fault: Some(HookFailure { stage, error: output.summary() }), ..subject.clone() })
}

/// Books a batch, and returns the next.
fn step(moving: &mut ComponentMove, batch: Batch, result: Component) -> Option<Batch> {
    let is_excused = batch == Batch::Shutdown && (moving.force || !moving.from.is_active());
    if let Some(failure) = result.fault.clone().filter(|_| !is_excused) {
        moving.failure = Some(failure);
        return (batch != Batch::Stage && moving.from.is_active()).then_some(Batch::Activate);
    }
    match batch {
        Batch::Stage => moving.to = Component { bucket: moving.from.bucket.clone(), ..result },
        Batch::Shutdown => {}
        _ => moving.to = result,
    }
    let mut order =
        [Batch::Stage, Batch::Shutdown, Batch::Migrate, Batch::Activate, Batch::Revive].into_iter();
    order.find(|it| *it == batch).and_then(|_| order.next())
}

/// If the old version fails too, it is quarantined.
fn step_back(moving: &mut ComponentMove, batch: Batch, result: Component) -> Option<Batch> {
    if batch == Batch::Dispose {
        return moving.from.is_active().then_some(Batch::Activate);
    }
    moving.from = result;
    (batch == Batch::Activate && moving.from.is_active()).then_some(Batch::Revive)
}

fn publish(own: &mut Deployment, ComponentMove { from, to, failure, is_rollback, .. }: &ComponentMove) {
    let earlier = || Box::new(Component { previous: None, set_back: None, ..from.clone() });
    let is_again = from.version == to.version && from.previous.is_some();
    let previous = if from.fault.is_none() && !is_again { Some(earlier()) } else { from.previous.clone() };
    let component = match failure {
        None => Component { previous: previous.filter(|_| !is_rollback), set_back: None, ..to.clone() },
        Some(failure) => Component { set_back: Some(failure.clone()), ..from.clone() },
    };
    component_of(&mut own.active, &from.name).into_iter().for_each(|it| *it = component.clone());
}

fn end(turn: &mut Turn<'_>, context: ServiceContext<'_>, own: &mut Deployment, moving: &ComponentMove) {
    let ComponentMove { from, to, failure, .. } = moving;
    publish(own, moving);
    own.pruning.get_or_insert_default();
    turn.linger();
    let what = match failure {
        None => format!("the component {} went from {} to {}", from.name, from.version, to.version),
        Some(failure) => format!("the component {} stays on {}: {failure}", from.name, from.version),
    };
    turn.emit(context.name, EventKind::Repaired { what });
    // Until its shutdown the old version was not touched, and a quarantine has a page of its own.
    if let Some(failure) = failure.as_ref().filter(|it| it.stage > Hook::Test && from.is_active()) {
        report_set_back(turn, context.name, from, failure);
    }
}
