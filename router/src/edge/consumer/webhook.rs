//! The `callback` of a subscription. It is stored with the subscription, in one transaction.

use crate::api::options::{ItemFormat, Options};
use crate::api::{Cause, Refusal};
use crate::policy::{Policy, callback_checks};
use crate::shared::Shared;
use crate::store::callbacks::{self, Callback};
use crate::store::{DeliveryNo, SubscriptionId};

/// The webhook that a new subscription asks for. The caller fills in the subscription's ID.
pub(super) fn from_options(options: &Options, policy: &Policy) -> Result<Option<Box<Callback>>, Refusal> {
    let Some(callback) = &options.callback else {
        if options.has_webhook() {
            return Err(Refusal::invalid("secret and view have no meaning without callback"));
        }
        return Ok(None);
    };
    callback_checks::check_secret(options.secret.as_deref()).map_err(|refusal| refusal.at("secret"))?;
    Ok(Some(Box::new(Callback {
        subscription_id: SubscriptionId::default(),
        url: callback_checks::parse_url(callback, &policy.outbound)
            .map_err(|refusal| refusal.at("callback"))?
            .into(),
        secret: options.secret.clone(),
        with_xml: options.view == Some(ItemFormat::Full),
        after: DeliveryNo::default(),
        lease: None,
    })))
}

/// Refuses `more` webhooks if they would take a client over its limit on callbacks.
pub(super) fn check_limit(shared: &Shared, owner: Option<&str>, more: usize) -> Result<(), Refusal> {
    let limit = shared.policy().limits.callbacks;
    if more > 0 && more + shared.store.read(|db| callbacks::count_owned(db, owner))? > limit {
        return Err(Cause::Forbidden.because(callback_checks::over_limit(limit)));
    }
    Ok(())
}
