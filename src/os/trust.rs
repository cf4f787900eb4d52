//! What a `ca_file` means: the authorities to trust, or a server's own certificate.
//!
//! `openssl req -x509` marks a certificate as an authority's, and by default puts no host name where a client looks for
//! one. rustls takes neither from a server. Here a certificate that is itself in the file needs neither.

use std::path::Path;
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use crate::files::file;
use crate::model::size::Size;

/// reqwest would otherwise need AWS-LC, which takes minutes to compile.
#[expect(deprecated, reason = "rustls warns that ring has no post-quantum key exchange; see docs/figures.md")]
pub fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

#[derive(Debug)]
pub struct CaFile {
    certificates: Vec<CertificateDer<'static>>,
    as_authorities: Arc<WebPkiServerVerifier>,
}

impl CaFile {
    pub fn read(path: &Path) -> Result<CaFile, String> {
        let (text, mut roots) = (file::read_text(path, Size::mib(1))?, RootCertStore::empty());
        let certificates = Vec::from_iter(CertificateDer::pem_slice_iter(text.as_bytes()).flatten());
        roots.add_parsable_certificates(certificates.clone());
        let as_authorities =
            WebPkiServerVerifier::builder_with_provider(roots.into(), provider().into()).build();
        let as_authorities =
            as_authorities.map_err(|_| format!("{} holds no PEM certificate", path.display()))?;
        Ok(CaFile { certificates, as_authorities })
    }

    pub fn into_client_config(self) -> Result<ClientConfig, String> {
        let builder =
            ClientConfig::builder_with_provider(provider().into()).with_safe_default_protocol_versions();
        let builder = builder.map_err(|error| error.to_string())?.dangerous();
        Ok(builder.with_custom_certificate_verifier(Arc::new(self)).with_no_client_auth())
    }

    /// For a library that takes no verifier. Its handshake must have proved that the server has the first certificate's key.
    pub fn verify(&self, chain: Vec<Vec<u8>>, host: &str) -> Result<(), String> {
        let chain = Vec::from_iter(chain.into_iter().map(CertificateDer::from));
        let (own, intermediates) = chain.split_first().ok_or("the server has shown no certificate")?;
        let name = ServerName::try_from(host).map_err(|error| error.to_string())?;
        self.verify_server_cert(own, intermediates, &name, &[], UnixTime::now())
            .map(drop)
            .map_err(|error| error.to_string())
    }
}

impl ServerCertVerifier for CaFile {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let is_listed = self.certificates.iter().any(|it| it == own);
        // Its dates are checked before any of these errors is given.
        let of_name = match self.as_authorities.verify_server_cert(own, intermediates, name, ocsp, now) {
            Err(Error::InvalidCertificate(error)) if is_listed && is_about_issuer_or_name(&error) => {
                rustls::client::verify_server_name(&ParsedCertificate::try_from(own)?, name)
            }
            Err(Error::InvalidCertificate(CertificateError::Other(other)))
                if other.0.downcast_ref() == Some(&webpki::Error::UnsupportedCertVersion) =>
            {
                return Err(Error::General("the server's certificate is of X.509 version 1; make it again with `-addext subjectAltName=DNS:NAME`".into()));
            }
            Err(Error::InvalidCertificate(error)) if is_of_an_authority(&error) => {
                Err(CertificateError::UnknownIssuer.into())
            }
            verdict => return verdict,
        };
        match of_name {
            Err(Error::InvalidCertificate(CertificateError::NotValidForNameContext {
                presented, ..
            })) if presented.is_empty() => {}
            verdict => verdict?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.as_authorities.verify_tls12_signature(message, own, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.as_authorities.verify_tls13_signature(message, own, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.as_authorities.supported_verify_schemes()
    }
}

fn is_about_issuer_or_name(error: &CertificateError) -> bool {
    matches!(error, CertificateError::UnknownIssuer | CertificateError::NotValidForNameContext { .. })
        || is_of_an_authority(error)
}

fn is_of_an_authority(error: &CertificateError) -> bool {
    matches!(error, CertificateError::Other(other) if other.0.downcast_ref() == Some(&webpki::Error::CaUsedAsEndEntity))
}
