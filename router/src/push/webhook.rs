//! The `callback` of a subscription. It is stored with the subscription, in one transaction.

use crate::options::{Options, View};
use crate::policy::Policy;
use crate::refusal::{Cause, Refusal};
use crate::shared::Shared;
use crate::store::pushes::{self, Push};

/// The webhook that a new subscription asks for. Its serial number is left for the caller to fill in.
pub(crate) fn of(options: &Options, policy: &Policy) -> Result<Option<Box<Push>>, Refusal> {
    let Some(callback) = &options.callback else {
        return match options.has_webhook() {
            true => Err(Refusal::invalid("secret and view have no meaning without callback")),
            false => Ok(None),
        };
    };
    super::check_secret(options.secret.as_deref()).map_err(|refusal| refusal.at("secret"))?;
    Ok(Some(Box::new(Push {
        serial: 0,
        callback: super::callback(callback, policy).map_err(|refusal| refusal.at("callback"))?.into(),
        secret: options.secret.clone(),
        whole: options.view == Some(View::Full),
        after: 0,
        lease: None,
    })))
}

/// Refuses `more` webhooks to a client that has no room for them.
pub(crate) fn check_limit(shared: &Shared, owner: Option<&str>, more: usize) -> Result<(), Refusal> {
    let limit = shared.policy().limits.callbacks;
    if more > 0 && more + shared.store.read(|db| pushes::count_owned(db, owner))? > limit {
        return Err(Cause::Forbidden.because(super::over_limit(limit)));
    }
    Ok(())
}
