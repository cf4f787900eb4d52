//! Email. A recipient whom the server refuses keeps it from no other.
use std::collections::BTreeMap;

use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::{Address, Message};

use super::smtp::{self, Mail};
use super::{Post, Sent, header};
use crate::config::Config;
use crate::config::email::Email;
use crate::model::outbox::{Notice, Receipt, Refusal};
use crate::model::time::Span;
use crate::os::clock::Deadline;

const LIMIT: usize = 100_000;

/// All new notices make one mail. So do those that are owed to the same few recipients.
pub fn send(post: &Post<'_>, email: &Email, notices: &[Notice]) -> Receipt {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for notice in notices {
        groups.entry(notice.deferred.as_ref().map(|it| &it.recipients)).or_default().push(notice.clone());
    }
    let (mut receipt, deadline) = (Receipt::default(), Deadline::after(post.timeout));
    for (owed, notices) in groups.into_iter().take_while(|_| !deadline.has_passed()) {
        let all = email.to.iter().map(|it| it.email.clone());
        let recipients =
            Vec::from_iter(all.filter(|it| owed.is_none_or(|owed| owed.contains(&it.to_string()))));
        let (count, ids) = (recipients.len(), Vec::from_iter(notices.iter().map(|it| it.id)));
        let refusals = match deliver(post, email, &notices, recipients) {
            Ok(refusals) if refusals.len() < count || owed.is_some() => refusals,
            Ok(refusals) => {
                return Receipt { failure: Refusal::sum_up(&refusals).map(Into::into), ..receipt };
            }
            Err(cause) => return Receipt { failure: Some(cause.into()), ..receipt },
        };
        receipt.refusals.extend(refusals.into_iter().map(|it| Refusal { notices: ids.clone(), ..it }));
        receipt.delivered.extend(ids);
    }
    receipt
}

fn deliver(
    post: &Post<'_>,
    email: &Email,
    notices: &[Notice],
    recipients: Vec<Address>,
) -> Result<Vec<Refusal>, String> {
    if recipients.is_empty() {
        return Ok(Vec::new());
    }
    let (name, subject) = (HeaderName::new_from_ascii_str("Subject"), post.writer.heading(notices));
    let subject = match header::encoded_words(&subject) {
        Some(words) => HeaderValue::dangerous_new_pre_encoded(name, subject, words.join("\r\n ")),
        None => HeaderValue::new(name, subject),
    };
    let message = email
        .to
        .iter()
        .fold(Message::builder(), |message, to| message.to(to.clone()))
        .from(email.from.clone())
        .message_id(None)
        .raw_header(subject)
        .header(ContentType::TEXT_PLAIN)
        .body(post.writer.fitted(notices, |text| text.len() <= LIMIT))
        .map_err(|error| error.to_string())?;
    let mail = Mail { from: email.from.email.clone(), recipients, content: message.formatted() };
    smtp::talk(post.config, email, post.timeout, move |server| mail.send(server))
}

/// Connects and logs in.
pub fn check(config: &Config, email: &Email, timeout: Span) -> Sent {
    Ok(smtp::talk(config, email, timeout, |_| Ok(()))?)
}
