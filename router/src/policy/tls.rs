//! HTTPS for clients, and mutual TLS between routers.
//!
//! A router's certificate names it in a URI, `xtreenet:router:ID`. A link checks that name and not the host's, so a
//! router may change its address, and cannot go by another's ID.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use xtreenet_topology::RouterId;

use crate::config::{Config, HttpTlsSpec, OverlayTlsSpec, TlsSpec};

pub(crate) struct Tls {
    pub http: Option<TlsAcceptor>,
    pub overlay: Option<OverlayTls>,
}

#[derive(Clone)]
pub(crate) struct OverlayTls {
    pub acceptor: TlsAcceptor,
    pub connector: TlsConnector,
    /// The names in this router's own certificate.
    pub names: Names,
}

/// The router IDs that a certificate was issued to.
#[derive(Clone)]
pub(crate) struct Names(Vec<String>);

impl Tls {
    pub(crate) fn load(config: &Config) -> Result<Self> {
        let TlsSpec { http, overlay } = &config.tls;
        Ok(Self {
            http: http.as_ref().map(|spec| load_http(spec, config)).transpose().context("tls.http")?,
            overlay: overlay
                .as_ref()
                .map(|spec| load_overlay(spec, config))
                .transpose()
                .context("tls.overlay")?,
        })
    }
}

impl Names {
    /// How a certificate names the router `id`.
    pub(crate) fn uri(id: &RouterId) -> String {
        format!("xtreenet:router:{id}")
    }

    /// The names in the first certificate of `chain`. This verifies nothing: the TLS handshake must have done that.
    pub(crate) fn of(chain: Option<&[CertificateDer]>) -> Self {
        let parsed =
            chain.and_then(<[_]>::first).and_then(|first| webpki::EndEntityCert::try_from(first).ok());
        Self(parsed.iter().flat_map(|certificate| certificate.valid_uri_names()).map(str::to_owned).collect())
    }

    pub(crate) fn contains(&self, id: &RouterId) -> bool {
        self.0.contains(&Self::uri(id))
    }
}

fn load_http(spec: &HttpTlsSpec, config: &Config) -> Result<TlsAcceptor> {
    let chain = read_certificates(&config.path(&spec.cert))?;
    let key = read_key(&config.path(&spec.key))?;
    Ok(Arc::new(
        ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)?,
    )
    .into())
}

fn load_overlay(spec: &OverlayTlsSpec, config: &Config) -> Result<OverlayTls> {
    let chain = read_certificates(&config.path(&spec.cert))?;
    let key = read_key(&config.path(&spec.key))?;
    let mut roots = RootCertStore::empty();
    for root in read_certificates(&config.path(&spec.ca))? {
        roots.add(root)?;
    }
    let roots = Arc::new(roots);
    let names = Names::of(Some(&chain));

    let server = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider()).build()?,
        )
        .with_single_cert(chain.clone(), key.clone_key())?;
    let algorithms = server.crypto_provider().signature_verification_algorithms;
    let client = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyHost { roots, algorithms }))
        .with_client_auth_cert(chain, key)?;
    Ok(OverlayTls { acceptor: Arc::new(server).into(), connector: Arc::new(client).into(), names })
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but needs only a C compiler to build")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let chain = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.with_context(|| format!("cannot read certificates from {}", path.display()))?;
    ensure!(!chain.is_empty(), "{} has no certificate in PEM form", path.display());
    Ok(chain)
}

fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_file(path)
        .with_context(|| format!("cannot read a private key from {}", path.display()))
}

/// Verifies everything about a certificate but its host name. The hello's ID is checked against it instead.
#[derive(Debug)]
struct AnyHost {
    roots: Arc<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for AnyHost {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        _host: &ServerName,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let parsed = ParsedCertificate::try_from(certificate)?;
        verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.roots,
            intermediates,
            now,
            self.algorithms.all,
        )?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
