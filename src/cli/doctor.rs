//! `doctor`.

use anyhow::Result;

use super::{Context, output};
use crate::engine::doctor::{self, Diagnosis};
use crate::model::error::Status;
use crate::model::name::Name;
use crate::model::text;
use crate::report::doctor::examine;
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Args {
    /// Examine only what this service needs in order to start
    service: Option<Name>,
    /// Repair what is safe to repair, run your `fix` commands, and probe again
    #[arg(long)]
    fix: bool,
}

impl Args {
    pub fn purpose(&self) -> Purpose {
        let names = Vec::from_iter(self.service.clone());
        if self.fix { Purpose::Change(names) } else { Purpose::Read(names) }
    }
}

pub fn run(context: &Context, args: &Args) -> Result<Status> {
    let (open, only) = (|| context.locator.open_anyway(), args.service.as_ref());
    let diagnosis = match args.fix {
        true => doctor::treat(open, context.caller("doctor"), only)?,
        false => Diagnosis { probes: examine(&open()?, only)?, ..Diagnosis::default() },
    };
    context.show(&diagnosis, print);
    Ok(Status::good_if(diagnosis.probes.iter().all(|probe| probe.ok)))
}

fn print(diagnosis: &Diagnosis) {
    for fix in &diagnosis.fixes {
        output::line(match &fix.error {
            Some(error) => format!("could not {}: {error}", fix.action),
            None if diagnosis.dry_run => format!("(dry run) {}", fix.action),
            None => format!("fixed: {}", fix.action),
        });
    }
    let rows = diagnosis.probes.iter().flat_map(|probe| {
        let word = match probe {
            _ if !probe.ok => "FAIL",
            _ if probe.warning => "warn",
            _ => "ok",
        };
        let verdict = [word.into(), probe.name.clone(), probe.detail.clone()];
        std::iter::once(verdict)
            .chain(probe.hint.iter().map(|hint| [String::new(), String::new(), format!("hint: {hint}")]))
    });
    output::table(["", "", ""], rows);
    // The last line stands alone as the reason why a service did not start.
    let failed: Vec<_> = diagnosis.probes.iter().filter(|probe| !probe.ok).collect();
    let total = diagnosis.probes.len();
    let warnings = diagnosis.probes.iter().filter(|probe| probe.warning).count();
    output::line(match failed.as_slice() {
        [] if warnings > 0 => {
            format!("\nall {total} probes passed, with {}", text::count(warnings, "warning"))
        }
        [] => format!("\nall {total} probes passed"),
        [one] => format!("\n1 of {total} probes failed: {} ({})", one.name, one.detail),
        many => format!(
            "\n{} of {total} probes failed: {}",
            many.len(),
            many.iter().map(|probe| &*probe.name).collect::<Vec<_>>().join(", ")
        ),
    });
}
