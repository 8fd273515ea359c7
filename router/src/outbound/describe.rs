//! Why a request failed, in words for whoever can mend it.

use std::error::Error;
use std::io;

use rustls::CertificateError;

/// It does not quote the URL, which may hold a secret.
pub(super) fn describe(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "no whole answer came in time".into();
    }
    let stage = if error.is_connect() { "cannot connect" } else { "the request failed" };
    let error = error.without_url();
    let root = root_cause(&error);
    match root.downcast_ref() {
        Some(rustls::Error::InvalidCertificate(fault)) => {
            format!("{stage}: its certificate {}", explain(fault))
        }
        _ => format!("{stage}: {root}"),
    }
}

fn root_cause<'a>(mut error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    loop {
        // The source of an I/O error is not the error that it wraps, but the source of that.
        error = match (error.downcast_ref().and_then(io::Error::get_ref), error.source()) {
            (Some(wrapped), _) => wrapped,
            (None, Some(source)) => source,
            (None, None) => return error,
        };
    }
}

fn explain(fault: &CertificateError) -> String {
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
        // `openssl req -x509` makes such a one unless it is told otherwise.
        CertificateError::Other(other) if matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)) => {
            "is an authority's; a server needs one with CA:FALSE".into()
        }
        other => format!("is not valid ({other})"),
    }
}
