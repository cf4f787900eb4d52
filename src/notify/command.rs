//! A command. It gets the webhook's JSON on standard input, and the main fields as variables.

use super::{Post, Sent, webhook};
use crate::files::Secrets;
use crate::foreign;
use crate::model::command::{CommandLine, Invocation};
use crate::model::mark::Purpose;
use crate::model::outbox::Notice;
use crate::os::command::{self, Leftovers};

pub fn send(post: &Post<'_>, line: &CommandLine, notice: &Notice) -> Sent {
    let invocation = Invocation {
        stdin: Some(format!("{}\n", webhook::body(post, notice))),
        ..post.config.invocation(line)
    }
    .with("TICKWARDEN_EVENT", notice.occasion)
    .with("TICKWARDEN_INCIDENT", notice.incident.id)
    .with("TICKWARDEN_SUBJECT", &notice.incident.subject)
    .with("TICKWARDEN_HOST", &post.writer.host)
    .with("TICKWARDEN_TEXT", post.writer.whole(notice));
    // That the config's folder has gone is just what a person needs to be told.
    let cwd = if foreign::is_dir(&invocation.cwd) { invocation.cwd.clone() } else { "/".into() };
    let invocation = Invocation { cwd, ..invocation };
    // A mailer may leave a child to do the delivery.
    let mark = command::fresh_mark(post.config.owner(Purpose::Hook));
    let output =
        command::run(&invocation, post.timeout, mark, Leftovers::Keep).redacted(post.config.redactor());
    output.into_result().map(drop).map_err(|cause| format!("the command {cause}").into())
}
