//! `escalate`.

use anyhow::Result;
use serde_json::json;

use super::{Context, output, tick};
use crate::engine::alerts::{self, Delivery};
use crate::engine::session::RunMode;
use crate::model::error::{Problem, Status};
use crate::model::name::Name;
use crate::{config, engine};

#[derive(clap::Args)]
pub struct Escalate {
    /// Send a test message on every channel, or on the named ones; exits 1 if one fails
    #[arg(long, num_args = 0.., value_name = "CHANNEL")]
    test: Option<Vec<Name>>,
}

pub fn run(context: &Context, args: &Escalate) -> Result<Status> {
    let Some(named) = &args.test else { return tick::run(context, "escalate", engine::tick::escalate) };
    let workspace = context.workspace()?;
    workspace.use_pinned_network();
    let config = &workspace.config;
    if let Some(name) = named.iter().find(|name| !config.channels.contains_key(*name)) {
        return Err(config::unknown("channel", name, config.channels.keys()).into());
    }
    let names: Vec<Name> =
        config.channels.keys().filter(|name| named.is_empty() || named.contains(name)).cloned().collect();
    if names.is_empty() {
        return Err(Problem::usage("there is no channel to test").hint("add an [alert.NAME]").into());
    }
    let deliveries = match context.mode {
        RunMode::Act => alerts::test(config, &names),
        RunMode::DryRun => names
            .into_iter()
            .map(|name| Delivery { name, ok: true, is_sent: false, detail: "would be sent".into() })
            .collect(),
    };
    context.show(&json!({"channels": deliveries}), |_| {
        let verdict = |delivery: &Delivery| if delivery.ok { "ok" } else { "FAIL" }.to_owned();
        output::table(
            ["", "", ""],
            deliveries.iter().map(|sent| [verdict(sent), sent.name.to_string(), sent.detail.clone()]),
        );
    });
    alerts::book_test(&workspace, context.caller("escalate"), &deliveries)?;
    Ok(Status::good_if(deliveries.iter().all(|delivery| delivery.ok)))
}
