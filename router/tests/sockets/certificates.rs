//! The router as a client of HTTPS: at sources, callbacks and archives.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, date_time_ymd};
use rustls::ServerConfig;
use serde_json::{Value, json};

use crate::archives::listing;
use crate::harness::{Answer, Mock, Router, found, rss, story, text};
use crate::sources::await_source;
use crate::webhooks::{await_state, calling_loopback};

const UNTRUSTED: &str = "its certificate is from no authority that the router trusts";

type Authority = CertifiedIssuer<'static, KeyPair>;

fn authority(name: &str) -> Authority {
    let mut parameters = CertificateParams::default();
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap()
}

fn for_host(host: &str) -> CertificateParams {
    CertificateParams::new([host.to_owned()]).unwrap()
}

/// It answers every request with a feed of one story.
fn site(authority: &Authority, certificate: CertificateParams) -> Mock {
    let key = KeyPair::generate().unwrap();
    let chain = vec![certificate.signed_by(&key, authority).unwrap().into()];
    #[allow(deprecated, reason = "it is the provider that the router uses")]
    let tls = ServerConfig::builder().with_no_client_auth().with_single_cert(chain, key.into()).unwrap();
    Mock::secure(tls, |_| Answer::ok(rss("Wire", &[story("fetched", "oil")])))
}

/// A router that trusts the authorities in its `roots.pem`, which are this one at first.
fn trusting(authority: &Authority, settings: Value) -> Router {
    let mut router = Router::prepare("solo", &[], settings);
    std::fs::write(router.path("roots.pem"), authority.pem()).unwrap();
    let mut command = router.command();
    command.env("SSL_CERT_FILE", router.path("roots.pem")).env_remove("SSL_CERT_DIR");
    router.spawn(command);
    router.await_log("ready");
    router
}

fn reload_trusting(router: &mut Router, authority: &Authority) {
    std::fs::write(router.path("roots.pem"), authority.pem()).unwrap();
    router.reload(json!({}));
}

#[test]
fn a_source_is_fetched_only_with_a_certificate_that_is_right_in_every_way() {
    let (private, good) = (authority("Private"), || for_host("127.0.0.1"));
    let (mut expired, mut no_servers) = (good(), good());
    expired.not_after = date_time_ymd(2001, 1, 1);
    no_servers.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let refused = [
        (site(&authority("Stranger"), good()), UNTRUSTED),
        (site(&authority("Private"), good()), UNTRUSTED),
        (site(&private, for_host("news.example")), "its certificate is for another host"),
        (site(&private, expired), "its certificate has expired"),
        (site(&private, no_servers), "its certificate is an authority's"),
    ];
    let trusted = site(&private, good());
    let sources: Vec<_> = refused.iter().map(|(site, _)| &site.url).chain([&trusted.url]).collect();

    let router = trusting(&private, json!({ "sources": sources }));

    for (place, (site, cause)) in refused.iter().enumerate() {
        let error = text(&await_source(&router, place, "failing")["error"]);
        assert!(error.contains(cause) && site.heard("GET").is_empty(), "{place}: {error}");
    }
    assert_eq!(await_source(&router, refused.len(), "ok")["items"], 1);
}

#[test]
fn a_callback_gets_its_items_once_its_authority_is_trusted() {
    let (private, mut router) = (authority("Private"), trusting(&authority("Public"), calling_loopback()));
    let hook = site(&private, for_host("127.0.0.1"));
    let subscription = router.subscribe(json!({ "topic": "oil", "callback": hook.url }));
    router.publish(&[story(1, "oil")]);
    let error = text(&await_state(&router, &subscription, "retrying")["error"]);
    assert!(error.contains(UNTRUSTED) && error.contains("SSL_CERT_FILE"), "{error}");
    assert!(hook.heard("POST").is_empty());

    reload_trusting(&mut router, &private);

    assert!(hook.nth("POST", 1).body.contains("Story 1"));
    await_state(&router, &subscription, "active");
}

#[test]
fn an_archive_is_asked_once_its_authority_is_trusted() {
    let private = authority("Private");
    let endpoint = site(&private, for_host("127.0.0.1"));
    let mut router = trusting(&authority("Public"), listing(&endpoint, json!({ "timeout": "1h" })));
    let query = json!({ "topic": "oil", "timeout": "50s" });
    assert_eq!(router.query(query.clone())["missing"], json!(["solo/morgue"]));
    router.await_log(UNTRUSTED);

    reload_trusting(&mut router, &private);

    assert_eq!(found(&router.await_found(query, 1)), ["fetched"]);
}
