//! The middleware that every request passes before its handler: limits, the checks on browsers, and the client's token.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{FromRequestParts, Request, State};
use axum::http::header::{AUTHORIZATION, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::server::ConnectionInfo;
use super::{Api, browser};
use crate::api::{Cause, Refusal};
use crate::config::Right;
use crate::edge::consumer::Credentials;
use crate::policy::Policy;
use crate::policy::access::Client;

/// Who sent a request. A handler gets at the client only by naming the rights that it needs.
#[derive(Clone)]
pub(super) struct Caller {
    client: Result<Arc<Client>, Refusal>,
    bearer: Option<String>,
}

impl Caller {
    /// The client, if it has any of `rights`.
    pub(super) fn require(&self, rights: &[Right]) -> Result<Arc<Client>, Refusal> {
        let client = self.authenticated()?;
        client.require(rights)?;
        Ok(client)
    }

    /// The client, whatever its rights.
    pub(super) fn authenticated(&self) -> Result<Arc<Client>, Refusal> {
        self.client.clone()
    }

    /// The same caller under a policy that has been reloaded since.
    pub(super) fn reauthenticated(&self, policy: &Policy) -> Self {
        Self { client: policy.clients.authenticate(self.bearer.as_deref()), bearer: self.bearer.clone() }
    }

    /// What to open a subscription with. Only routes that read may pass a `url_token`.
    pub(super) fn credentials(&self, url_token: Option<String>) -> Credentials {
        url_token.map_or_else(|| Credentials::Bearer(self.bearer.clone()), Credentials::UrlToken)
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        Ok(parts.extensions.remove().expect("the guard has run"))
    }
}

pub(super) async fn guard(
    State(api): State<Arc<Api>>,
    Extension(connection): Extension<ConnectionInfo>,
    mut request: Request,
    next: Next,
) -> Response {
    let policy = api.shared.policy();
    let origin = browser::allowed_origin(request.headers(), &policy.browsers);
    let mut response = match admit(&api, &policy, connection, &request) {
        Err(refusal) => refusal.into_response(),
        Ok(_) if origin.is_some() && browser::is_preflight(&request) => browser::preflight(),
        Ok(caller) => {
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
    };
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    browser::add_cors_headers(response.headers_mut(), origin, &policy.browsers);
    response
}

/// A bad token is not refused here, since some routes need none. The [`Caller`] keeps that refusal for the handler.
fn admit(
    api: &Api,
    policy: &Policy,
    connection: ConnectionInfo,
    request: &Request,
) -> Result<Caller, Refusal> {
    let limits = &policy.limits;
    if connection.over_limit {
        let detail =
            format!("the router has its limit of {} connections (limits.connections)", limits.connections);
        return Err(Cause::Unavailable.because(detail));
    }
    if policy.clients.is_open() {
        if api.on_loopback {
            browser::check_host(request.headers(), &policy.browsers)?;
        }
        browser::check_origin(request.headers(), &policy.browsers)?;
    }
    let bearer = bearer(request.headers());
    let client = policy.clients.authenticate(bearer.as_deref());
    let name = client.as_ref().ok().and_then(|client| client.name.as_deref());
    api.rates.admit(name, connection.from, limits.requests_per_second)?;
    Ok(Caller { client, bearer })
}

fn bearer(headers: &HeaderMap) -> Option<String> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim().to_owned())
}
