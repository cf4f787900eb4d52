//! Email, over SMTP.

use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{Message, SmtpTransport, Transport};

use super::{Post, Sent};
use crate::config::Config;
use crate::config::email::{Email, Encryption};
use crate::files::ReadSecret;
use crate::files::file;
use crate::foreign::{self, NoResult};
use crate::model::outbox::Notice;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::{host, lookup};

const LIMIT: usize = 100_000;

pub fn send(post: &Post<'_>, email: &Email, notices: &[Notice]) -> Sent {
    let envelope = Message::builder().from(email.from.clone()).message_id(None);
    let message = email
        .to
        .iter()
        .fold(envelope, |message, to| message.to(to.clone()))
        .subject(post.writer.heading(notices))
        .header(ContentType::TEXT_PLAIN)
        .body(post.writer.fitted(notices, |text| text.len() <= LIMIT))
        .map_err(|error| error.to_string())?;
    talk(post.config, email, post.timeout, move |server| server.send(&message).map(drop))
}

/// Connects and logs in.
pub fn check(config: &Config, email: &Email, timeout: Span) -> Sent {
    talk(config, email, timeout, |server| server.test_connection().map(drop))
}

/// lettre's timeout is for each step, so a server that answers slowly is left behind on a thread.
fn talk(
    config: &Config,
    email: &Email,
    timeout: Span,
    conversation: impl FnOnce(&SmtpTransport) -> Result<(), lettre::transport::smtp::Error> + Send + 'static,
) -> Sent {
    let (server, host) = (transport(config, email, timeout)?, email.host.clone());
    let connect_and_talk = move || {
        let host = lookup::host_for_library(&host);
        conversation(&server(&host)).map_err(|error| error.to_string())
    };
    let at = format!("{}:{}", email.host, email.port);
    let result = foreign::on_thread(timeout, connect_and_talk).map_err(|lack| match lack {
        NoResult::NoThread(error) => error.to_string(),
        NoResult::Overdue(_) => format!("{at} has not finished within {timeout}"),
    })?;
    Ok(result.map_err(|error| format!("{at}: {error}"))?)
}

/// Makes the transport for a host. The certificate is checked against the configured name in any case.
fn transport(
    config: &Config,
    email: &Email,
    timeout: Span,
) -> Result<impl FnOnce(&str) -> SmtpTransport + use<>, String> {
    let tls = || {
        let mut parameters = TlsParameters::builder(email.host.clone());
        if let Some(path) = &email.ca_file {
            let pem = file::read_text(&config.resolve(path), Size::mib(1))?;
            let root = Certificate::from_pem(pem.as_bytes()).map_err(|error| format!("ca_file: {error}"))?;
            parameters = parameters.certificate_store(CertificateStore::None).add_root_certificate(root);
        }
        parameters.build().map_err(|error| error.to_string())
    };
    let tls = match email.encryption {
        Encryption::Tls => Tls::Wrapper(tls()?),
        Encryption::Starttls => Tls::Required(tls()?),
        Encryption::None => Tls::None,
    };
    let credentials = match &email.login {
        Some(login) => Some(Credentials::new(login.username.clone(), login.password.read_phrase(config)?)),
        None => None,
    };
    let port = email.port;
    Ok(move |host: &str| {
        let server = SmtpTransport::builder_dangerous(host)
            .port(port)
            .hello_name(ClientId::Domain(host::name()))
            .timeout(Some(timeout.into()))
            .tls(tls);
        credentials.into_iter().fold(server, |server, it| server.credentials(it)).build()
    })
}
