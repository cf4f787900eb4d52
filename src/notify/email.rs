//! Email, over SMTP.

use std::sync::mpsc;

use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{Message, SmtpTransport, Transport};

use super::{Post, Sent};
use crate::config::email::{Email, Encryption};
use crate::config::{Config, file};
use crate::model::outbox::Notice;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::host;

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
    let (server, (done, is_done)) = (transport(config, email, timeout)?, mpsc::channel());
    std::thread::Builder::new()
        .spawn(move || done.send(conversation(&server)))
        .map_err(|error| error.to_string())?;
    let at = format!("{}:{}", email.host, email.port);
    let result = is_done
        .recv_timeout(timeout.into())
        .map_err(|_| format!("{at} has not finished within {timeout}"))?;
    Ok(result.map_err(|error| format!("{at}: {error}"))?)
}

fn transport(config: &Config, email: &Email, timeout: Span) -> Result<SmtpTransport, String> {
    let tls = || {
        let mut parameters = TlsParameters::builder(email.host.clone());
        if let Some(path) = &email.ca_file {
            let pem = file::read_text(&config.resolve(path), Size::mib(1))?;
            let root = Certificate::from_pem(pem.as_bytes()).map_err(|error| format!("ca_file: {error}"))?;
            parameters = parameters.certificate_store(CertificateStore::None).add_root_certificate(root);
        }
        parameters.build().map_err(|error| error.to_string())
    };
    let mut server = SmtpTransport::builder_dangerous(&email.host)
        .port(email.port)
        .hello_name(ClientId::Domain(host::name()))
        .timeout(Some(timeout.into()))
        .tls(match email.encryption {
            Encryption::Tls => Tls::Wrapper(tls()?),
            Encryption::Starttls => Tls::Required(tls()?),
            Encryption::None => Tls::None,
        });
    if let Some(login) = &email.login {
        server =
            server.credentials(Credentials::new(login.username.clone(), login.password.read_phrase(config)?));
    }
    Ok(server.build())
}
