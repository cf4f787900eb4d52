//! What goes wrong on a simulated host, and how its jobs end.

use tickwarden_judge::{Ailment, CopyId, End, Happening, JobEnd, Obstacle, Verdict};

use super::configs::copy_of;
use super::host::{Host, Trouble};
use super::witness::{self, command_of};
use crate::model::command::Output;
use crate::model::component::{Batch, Component, Version};
use crate::model::job::{Fetched, JobAnswer, Work};
use crate::model::mark::Mark;
use crate::model::process::Exit;
use crate::model::profile::{ProfilePhase, Results};
use crate::model::release::Release;
use crate::model::socket::Holding;
use crate::model::time::Span;
use crate::model::update::{RootStep, Staged};
use crate::model::volatile::Listening;
use crate::plan::tests::world::name;
use crate::plan::tests::{heal, tries};

pub fn strike(host: &mut Host, copy: CopyId) -> Verdict {
    let (own, service) = (&host.setup.services[copy.program], host.setup.name(copy));
    match host.dice.below(21) {
        0..=4 => end(host, copy, End::Crash)?,
        5 => end(host, copy, End::Success)?,
        6 if own.is_forking => hand_over(host, copy),
        6 if own.program.is_task => end(host, copy, End::Unrecorded)?,
        6 => stop_listening(host, copy)?,
        7 => toggle_trouble(host, copy, Trouble::FailsItsProbe),
        8 => toggle_trouble(host, copy, Trouble::IgnoresItsStopSignal),
        9 if own.has_cpu_limit => toggle_trouble(host, copy, Trouble::Spins),
        9 => toggle_trouble(host, copy, Trouble::Leaks),
        10 if !own.program.is_external => {
            let obstacle = host.dice.pick(&[Obstacle::MissingProgram, Obstacle::FailingLaunch]);
            toggle_obstacle(host, copy.program, obstacle)?
        }
        11 if own.has_guard => toggle_obstacle(host, copy.program, Obstacle::BusyGuard)?,
        12 if !own.ports.is_empty() => {
            let port = host.dice.pick(&own.ports);
            let is_shared = own.program.has_listen
                && (host.world.seen.sockets.keys().any(|it| it.port() == Some(port))
                    || host.processes.values().any(|it| it.launch.copy.program == copy.program));
            if !is_shared && host.processes.values().all(|it| it.launch.port != Some(port)) {
                toggle_obstacle(host, copy.program, Obstacle::Stranger { port })?;
            }
        }
        13 if host.dice.one_in(2) => {
            host.tell("the host reboots");
            host.reboot()?;
        }
        13 if host.dice.one_in(4) => {
            host.tell("the host sleeps for an hour");
            host.world.sleep("1h");
            host.judge.see(Happening::Slept)?;
        }
        14 => host.kill_next = true,
        15 => _ = host.world.see(host.dice.pick(&[&["a"][..], &[]])),
        16 if let Some(id) = host.of(copy).pop() => {
            *host.world.seen.oom_kills.entry(id).or_default() += 1;
            host.tell(format!("a child of {service} is killed for memory"));
        }
        17 if host.dice.one_in(2) => {
            host.world.volatile.features.deployments.clear();
            host.tell("the record of the polls is lost");
        }
        17 if own.program.has_listen && !host.of(copy).is_empty() => {
            let sockets =
                host.world.seen.sockets.iter_mut().filter(|(it, _)| it.port() == own.ports.first().copied());
            sockets.for_each(|(_, it)| *it = Holding::Lost);
            host.tell(format!("the holder of {service}'s socket is killed"));
        }
        20 => toggle_trouble(host, copy, Trouble::Hangs),
        // Most of these pass soon.
        18 | 19 if let Some(&(program, obstacle)) = host.obstacles.first() => {
            toggle_obstacle(host, program, obstacle)?
        }
        _ => {}
    }
    Ok(())
}

pub fn cease(host: &mut Host) -> Verdict {
    host.tell("the faults cease");
    host.world.see(&[]);
    (host.troubles, host.kill_next) = Default::default();
    host.obstacles
        .clone()
        .into_iter()
        .try_for_each(|(program, obstacle)| toggle_obstacle(host, program, obstacle))
}

fn end(host: &mut Host, copy: CopyId, end: End) -> Verdict {
    host.tell(format!("{copy} ends: {end:?}"));
    host.end_copy(copy, end)
}

fn toggle_trouble(host: &mut Host, copy: CopyId, trouble: Trouble) {
    let holds = !host.troubles.remove(&(copy, trouble)) && host.troubles.insert((copy, trouble));
    host.tell(format!("{copy} {trouble:?}: {holds}"));
}

fn toggle_obstacle(host: &mut Host, program: usize, obstacle: Obstacle) -> Verdict {
    let holds = !host.obstacles.remove(&(program, obstacle)) && host.obstacles.insert((program, obstacle));
    host.tell(format!("s{program} {obstacle:?}: {holds}"));
    host.world.seen.answers.current_look.startable.clear();
    host.world.seen.answers.current_look.sockets.clear();
    host.judge.see(Happening::Obstacle(program, obstacle, holds))
}

/// Only one that has been seen to listen is expected to go on.
fn stop_listening(host: &mut Host, copy: CopyId) -> Verdict {
    let has_listened = |id: &Mark| {
        host.world.volatile.instances.get(id).is_some_and(|it| it.listening == Some(Listening::Yes))
    };
    let Some(id) = host.of(copy).into_iter().find(has_listened) else { return Ok(()) };
    host.processes.entry(id).and_modify(|it| it.is_deaf = true);
    host.tell(format!("{copy} stops listening"));
    host.judge.see(Happening::Ails(id.bits(), Ailment::Deaf))
}

fn hand_over(host: &mut Host, copy: CopyId) {
    let successor = host.world.new_process();
    if let Some(family) = host
        .of(copy)
        .first()
        .and_then(|id| host.world.seen.families.get_mut(id))
        .filter(|it| it.leader.is_some())
    {
        (family.members[0], family.leader) = (successor, Some(successor));
        host.world.seen.answers.current_look.process_trees.clear();
        host.tell(format!("{copy} hands over"));
    }
}

/// Most jobs take a tick or two, some much longer, and a few fail.
pub fn end_some_jobs(host: &mut Host) -> Verdict {
    for (id, work) in jobs_that_can_end(host) {
        let is_slow = matches!(
            work,
            Work::Heal(_)
                | Work::Examine(_)
                | Work::Commands(_)
                | Work::Preflight(_)
                | Work::Build(_)
                | Work::Prepare { .. }
                | Work::Check(_)
        );
        if is_slow && !host.dice.one_in(3) {
            continue;
        }
        let failure = Output::silent(Exit::Code(1));
        if command_of(&work, "smoke-test")
            .and_then(|it| copy_of(&it))
            .is_some_and(|it| host.lacks_dependency(it.program))
        {
            host.tell("`validate` fails for want of its dependency");
            host.end_job(id, failure, JobEnd::Starved)?;
        } else if host.dice.one_in(15) {
            host.tell(format!("a job fails: {}", work.describe(&Default::default())));
            // A gate that fails has still found the edit.
            let answer = success(host, &work, false).answer.filter(|_| matches!(work, Work::Examine(_)));
            host.end_job(id, Output { answer, ..failure }, JobEnd::Failed)?;
        } else {
            if let Work::Fetch(fetch) = &work
                && host.dice.one_in(4)
            {
                let app = Some(witness::job(&work, Span::ZERO).unwrap().program);
                let members = Vec::from_iter(
                    (0..host.setup.services.len()).filter(|&it| host.setup.services[it].program.app == app),
                );
                let program = host.dice.pick(&members);
                host.tell(format!("rev{} of s{program} cannot run", fetch.id.attempt));
                host.broken.insert((program, fetch.id.attempt));
            }
            if let Work::Fetch(fetch) = &work
                && host.dice.one_in(6)
            {
                let program = witness::job(&work, Span::ZERO).unwrap().program;
                host.tell(format!("rev{} of s{program} logs errors", fetch.id.attempt));
                host.world.errors.insert((host.setup.service_name(program), fetch.id.attempt), 600);
                host.judge.see(Happening::LogsErrors(program, fetch.id.attempt))?;
            }
            let has_news = host.dice.one_in(2);
            host.end_job(id, success(host, &work, has_news), JobEnd::Passed)?;
        }
    }
    Ok(())
}

pub fn end_all_jobs(host: &mut Host) -> Verdict {
    jobs_that_can_end(host)
        .into_iter()
        .try_for_each(|(id, work)| host.end_job(id, success(host, &work, false), JobEnd::Passed))
}

/// A root's guardian waits until it is dismissed.
fn jobs_that_can_end(host: &Host) -> Vec<(Mark, Work)> {
    host.world
        .jobs
        .clone()
        .into_iter()
        .filter(|(_, work)| !matches!(work, Work::Root { step: RootStep::Guard(_), .. }))
        .collect()
}

/// With `has_news`, a source has what the next fetch will bring.
fn success(host: &Host, work: &Work, has_news: bool) -> Output {
    Output::answering(match work {
        Work::Poll { service, .. } => {
            let own = host
                .world
                .state
                .deployment(host.world.config.service_of(service))
                .cloned()
                .unwrap_or_default();
            JobAnswer::Polled {
                download: None,
                newest: if has_news {
                    format!("rev{}", own.last_id + 1)
                } else {
                    own.active.map_or("r".into(), |it| it.rev)
                },
            }
        }
        Work::Data { .. } => JobAnswer::DataReplaced { set_aside: "/kept".into() },
        Work::Check(_) => JobAnswer::Read { reading: host.world.items.clone() },
        Work::Fetch(fetch) => JobAnswer::Fetched(Fetched {
            release: Release::new(fetch.id, format!("rev{}", fetch.id.attempt), None),
            active_is_intact: true,
        }),
        Work::Heal(order) => JobAnswer::Healed(heal::success(order)),
        Work::Examine(order) => tries::examined(order),
        Work::Profile { profile, .. } if profile.phase == ProfilePhase::Report => {
            JobAnswer::Profiled(Results::default())
        }
        Work::Root { step: RootStep::Stage, .. } => {
            JobAnswer::Staged(Staged { paths: vec!["hooks".into()], binary: None })
        }
        Work::Components(job) if job.batch == Batch::Stage => {
            let (bucket, required, off, fault, set_back) = Default::default();
            JobAnswer::Components(vec![Component {
                name: name("plugin"),
                version: Version::unknown(),
                home: job.only.as_ref().map_or(job.slot, |it| it.home),
                bucket,
                required,
                off,
                fault,
                set_back,
                previous: None,
            }])
        }
        Work::Components(job) => JobAnswer::Components(job.list.clone()),
        Work::Tag { service, .. } => JobAnswer::Tagged(format!("known-good/{service}/1")),
        Work::CleanUp => return Output::silent(Exit::Unknown),
        _ => return Output::silent(Exit::Code(0)),
    })
}
