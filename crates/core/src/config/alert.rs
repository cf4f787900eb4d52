//! `[alert.NAME]`: a way to reach a person.

use serde::Deserialize;

use super::email::{Email, EmailKeys, Encryption};
use super::secret::Secret;
use super::values::{List, Location, Port, Url, Variable};
use crate::model::budget::Backoff;
use crate::model::command::{CommandLine, Word};

use crate::model::time::Span;

#[derive(Debug, Deserialize)]
#[serde(try_from = "Keys")]
pub struct Channel {
    pub transport: Transport,
    /// Whether it also takes incidents that healed without a person.
    pub self_healed: bool,
    pub timeout: Span,
    /// The waits after failed sends.
    pub retry: Backoff,
}

#[derive(Debug)]
pub enum Transport {
    Telegram(Chat),
    Slack(Endpoint),
    Discord(Endpoint),
    Ntfy { hook: Endpoint, topic: Option<String> },
    Webhook(Endpoint),
    Email(Box<Email>),
    Command(CommandLine),
}

#[derive(Debug)]
pub struct Chat {
    pub api_url: String,
    pub token: Secret,
    pub chat_id: String,
    pub thread_id: Option<i64>,
}

/// An address to post to.
#[derive(Debug)]
pub struct Endpoint {
    pub url: Secret,
    /// Replaces the scheme, host and port of `url`.
    pub api_url: Option<Url>,
    /// Sent as a bearer token.
    pub token: Option<Secret>,
}

impl Channel {
    pub fn secrets(&self) -> Vec<&Secret> {
        match &self.transport {
            Transport::Telegram(chat) => vec![&chat.token],
            Transport::Slack(hook)
            | Transport::Discord(hook)
            | Transport::Webhook(hook)
            | Transport::Ntfy { hook, .. } => {
                [Some(&hook.url), hook.token.as_ref()].into_iter().flatten().collect()
            }
            Transport::Email(email) => email.login.iter().map(|login| &login.password).collect(),
            Transport::Command(_) => Vec::new(),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ChannelKind {
    Telegram,
    Slack,
    Discord,
    Ntfy,
    Webhook,
    Email,
    Command,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    kind: ChannelKind,
    url: Option<Url>,
    url_file: Option<Location>,
    url_env: Option<Variable>,
    token: Option<String>,
    token_file: Option<Location>,
    token_env: Option<Variable>,
    api_url: Option<Url>,
    chat_id: Option<Word>,
    thread_id: Option<i64>,
    topic: Option<String>,
    command: Option<CommandLine>,
    host: Option<String>,
    port: Option<Port>,
    encryption: Option<Encryption>,
    ca_file: Option<Location>,
    username: Option<String>,
    password: Option<String>,
    password_file: Option<Location>,
    password_env: Option<Variable>,
    from: Option<String>,
    #[serde(default)]
    to: List<String>,
    #[serde(default)]
    self_healed: bool,
    timeout: Option<Span>,
    backoff: Option<Span>,
    max_backoff: Option<Span>,
}

impl TryFrom<Keys> for Channel {
    type Error = String;

    fn try_from(keys: Keys) -> Result<Channel, String> {
        let url =
            Secret::one_of("url", keys.url.map(|url| url.expose().into()), keys.url_file, keys.url_env)?;
        let token = Secret::one_of("token", keys.token, keys.token_file, keys.token_env)?;
        let (kind, api_url) = (keys.kind, keys.api_url);
        let email = EmailKeys {
            host: keys.host,
            port: keys.port,
            encryption: keys.encryption,
            ca_file: keys.ca_file,
            username: keys.username,
            password: Secret::one_of("password", keys.password, keys.password_file, keys.password_env)?,
            from: keys.from,
            to: keys.to,
        };
        let has_no_url = matches!(kind, ChannelKind::Email | ChannelKind::Command);
        let misplaced = [
            ("url", url.is_some() && (has_no_url || kind == ChannelKind::Telegram)),
            (
                "token",
                token.is_some() && (has_no_url || matches!(kind, ChannelKind::Slack | ChannelKind::Discord)),
            ),
            ("api_url", api_url.is_some() && has_no_url),
            ("chat_id", keys.chat_id.is_some() && kind != ChannelKind::Telegram),
            ("thread_id", keys.thread_id.is_some() && kind != ChannelKind::Telegram),
            ("topic", keys.topic.is_some() && kind != ChannelKind::Ntfy),
            ("command", keys.command.is_some() && kind != ChannelKind::Command),
        ];
        let misplaced = misplaced.into_iter().find(|(_, misplaced)| *misplaced).map(|(key, _)| key);
        if let Some(key) = misplaced.or(email.first_given().filter(|_| kind != ChannelKind::Email)) {
            return Err(format!("this kind of channel takes no `{key}`"));
        }
        let server =
            |default: &str| api_url.as_ref().map_or(default, Url::expose).trim_end_matches('/').to_owned();
        let hook = |url: Option<Secret>, token| {
            let url = url.ok_or("this channel needs `url`, `url_file` or `url_env`")?;
            Ok::<_, String>(Endpoint { url, api_url: api_url.clone(), token })
        };
        let transport = match kind {
            ChannelKind::Telegram => Transport::Telegram(Chat {
                api_url: server("https://api.telegram.org"),
                token: token.ok_or("a telegram channel needs `token_file` or `token_env`")?,
                chat_id: keys.chat_id.ok_or("a telegram channel needs `chat_id`")?.0,
                thread_id: keys.thread_id,
            }),
            ChannelKind::Slack => Transport::Slack(hook(url, token)?),
            ChannelKind::Discord => Transport::Discord(hook(url, token)?),
            ChannelKind::Webhook => Transport::Webhook(hook(url, token)?),
            ChannelKind::Email => Transport::Email(Box::new(email.settle()?)),
            ChannelKind::Ntfy => {
                let url =
                    url.or_else(|| keys.topic.as_ref().map(|_| Secret::Inline(server("https://ntfy.sh"))));
                Transport::Ntfy { hook: hook(url, token)?, topic: keys.topic }
            }
            ChannelKind::Command => {
                Transport::Command(keys.command.ok_or("a command channel needs `command`")?)
            }
        };
        let timeout = keys.timeout.unwrap_or(Span::secs(if kind == ChannelKind::Email { 15 } else { 5 }));
        if timeout.is_zero() || timeout > Span::secs(30) {
            return Err("a channel's `timeout` must be more than zero and at most 30s".into());
        }
        let retry = Backoff {
            first: keys.backoff.unwrap_or(Span::secs(2)),
            max: keys.max_backoff.unwrap_or(Span::mins(15)),
        };
        Ok(Channel { transport, self_healed: keys.self_healed, timeout, retry })
    }
}
