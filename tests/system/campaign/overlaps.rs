//! A second thing that happens to a service while it is being restarted, updated or reverted.

use super::faults::Fault;
use super::world::{DEPENDENCY, World};
use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Overlap {
    Nothing,
    Pause,
    Stop,
    Restart,
    ConfigEdit,
    Crash,
    DependencyCrash,
}

#[rustfmt::skip]
pub const OVERLAPS: [Overlap; 9] = {
    use Overlap::*;
    [Nothing, Nothing, Nothing, Pause, Stop, Restart, ConfigEdit, Crash, DependencyCrash]
};

impl Overlap {
    /// Whether a good release must still be validated. An operator's stop or restart may end the attempt, and
    /// a crash counts against the release.
    pub fn spares_a_good_release(self) -> bool {
        matches!(self, Overlap::Nothing | Overlap::Pause | Overlap::ConfigEdit | Overlap::DependencyCrash)
    }

    pub fn begin(self, world: &World, service: &str, dice: &mut Dice) {
        let app = &world.app;
        if self != Overlap::Nothing {
            for _ in 0..dice.below(4) {
                world.tick();
            }
        }
        let kill = |service: &str| {
            for pid in world.copies_of(service) {
                signal(pid, Signal::SIGKILL);
            }
        };
        match self {
            Overlap::Nothing => {}
            Overlap::Pause => {
                app.ok(&format!("pause {service}"));
            }
            Overlap::Stop => {
                app.ok(&format!("stop {service}"));
            }
            Overlap::Restart => {
                let ran = app.run(&format!("restart {service}"));
                assert!(matches!(ran.code, Some(0 | 1)), "{}", ran.stderr);
            }
            Overlap::ConfigEdit => {
                let header = format!("[service.{service}]\n");
                app.reconfigure(&header, &format!("{header}env.EDIT_{} = '1'\n", world.round()));
            }
            Overlap::Crash => kill(service),
            Overlap::DependencyCrash => kill(DEPENDENCY),
        }
    }

    /// Lifts a pause or a stop, once it has been seen to hold.
    pub fn end(self, world: &World, service: &str, fault: Fault) {
        let app = &world.app;
        match self {
            Overlap::Pause => {
                app.ok(&format!("resume {service}"));
            }
            Overlap::Stop => {
                for _ in 0..3 {
                    world.tick();
                    // One of the crowd's commands is `restart plain`.
                    let may_run = fault == Fault::Crowd && service == "plain";
                    assert!(may_run || world.copies_of(service).is_empty(), "a stopped service runs");
                }
                let ran = app.run(&format!("start {service}"));
                assert!(matches!(ran.code, Some(0 | 1)), "{}", ran.stderr);
            }
            _ => {}
        }
    }
}
