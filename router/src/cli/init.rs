//! `xtreenet init`: all that an overlay of several hosts needs to run safely.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::net::IpAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, SanType,
};
use xtreenet_topology::RouterId;

use super::output::print_diagnostic;
use crate::policy::access::token_digest;
use crate::policy::tls::Names;
use crate::store::random;
use crate::util::text_file;

const DAY: Duration = Duration::from_secs(24 * 3600);
const AUTHORITY_DAYS: u32 = 3650;
/// The longest that Apple's systems accept for a server.
const ROUTER_DAYS: u32 = 825;
/// Each router dials this many others, so that one failure does not split the overlay.
const PEERS: usize = 2;
const CONFIGURATION: &str = "xtreenet.yaml";

#[derive(clap::Args)]
#[command(after_help = "To add hosts, run it again with the same --out and name the old ones too. \
    Their folders and the authority are kept.\n\n\
    Example: xtreenet init --out overlay paris=paris.example.org oslo=192.0.2.7")]
pub(super) struct Init {
    /// The folder to write to
    #[arg(long, value_name = "DIR", default_value = "xtreenet-overlay")]
    out: PathBuf,
    /// The routers, each as HOST, ID=HOST or ID=HOST:PORT. Clients use PORT (default 7380), and routers the next one
    #[arg(value_name = "HOST", required = true)]
    hosts: Vec<Host>,
}

#[derive(Clone)]
struct Host {
    id: RouterId,
    name: String,
    port: u16,
}

impl Init {
    pub(super) fn run(self) -> Result<ExitCode> {
        self.check_unique_ids()?;
        fs::create_dir_all(&self.out).with_context(|| format!("cannot make {}", self.out.display()))?;
        let authority = self.authority()?;
        let token = self.read_or_create("admin.token", || Ok(hex::encode(random::<24>())))?;

        let is_existing: Vec<bool> = self.hosts.iter().map(|host| self.folder(host).exists()).collect();
        if !is_existing.contains(&true) && self.has_routers()? {
            print_diagnostic(format_args!(
                "warning: no router that {} has already is named, so the new ones get no link to them; \
                 add one to `peers` in a new {CONFIGURATION}",
                self.out.display()
            ));
        }

        let mut out = io::stdout().lock();
        for (index, host) in self.hosts.iter().enumerate() {
            let folder = self.folder(host);
            if is_existing[index] {
                writeln!(out, "Kept  {}", folder.display())?;
                continue;
            }
            self.write_folder(host, &authority, &self.peers(index, &is_existing), token.trim())?;
            writeln!(out, "Wrote {}", folder.display())?;
        }
        self.write_instructions(&mut out)?;
        Ok(ExitCode::SUCCESS)
    }

    fn check_unique_ids(&self) -> Result<()> {
        for (index, host) in self.hosts.iter().enumerate() {
            let id = &host.id;
            ensure!(
                self.hosts[..index].iter().all(|other| other.id != *id),
                "two routers have the ID {id}; write ID=HOST"
            );
        }
        Ok(())
    }

    /// Makes a new host's folder, with its certificates, its key and its configuration.
    fn write_folder(
        &self,
        host: &Host,
        authority: &Issuer<KeyPair>,
        peers: &[String],
        token: &str,
    ) -> Result<()> {
        let folder = self.folder(host);
        let (certificate, key) =
            host.certify(authority).with_context(|| format!("cannot certify {:?}", host.name))?;
        fs::create_dir(&folder)?;
        fs::copy(self.out.join("ca.pem"), folder.join("ca.pem"))?;
        create_private_file(&folder.join("cert.pem"), &certificate)?;
        create_private_file(&folder.join("key.pem"), &key)?;
        create_private_file(&folder.join(CONFIGURATION), &host.configuration(peers, token))
    }

    fn write_instructions(&self, out: &mut impl Write) -> io::Result<()> {
        let folder = self.out.display();
        let first = &self.hosts[0];
        writeln!(
            out,
            "\nCopy each folder to its host, and there run:\n  xtreenet serve --config FOLDER/{CONFIGURATION}"
        )?;
        writeln!(
            out,
            "Then, from here:\n  curl --cacert {folder}/ca.pem -H \"Authorization: Bearer $(cat {folder}/admin.token)\" \\"
        )?;
        writeln!(out, "    https://{}/v1/status", first.http())?;
        writeln!(out, "Keep {folder}/ca.key off the routers: whoever has it can add a router.")
    }

    fn folder(&self, host: &Host) -> PathBuf {
        self.out.join(host.id.as_str())
    }

    fn has_routers(&self) -> io::Result<bool> {
        Ok(fs::read_dir(&self.out)?.flatten().any(|entry| entry.path().join(CONFIGURATION).exists()))
    }

    /// The addresses that the new host at `index` dials. They are those of the hosts named just before it. If there are
    /// too few, existing hosts named after it make up the number, since their own configurations do not list the new
    /// host.
    fn peers(&self, index: usize, is_existing: &[bool]) -> Vec<String> {
        let later = (index + 1..self.hosts.len()).filter(|&other| is_existing[other]);
        let others = (index.saturating_sub(PEERS)..index).chain(later).take(PEERS);
        others.map(|other| self.hosts[other].listen()).collect()
    }

    /// The certificate authority in the output folder, which is made on the first run.
    fn authority(&self) -> Result<Issuer<'static, KeyPair>> {
        let is_orphan = self.out.join("ca.pem").exists() && !self.out.join("ca.key").exists();
        ensure!(
            !is_orphan,
            "{} has ca.pem but no ca.key; put the key back, or choose another --out",
            self.out.display()
        );
        let key =
            KeyPair::from_pem(&self.read_or_create("ca.key", || Ok(KeyPair::generate()?.serialize_pem()))?)
                .context("ca.key")?;
        let mut parameters = parameters("XTreeNet overlay authority", AUTHORITY_DAYS);
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        self.read_or_create("ca.pem", || Ok(parameters.self_signed(&key)?.pem()))?;
        Ok(Issuer::new(parameters, key))
    }

    /// The file's text, which is made if the file is not there yet.
    fn read_or_create(&self, name: &str, make: impl FnOnce() -> Result<String>) -> Result<String> {
        let path = self.out.join(name);
        if !path.exists() {
            create_private_file(&path, &make()?)?;
        }
        text_file::read(&path)
    }
}

impl Host {
    fn http(&self) -> String {
        address(&self.name, self.port)
    }

    fn listen(&self) -> String {
        address(&self.name, self.port + 1)
    }

    /// A certificate for both HTTPS and links, and its key.
    fn certify(&self, authority: &Issuer<KeyPair>) -> Result<(String, String)> {
        let key = KeyPair::generate()?;
        let mut parameters = parameters(self.id.as_str(), ROUTER_DAYS);
        parameters.subject_alt_names =
            CertificateParams::new([self.name.clone(), "localhost".into(), "127.0.0.1".into()])?
                .subject_alt_names;
        parameters.subject_alt_names.push(SanType::URI(Names::uri(&self.id).try_into()?));
        parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        parameters.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        parameters.use_authority_key_identifier_extension = true;
        Ok((parameters.signed_by(&key, authority)?.pem(), key.serialize_pem()))
    }

    fn configuration(&self, peers: &[String], token: &str) -> String {
        let bind = match self.name.parse::<IpAddr>() {
            Ok(address) if address.is_loopback() => self.name.clone(),
            Ok(IpAddr::V6(_)) => "::".into(),
            _ if self.name == "localhost" => "127.0.0.1".into(),
            _ => "0.0.0.0".into(),
        };
        let id = &self.id;
        let http = address(&bind, self.port);
        let listen = address(&bind, self.port + 1);
        let digest = hex::encode(token_digest(token));
        format!(
            r#"# Paths start from this file's folder.
id: "{id}"
data: data
http: "{http}"
listen: "{listen}"
peers: {peers:?}

tls:
  http: {{ cert: cert.pem, key: key.pem }}
  overlay: {{ cert: cert.pem, key: key.pem, ca: ca.pem }}

# Add a client for each producer and consumer, then send the router SIGHUP.
clients:
  - name: admin
    token_sha256: "{digest}"
    can: [publish, subscribe, query, admin]
"#
        )
    }
}

impl FromStr for Host {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (id, address) = text.split_once('=').map_or((None, text), |(id, address)| (Some(id), address));
        let (name, port) = match address.rsplit_once(':') {
            Some((name, port)) if address.parse::<IpAddr>().is_err() && !address.ends_with(']') => (
                name,
                port.parse()
                    .ok()
                    .filter(|port| (1..u16::MAX).contains(port))
                    .context("the port must be from 1 to 65534")?,
            ),
            _ => (address, 7380),
        };
        let name = name.trim_matches(['[', ']']);
        ensure!(
            rustls::pki_types::ServerName::try_from(name).is_ok(),
            "{name:?} is neither a host name nor an IP address"
        );
        let id: RouterId = id.unwrap_or(name).parse()?;
        ensure!(!id.as_str().starts_with('.'), "an ID names a folder here, so it cannot start with a dot");
        Ok(Self { id, name: name.to_owned(), port })
    }
}

fn address(host: &str, port: u16) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

/// Valid from yesterday, since the hosts' clocks may be behind this one's.
fn parameters(name: &str, days: u32) -> CertificateParams {
    let mut parameters = CertificateParams::default();
    let from = SystemTime::now() - DAY;
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters.not_before = from.into();
    parameters.not_after = (from + days * DAY).into();
    parameters
}

/// Writes a new file that only its owner can read.
fn create_private_file(path: &Path, text: &str) -> Result<()> {
    let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))
}
