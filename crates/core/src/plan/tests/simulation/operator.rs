//! What the operator of a simulated host does: commands, and edits of the config.

use tickwarden_judge::{CopyId, Happening, Request, Verdict};

use super::host::Host;
use crate::config::external::Verb;
use crate::model::edit_try::TryOrder;
use crate::model::observation::HostMemory;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::model::update::{AttemptKind, ManualGate, Order};
use crate::model::wishes::HoldKind;
use crate::plan::Overview;
use crate::plan::commands::{
    self, AnnounceChange, ChangeRelease, Command, ComponentRequest, Control, Hold, HoldLength, Revert,
    RollingRestart, StartProfile, SwitchComponent, SwitchMode, TryEdit, UpdateRequest,
};
use crate::plan::tests::world::name;

/// Tells whether a command that has been accepted has its outcome.
pub type Wait = Box<dyn FnMut(&Overview<'_>) -> bool>;

#[derive(Default)]
pub struct Operator {
    pub waits: Vec<(&'static str, Wait)>,
}

impl Operator {
    pub fn act(&mut self, host: &mut Host, copy: CopyId) -> Verdict {
        let (program, service) = (copy.program, host.setup.name(copy));
        let owner = host.setup.owner_name(program);
        let (names, copies) = match host.dice.one_in(2) {
            true => (vec![service.clone()], vec![copy]),
            false => (vec![host.setup.service_name(program)], host.setup.copies(program)),
        };
        let (control, of_update) = (
            |verb| Control::new(verb, names.clone()),
            |request| ChangeRelease { service: owner.clone(), request },
        );
        let hold = |length| Hold { kind: HoldKind::Pause, length, subjects: names.clone() };
        let (to, restores_data) = (
            format!("rev{}", host.dice.below(12)).parse().ok().filter(|_| host.dice.one_in(3)),
            host.dice.one_in(3),
        );
        match host.dice.below(34) {
            0 => self.ask(host, control(Verb::Stop), &copies, |_| Request::Stop),
            1 if host.dice.one_in(2)
                && let Some(own) = host.of(copy).pop() =>
            {
                host.world.seen.caller = Some(own);
                self.ask(host, Control::new(Verb::Stop, vec![service]), &[copy], |_| Request::StopItself)?;
                host.world.seen.caller = None;
                Ok(())
            }
            2..=4 => self.ask(host, control(Verb::Start), &copies, |_| Request::Start),
            5 => self.ask(host, control(Verb::Restart), &copies, |_| Request::Restart),
            6 | 7 => {
                self.ask(host, RollingRestart { names, force: false }, &copies, |_| Request::RollingRestart)
            }
            8 => self.ask(host, hold(HoldLength::UntilLifted), &copies, |_| Request::Pause),
            9..=11 => self.ask(host, hold(HoldLength::Lift), &copies, |_| Request::Resume),
            12..=15 => {
                let gate = host.dice.pick(&[
                    ManualGate::None,
                    ManualGate::None,
                    ManualGate::None,
                    ManualGate::Validation,
                    ManualGate::Candidate,
                ]);
                self.update(host, copy, gate)
            }
            16 => self.ask(
                host,
                of_update(UpdateRequest::Order(Order {
                    action: AttemptKind::Rollback,
                    rev: to,
                    restores_data,
                    ..Order::default()
                })),
                &[copy],
                |_| Request::Rollback,
            ),
            17 => self.ask(host, of_update(UpdateRequest::Cancel), &[copy], |_| Request::Rollback),
            18 => self.ask(host, of_update(UpdateRequest::Validate), &[copy], |_| Request::Validate),
            19 | 20 => {
                let mode = name(host.dice.pick(&["a", "b"]));
                self.ask(host, SwitchMode { mode, services: names }, &copies, |_| Request::Mode)
            }
            21 => self.ask(
                host,
                StartProfile { service: Some(service), request: Default::default() },
                &[copy],
                |_| Request::Other,
            ),
            22 => self.ask(host, Revert { service, tag: "good".into() }, &[copy], |_| Request::Other),
            23 | 24 => {
                self.ask(host, AnnounceChange { service }, &host.setup.copies(program), |_| Request::Other)
            }
            25..=28 => edit(host, program),
            29..=31 if host.setup.services[program].has_git => {
                let watch = Span::secs(host.dice.pick(&[0, 10, 90]));
                let order = TryOrder { watch, force: false, is_named: host.dice.one_in(2) };
                let copies = host.setup.copies(program);
                self.ask(host, TryEdit { lead: host.setup.name(copies[0]), order }, &copies, |_| Request::Try)
            }
            29..=33 => {
                let request = host.dice.pick(&[
                    ComponentRequest::Update { force: false },
                    ComponentRequest::Update { force: true },
                    ComponentRequest::Rollback { force: false },
                ]);
                let switch = SwitchComponent { service: owner.clone(), component: name("plugin"), request };
                self.ask(host, switch, &[copy], |_| Request::Other)
            }
            _ => Ok(()),
        }
    }

    pub fn update(&mut self, host: &mut Host, copy: CopyId, hold: ManualGate) -> Verdict {
        let available = Size::mib(host.dice.pick(&[300, 8000, 8000]));
        host.world.seen.answers.host_memory =
            Some(Some(HostMemory { total: Size::mib(900).max(available), available }));
        let change = ChangeRelease {
            service: host.setup.owner_name(copy.program),
            request: UpdateRequest::Order(Order { hold, ..Order::default() }),
        };
        self.ask(host, change, &[copy], |&release| Request::Update {
            release,
            waits_for_validate: hold != ManualGate::None,
        })
    }

    pub fn resume_all(&mut self, host: &mut Host) -> Verdict {
        let all = host.setup.every_copy();
        self.ask(
            host,
            Hold { kind: HoldKind::Pause, length: HoldLength::Lift, subjects: Vec::new() },
            &all,
            |_| Request::Resume,
        )
    }

    /// Asks until the command's questions are answered, as the command line does.
    fn ask<C: Command + 'static>(
        &mut self,
        host: &mut Host,
        command: C,
        copies: &[CopyId],
        request: impl Fn(&C::Ticket) -> Request,
    ) -> Verdict {
        loop {
            host.look();
            let (submission, plan) = host.world.plan(|planner| commands::submit(planner, &command));
            if let Some(Ok((ticket, _))) = &submission {
                host.judge.see(Happening::Asked(request(ticket), copies.to_vec()))?;
            }
            let has_asked = !plan.questions.is_empty();
            host.carry_out(plan)?;
            match submission {
                Some(Ok((mut ticket, _))) => self.waits.push((
                    std::any::type_name::<C>(),
                    Box::new(move |now| command.outcome(&mut ticket, now).is_some()),
                )),
                Some(Err(_)) => {}
                None if has_asked => continue,
                None => return Err(format!("{} neither answers nor asks", std::any::type_name::<C>())),
            }
            return Ok(());
        }
    }
}

fn edit(host: &mut Host, program: usize) -> Verdict {
    let present = host.setup.services.iter().filter(|it| it.program.copies > 0);
    let can_go = present.clone().count() > 1
        && present.clone().all(|it| it.program.depends_on != Some(program))
        && present.clone().filter(|it| it.program.app == Some(program)).count() <= 1;
    let (own, dice) = (&mut host.setup.services[program], &mut host.dice);
    let is_owner = own.program.app == Some(program);
    let what = match dice.below(12) {
        _ if own.program.is_external => return Ok(()),
        0 | 1 => {
            own.renames += 1;
            own.names_its_folder |= is_owner && dice.one_in(2);
            own.program.edits += usize::from(dice.one_in(3));
            "is renamed"
        }
        2 | 3 if own.renames > 0 && is_owner && !std::mem::replace(&mut own.names_its_folder, true) => {
            "gets its old folder"
        }
        2..=4 if !own.is_single && !own.program.is_task => {
            own.program.copies = 1 + dice.below(3);
            own.has_instances = own.program.copies > 1 || dice.one_in(2);
            "is scaled"
        }
        5 if can_go && dice.one_in(3) => {
            own.program.copies = 0;
            "is removed"
        }
        _ => {
            own.program.edits += 1;
            "is edited"
        }
    };
    host.tell(format!(
        "s{program} {what}: {:?}",
        Vec::from_iter(host.setup.copies(program).into_iter().map(|it| host.setup.name(it).to_string()))
    ));
    host.world.edit(&host.setup.text());
    host.judge.see(Happening::Configured(host.setup.programs()))
}
