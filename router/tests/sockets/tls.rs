//! HTTPS and mutual TLS, with the certificates that `xtreenet init` makes.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Client, Router, free_port, one_line_failure, story, xtreenet};

/// An overlay's folder, for routers with these IDs on loopback.
fn init(ids: &[&str]) -> TempDir {
    let folder = TempDir::new().unwrap();
    // Each router takes two ports in a row.
    let port = || std::iter::repeat_with(|| (free_port(), free_port())).find(|(a, b)| a + 1 == *b).unwrap().0;
    let hosts = ids.iter().map(|id| format!("{id}=127.0.0.1:{}", port()));
    assert!(
        xtreenet().arg("init").arg("--out").arg(folder.path()).args(hosts).output().unwrap().status.success()
    );
    folder
}

/// Settings for links with the certificate in `holder`, trusting the authority in `overlay`.
fn links(holder: &Path, overlay: &Path) -> Value {
    json!({ "tls": { "overlay": { "cert": holder.join("cert.pem"), "key": holder.join("key.pem"), "ca": overlay.join("ca.pem") } } })
}

/// Says hello as `id` over TLS, with the certificate in `holder` if any, and returns what comes back.
fn greet(router: &Router, overlay: &Path, holder: Option<&Path>, id: &str) -> std::io::Result<String> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(overlay.join("ca.pem")).unwrap()).unwrap();
    #[allow(deprecated, reason = "it is the provider that the router uses")]
    let config = ClientConfig::builder().with_root_certificates(roots);
    let config = match holder {
        None => config.with_no_client_auth(),
        Some(holder) => {
            let chain = vec![CertificateDer::from_pem_file(holder.join("cert.pem")).unwrap()];
            config
                .with_client_auth_cert(chain, PrivateKeyDer::from_pem_file(holder.join("key.pem")).unwrap())
                .unwrap()
        }
    };
    let connection = ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap()).unwrap();
    let mut link = StreamOwned::new(connection, TcpStream::connect(&router.listen)?);
    let versions = [8, 1, 16, xtreenet_mapper::DESCRIPTOR_VERSION as u8];
    link.write_all(
        &[&[0, 0, 0, 6 + id.len() as u8, 1, 0][..], &versions, &[26, id.len() as u8], id.as_bytes()].concat(),
    )?;
    let mut answer = Vec::new();
    link.read_to_end(&mut answer)?;
    Ok(String::from_utf8_lossy(&answer).into_owned())
}

#[test]
fn the_configurations_that_init_writes_run_as_they_are() {
    let overlay = init(&["west", "east"]);
    let authority =
        reqwest::Certificate::from_pem(&fs::read(overlay.path().join("ca.pem")).unwrap()).unwrap();
    let token = fs::read_to_string(overlay.path().join("admin.token")).unwrap();
    let [west, east] = ["west", "east"].map(|id| {
        let (file, mut router) =
            (overlay.path().join(id).join("xtreenet.yaml"), Router::prepare(id, &[], json!({})));
        let settings: Value = serde_yaml::from_str(&fs::read_to_string(&file).unwrap()).unwrap();
        let mut command = xtreenet();
        command.arg("serve").arg("--config").arg(file);
        router.spawn(command);
        router.await_log("ready");
        router.client = router.bearing(&token);
        router.client.url = format!("https://{}", settings["http"].as_str().unwrap());
        router.client.http = Client::builder().add_root_certificate(authority.clone()).build().unwrap();
        router
    });
    let subscription = east.subscribe(json!({ "topic": "oil" }));
    west.publish(&[story(1, "oil")]);
    east.expect(&subscription, [1]);
    assert!(Client::builder().build().unwrap().get(format!("{}/healthz", east.url)).send().is_err());

    let mut status = xtreenet();
    status.args(["status", "--url", &east.url, "--token", &token]);
    assert!(one_line_failure(&mut status).contains("--ca"));
    assert!(status.arg("--ca").arg(overlay.path().join("ca.pem")).output().unwrap().status.success());
}

#[test]
fn a_router_without_its_own_certificate_from_this_authority_is_turned_away() {
    let (ours, theirs) = (init(&["home", "guest", "other"]), init(&["guest"]));
    let (overlay, guest) = (ours.path(), ours.path().join("guest"));
    let home = Router::with("home", &[], links(&overlay.join("home"), overlay));

    assert!(greet(&home, overlay, None, "guest").is_err());
    home.await_log("peer sent no certificates");
    let foreigner = Router::with("guest", &[&home], links(&theirs.path().join("guest"), overlay));
    home.await_log("invalid peer certificate");
    drop(foreigner);
    let plain = Router::start("guest", &[&home]);
    plain.await_log("check the address, and TLS on both sides");
    drop(plain);
    assert!(
        greet(&home, overlay, Some(&guest), "other")
            .unwrap()
            .contains("the certificate was not issued to other")
    );
    assert!(!home.log().contains("link up"));

    let _guest = Router::with("guest", &[&home], links(&guest, overlay));
    home.await_log("link up");
}

#[test]
fn a_router_does_not_link_to_a_listener_from_another_authority() {
    let (ours, theirs) = (init(&["caller"]), init(&["impostor"]));
    let impostor = Router::with("impostor", &[], links(&theirs.path().join("impostor"), ours.path()));
    let caller = Router::with("caller", &[&impostor], links(&ours.path().join("caller"), ours.path()));
    caller.await_log("invalid peer certificate");
    assert_eq!(caller.json("/v1/status")["routers"], json!(["caller"]));

    let misnamed = Router::prepare("other", &[], links(&ours.path().join("caller"), ours.path()));
    assert!(one_line_failure(&mut misnamed.command()).contains("not issued to the router other"));
}

#[test]
fn only_a_router_with_the_overlays_certificate_can_join() {
    let (ours, theirs) = (init(&["seed", "friend"]), init(&["stranger"]));
    let seed = Router::with("seed", &[], links(&ours.path().join("seed"), ours.path()));
    let [friend, stranger] = [("friend", &ours), ("stranger", &theirs)].map(|(name, issuer)| {
        let mut settings = links(&issuer.path().join(name), ours.path());
        settings["join"] = json!([seed.listen]);
        Router::with(name, &[], settings)
    });
    stranger.await_log("no link");
    crate::harness::settle(&[&seed, &friend]);
    assert_eq!(stranger.json("/v1/status")["routers"], json!(["stranger"]));
}
