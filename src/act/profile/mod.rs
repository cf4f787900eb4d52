//! The steps of a profile. Each runs in a job.

mod report;

use std::fs;

use super::runner::{Done, Runner, refuse};
use crate::config::context::ServiceContext;
use crate::config::memory::Profiler;
use crate::model::command::{CommandLine, Output};
use crate::model::job::JobAnswer;
use crate::model::process::Pid;
use crate::model::profile::{Profile, ProfilePhase};
use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::{host, table};
use crate::store::{files_in, folder};

/// How long a hook gets to notice that the window has begun.
const BEGIN_TIMEOUT: Span = Span::secs(10);
const COLLECT_TIMEOUT: Span = Span::mins(2);

/// What a person has put into the folder stays, and the folder with it.
fn remove(profile: &Profile) {
    let artifacts = profile.results.iter().flat_map(|results| &results.artifacts);
    for path in artifacts.map(|it| profile.dir.join(&it.name)).chain([profile.control()]) {
        let _ = folder::remove_tree(&path);
    }
    let _ = fs::remove_dir(&profile.dir);
}

/// `main` is the service's main process, and `discard` the profiles that are no longer kept.
pub fn run(
    runner: &Runner,
    context: ServiceContext<'_>,
    profile: &Profile,
    main: Option<Pid>,
    discard: &[Profile],
) -> Done {
    let Some(memory) = &context.service.memory else {
        return refuse("the service has no `memory` table any more");
    };
    let (control, has_hook) = (profile.control(), memory.profiler != Some(Profiler::Command));
    let command = |line: &CommandLine| {
        runner.run(
            &context
                .in_profile(line, profile)
                .with("TICKWARDEN_PID", main.map(|pid| pid.to_string()).unwrap_or_default()),
        )
    };
    // A hook keeps a file for as long as it traces.
    let is_tracing = || {
        let pids = files_in(&control)
            .filter_map(|file| file.file_name()?.to_str()?.strip_prefix("busy-")?.parse().ok());
        pids.filter_map(|pid| table::one(Pid(pid)))
            .any(|process| process.condition != table::SchedulerState::Zombie)
    };
    match profile.phase {
        ProfilePhase::Setup => {
            for old in discard {
                remove(old);
            }
            profile.dir.parent().map(fs::create_dir_all).transpose()?;
            crate::store::private_folder(&control).or_else(|error| refuse(format!("{error:#}")))?;
            fs::write(control.join("sitecustomize.py"), include_str!("sitecustomize.py"))?;
            fs::write(control.join("hook.cjs"), include_str!("hook.cjs"))?;
            if let Some(user) = &context.service.user {
                host::give_tree(&profile.dir, &user.0)?;
            }
        }
        ProfilePhase::Begin => {
            fs::File::create_new(control.join("begin"))?;
            if has_hook && Deadline::after(BEGIN_TIMEOUT).poll(|| is_tracing().then_some(())).is_none() {
                return refuse(
                    "the program did not load the profiler; is it Python or Node, without -I, -E or -S?",
                );
            }
        }
        ProfilePhase::Collect => {
            fs::File::create_new(control.join("collect"))?;
            memory.collect.as_ref().map(command).transpose()?;
            if Deadline::after(COLLECT_TIMEOUT).poll(|| (!is_tracing()).then_some(())).is_none() {
                return refuse("the program did not hand its profile over in time");
            }
        }
        ProfilePhase::Report => {
            let printed =
                memory.report.as_ref().filter(|_| profile.started.is_some()).map(command).transpose();
            let results =
                report::gather(runner, memory, profile, printed.as_ref().ok().and_then(Option::as_ref));
            return Ok(Output {
                answer: Some(Box::new(JobAnswer::Profiled(results))),
                ..printed.err().unwrap_or_else(Output::success)
            });
        }
        ProfilePhase::Starting | ProfilePhase::Running | ProfilePhase::Done => {}
    }
    Ok(Output::success())
}
