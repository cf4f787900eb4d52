//! One conversation with an SMTP server.

use std::error::Error;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use lettre::Address;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{CertificateStore, SmtpConnection, TlsParameters};
use lettre::transport::smtp::commands::{self, Data, Rcpt};
use lettre::transport::smtp::extension::{ClientId, Extension, MailBodyParameter, MailParameter};

use crate::config::Config;
use crate::config::email::{Email, Encryption};
use crate::files::ReadSecret;
use crate::foreign::{self, NoResult};
use crate::model::outbox::Refusal;
use crate::model::time::Span;
use crate::os::trust::CaFile;
use crate::os::{addresses, host, lookup};

type Talked<T> = Result<T, Box<dyn Error + Send + Sync>>;

pub struct Mail {
    pub from: Address,
    pub recipients: Vec<Address>,
    pub content: Vec<u8>,
}

impl Mail {
    /// Returns the recipients that were refused. If all were, nothing is sent.
    pub fn send(self, server: &mut SmtpConnection) -> Talked<Vec<Refusal>> {
        let is_ascii = self.recipients.iter().chain([&self.from]).all(|it| it.to_string().is_ascii());
        let wanted = [
            (!is_ascii, Extension::SmtpUtfEight, MailParameter::SmtpUtfEight),
            (
                !self.content.is_ascii(),
                Extension::EightBitMime,
                MailParameter::Body(MailBodyParameter::EightBitMime),
            ),
        ];
        let options = wanted
            .into_iter()
            .filter(|(is_needed, it, _)| *is_needed && server.server_info().supports_feature(*it));
        let options = options.map(|(.., option)| option).collect();
        server.command(commands::Mail::new(Some(self.from), options))?;
        let mut refusals = Vec::new();
        for recipient in &self.recipients {
            match server.command(Rcpt::new(recipient.clone(), Vec::new())) {
                Err(error) if error.status().is_some() => refusals.push(Refusal {
                    notices: Vec::new(),
                    recipient: recipient.to_string(),
                    cause: error.to_string(),
                    is_final: error.is_permanent(),
                }),
                answer => _ = answer?,
            }
        }
        if refusals.len() < self.recipients.len() {
            server.command(Data)?;
            server.message(&self.content)?;
        }
        Ok(refusals)
    }
}

/// Connects, logs in and has the conversation. lettre's timeout is for each step, so a server that answers slowly is left
/// behind on a thread.
pub fn talk<T: Send + 'static>(
    config: &Config,
    email: &Email,
    timeout: Span,
    conversation: impl FnOnce(&mut SmtpConnection) -> Talked<T> + Send + 'static,
) -> Result<T, String> {
    let ca_file = email.ca_file.as_ref().filter(|_| email.encryption != Encryption::None);
    let ca_file = ca_file.map(|path| CaFile::read(&config.resolve(path))).transpose()?;
    let login = email
        .login
        .as_ref()
        .map(|it| {
            it.password.read_phrase(config).map(|password| Credentials::new(it.username.clone(), password))
        })
        .transpose()?;
    let (at, email) = (format!("{}:{}", email.host, email.port), email.clone());
    let whole = move || -> Talked<T> {
        let mut server = connect(&email, ca_file, timeout)?;
        login.map(|login| server.auth(DEFAULT_MECHANISMS, &login)).transpose()?;
        // Whatever the server says to the goodbye, it has taken the mail.
        conversation(&mut server)
            .inspect(|_| drop(server.set_timeout(Some(Span::millis(500).into())).map(|()| server.quit())))
    };
    let result = foreign::on_thread(timeout, whole).map_err(|lack| match lack {
        NoResult::NoThread(error) => error.to_string(),
        NoResult::Overdue(_) => format!("{at} has not finished within {timeout}"),
    })?;
    result.map_err(|error| format!("{at}: {error}"))
}

fn connect(email: &Email, ca_file: Option<CaFile>, timeout: Span) -> Talked<SmtpConnection> {
    let mut tls = TlsParameters::builder(email.host.clone());
    if ca_file.is_some() {
        // lettre takes no verifier. The certificate is checked below, before the login and the mail.
        tls = tls
            .certificate_store(CertificateStore::None)
            .dangerous_accept_invalid_certs(true)
            .dangerous_accept_invalid_hostnames(true);
    }
    let tls = (email.encryption != Encryption::None).then(|| tls.build()).transpose()?;
    let from_the_start = tls.clone().filter(|_| email.encryption == Encryption::Tls);
    let (mut server, own_name) =
        addresses::first_to_answer(lookup::addresses(&email.host, email.port)?, move |address| {
            let own_name = own_name(address);
            let server = SmtpConnection::connect(
                address,
                Some(timeout.into()),
                &own_name,
                from_the_start.as_ref(),
                None,
            );
            Ok((server.map_err(io::Error::other)?, own_name))
        })?;
    if let Some(tls) = tls.filter(|_| email.encryption == Encryption::Starttls) {
        server.starttls(&tls, &own_name)?;
    }
    if let Some(ca_file) = ca_file {
        ca_file.verify(server.certificate_chain()?, &email.host)?;
    }
    Ok(server)
}

/// RFC 5321 wants a full domain name in EHLO, or else our address.
fn own_name(server: SocketAddr) -> ClientId {
    let name = host::name();
    let is_label = |it: &str| !it.is_empty() && it.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    let is_public = |last: &str| {
        last.starts_with(char::is_alphabetic) && !["local", "localdomain", "localhost"].contains(&last)
    };
    if name.split('.').all(is_label) && name.rsplit_once('.').is_some_and(|(_, last)| is_public(last)) {
        return ClientId::Domain(name);
    }
    // This sends nothing. It has the kernel choose the address that a connection would come from.
    let any: IpAddr =
        if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    match UdpSocket::bind((any, 0))
        .and_then(|it| it.connect(server).and_then(|()| it.local_addr()))
        .map(|it| it.ip())
    {
        Ok(IpAddr::V6(address)) => ClientId::Ipv6(address),
        Ok(IpAddr::V4(address)) => ClientId::Ipv4(address),
        Err(_) => ClientId::Ipv4(Ipv4Addr::LOCALHOST),
    }
}
