//! The faults.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::world::World;
use crate::support::*;
use crate::system::disk::FILL;
use crate::system::host::with_clock;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// So that an overlap is also tried alone, where more can be promised.
    Nothing,
    Kill(Victim),
    /// It is continued after some ticks, or left for tickwarden to deal with.
    Stop(Victim),
    Crowd,
    ManyWakeups,
    FullDisk,
    ReadOnly,
    Damage,
    ClockStep,
    Reboot,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Victim {
    Tick,
    Job,
    Recorder,
    /// One that is at work, or that sleeps until its time. Either is then lost.
    Wakeup,
}

#[rustfmt::skip]
pub const FAULTS: [Fault; 23] = {
    use {Fault::*, Victim::*};
    [
        Kill(Tick), Kill(Tick), Kill(Tick), Kill(Job), Kill(Job), Kill(Recorder), Stop(Tick), Stop(Job),
        Stop(Recorder), Crowd, FullDisk, ReadOnly, Damage, Damage, ClockStep, Reboot, Nothing, Nothing, Nothing,
        Kill(Wakeup), Kill(Wakeup), Stop(Wakeup), ManyWakeups,
    ]
};

/// Beside the results of jobs and recorders.
const FILES: &str = "state.json state.copy.json pulse.json journal.ndjson archive.json last-good.toml backlog.db memory.bin lock";
const COMMANDS: [&str; 8] =
    ["tick", "recover", "detect", "escalate", "status", "restart plain", "doctor", "update status"];

impl Fault {
    pub fn aims_at_job(self) -> bool {
        matches!(self, Fault::Kill(Victim::Job) | Fault::Stop(Victim::Job))
    }

    /// Returns whether there was anything to hit.
    pub fn strike(self, world: &World, dice: &mut Dice) -> bool {
        let app = &world.app;
        let ticks = |count: usize| {
            for _ in 0..count {
                world.tick();
            }
        };
        if !self.aims_at_job() {
            ticks(dice.pick(&[0, 0, 0, 1, 1, 2, 3, 5]));
        }
        let lasting = dice.pick(&[1, 2, 4]);
        match self {
            Fault::Nothing => return false,
            Fault::Kill(victim) => return victim.catch(world, dice, Signal::SIGKILL).is_some(),
            Fault::Stop(victim) => {
                let is_continued = !dice.one_in(4);
                let Some((pid, tick)) = victim.catch(world, dice, Signal::SIGSTOP) else { return false };
                ticks(lasting);
                if is_continued && app.processes("").contains(&pid) {
                    signal(pid, Signal::SIGCONT);
                }
                // One that is frozen without the lock is in nobody's way, and ends when this is dropped.
                if let Some(mut tick) = tick {
                    wait_until("a tick gets through", || {
                        app.run("tick --json").stdout.contains("\"skipped_for\": null")
                    });
                    is_continued.then(|| tick.0.wait());
                }
            }
            Fault::Crowd => {
                let crowd: Vec<_> =
                    (0..20).map(|_| Spawned::quiet(&mut app.command(dice.pick(&COMMANDS)))).collect();
                for mut command in crowd {
                    assert_ne!(command.0.wait().unwrap().code(), Some(101), "a command panicked");
                }
            }
            Fault::ManyWakeups => {
                let wake = || {
                    Spawned::quiet(
                        app.command("__wake").arg(app.path("tickwarden.toml")).arg(app.path("state")),
                    )
                };
                for mut wakeup in Vec::from_iter((0..10).map(|_| wake())) {
                    assert_ne!(wakeup.0.wait().unwrap().code(), Some(101), "a wake-up panicked");
                }
                return app.exists("state/timer.json");
            }
            Fault::FullDisk => {
                // Again and again, so that the reserve is taken too.
                for _ in 0..lasting {
                    app.sh(FILL);
                    world.tick();
                }
                app.remove("state/filler");
            }
            Fault::ReadOnly => {
                // A wake-up that opens a file between the two steps makes the second fail.
                app.sh("while mount --bind state state; do mount -o remount,bind,ro state && exit; umount -l state; done; false");
                ticks(lasting);
                app.sh("umount -l state");
            }
            Fault::Damage => {
                let names = format!("{FILES} {}", app.sh("cd state; find run -type f"));
                let file = format!("state/{}", dice.pick(&names.split_whitespace().collect::<Vec<_>>()));
                let old = std::fs::read(app.path(&file)).unwrap_or_default();
                let cut = dice.between(0.0, old.len() as f64) as usize;
                app.write(
                    &file,
                    dice.pick(&[&[][..], &old[..cut], &vec![0; old.len()], b"\xff{\"format\": [", b"null"]),
                );
            }
            Fault::ClockStep => {
                let offset = dice.pick(&["+1h", "-1h", "+400d", "-400d"]);
                for _ in 0..lasting {
                    with_clock(app, offset, "tick").exits(0);
                }
            }
            Fault::Reboot => world.reboot(),
        }
        true
    }
}

impl Victim {
    /// Starts ticks until there is a victim, and signals it. A tick that was hit is returned too.
    fn catch(self, world: &World, dice: &mut Dice, harm: Signal) -> Option<(i32, Option<Spawned>)> {
        if self == Victim::Job {
            return catch_job(world, dice.pick(&[1, 1, 2, 2, 3, 4]), harm);
        }
        let mut usual = Duration::from_millis(dice.pick(&[10, 30, 100]));
        for _ in 0..8 {
            let (mut tick, began) = (Spawned::quiet(&mut world.app.command("tick")), Instant::now());
            // No condition to wait for: the moment is the point.
            std::thread::sleep(usual.mul_f64(dice.between(0.0, 1.0)));
            let running = tick.0.try_wait().unwrap().is_none();
            let pid = match self {
                Victim::Tick => running.then(|| tick.pid()),
                Victim::Wakeup => [" __wake", " __sleep"].iter().find_map(|it| world.app.processes(it).pop()),
                _ => world.app.processes(" __launch").pop(),
            };
            if let Some(pid) = pid {
                signal(pid, harm);
            }
            if self == Victim::Tick && running {
                return Some((tick.pid(), Some(tick)));
            }
            tick.0.wait().unwrap();
            if let Some(pid) = pid {
                return Some((pid, None));
            }
            usual = began.elapsed().min(usual).mul_f64(0.7);
        }
        None
    }
}

/// Ticks, and signals the runner of the `nth` job that is seen.
fn catch_job(world: &World, nth: usize, harm: Signal) -> Option<(i32, Option<Spawned>)> {
    let mut seen = BTreeSet::new();
    for _ in 0..10 {
        let mut tick = Spawned::quiet(&mut world.app.command("tick"));
        loop {
            let is_over = tick.0.try_wait().unwrap().is_some();
            let mut jobs = world.app.processes(" __job").into_iter();
            if let Some(pid) = jobs.find(|&pid| seen.insert(pid) && seen.len() == nth) {
                signal(pid, harm);
                tick.0.wait().unwrap();
                return Some((pid, None));
            } else if is_over {
                break;
            }
        }
    }
    None
}
