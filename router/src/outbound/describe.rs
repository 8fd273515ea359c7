//! Turns the error of a request into a message that names the cause and, where there is one, the remedy.

use std::error::Error;
use std::io;

use rustls::CertificateError;

/// The message does not quote the URL, which may hold a secret.
pub(super) fn describe(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "no whole answer came in time".into();
    }
    let stage = if error.is_connect() { "cannot connect" } else { "the request failed" };
    let error = error.without_url();
    let root = root_cause(&error);
    match root.downcast_ref() {
        Some(rustls::Error::InvalidCertificate(fault)) => {
            format!("{stage}: its certificate {}", describe_certificate_error(fault))
        }
        _ => format!("{stage}: {root}"),
    }
}

fn root_cause<'a>(mut error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    loop {
        // `io::Error::source` skips the wrapped error and returns that error's source, so `get_ref` is tried first.
        error = match (error.downcast_ref().and_then(io::Error::get_ref), error.source()) {
            (Some(wrapped), _) => wrapped,
            (None, Some(source)) => source,
            (None, None) => return error,
        };
    }
}

fn describe_certificate_error(fault: &CertificateError) -> String {
    match fault {
        // The signature is bad where a trusted authority has the same name as the real one.
        CertificateError::UnknownIssuer | CertificateError::BadSignature => {
            "is from no authority that the router trusts; the operator can add one to the system's roots or to SSL_CERT_FILE"
                .into()
        }
        CertificateError::Expired | CertificateError::ExpiredContext { .. } => "has expired".into(),
        CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => {
            "is for another host than the one in the URL".into()
        }
        // `openssl req -x509` makes an authority's certificate unless it is told otherwise.
        CertificateError::Other(other) if matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)) => {
            "is an authority's; a server needs one with CA:FALSE".into()
        }
        other => format!("is not valid ({other})"),
    }
}
