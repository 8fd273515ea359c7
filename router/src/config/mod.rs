//! The configuration file. Every key is optional, and an unknown one is an error.

mod archives;
mod clients;
mod definitions;
mod joining;
mod limits;
mod period;
mod pool;
mod public_url;
mod shorthand;
mod sources;
mod tls;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use bytesize::ByteSize;
use serde::{Deserialize, Deserializer};
use xtreenet_mapper::{ProtectSpec, RuleSpec};
use xtreenet_topology::{Membership, RouterId};

pub(crate) use self::archives::ArchiveSpec;
pub(crate) use self::clients::{ClientSpec, Right};
use self::definitions::Definitions;
use self::joining::Reorganise;
pub(crate) use self::limits::Limits;
pub(crate) use self::period::Period;
pub(crate) use self::pool::PoolSpec;
pub(crate) use self::public_url::PublicUrl;
pub(crate) use self::sources::{SourceKeys, SourceSpec};
pub(crate) use self::tls::{HttpTlsSpec, OverlayTlsSpec, TlsSpec};
use crate::util::text_file;

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    /// If this is absent, the router keeps the ID in its store, or makes one for a new store.
    #[serde(deserialize_with = "router_id")]
    pub id: Option<RouterId>,
    pub role: Role,
    pub data: PathBuf,
    pub http: String,
    pub listen: String,
    pub peers: Vec<String>,
    pub join: Vec<String>,
    pub max_links: usize,
    /// The address at which other routers can dial this one. It defaults to `listen`.
    pub advertise: Option<String>,
    pub reorganise: Reorganise,
    pub pool: Option<PoolSpec>,
    pub definitions: Definitions,
    pub insecure: bool,
    pub forget_routers_after: Period,
    pub retention: Retention,
    pub limits: Limits,
    pub rules: Vec<RuleSpec>,
    pub clients: Vec<ClientSpec>,
    pub protect: Vec<ProtectSpec>,
    pub archives: Vec<ArchiveSpec>,
    pub tls: TlsSpec,
    pub browsers: Browsers,
    pub public_url: Option<PublicUrl>,
    pub callbacks: Callbacks,
    pub sources: Vec<SourceSpec>,
    /// For sources that have no interval of their own.
    pub poll_interval: Period,
    /// The folder that the file's relative paths start from.
    #[serde(skip)]
    pub folder: PathBuf,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Deserialize, serde::Serialize, clap::ValueEnum, utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    /// Serves producers and consumers, and forwards
    Edge,
    /// Only forwards
    Interior,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Retention {
    pub max_age: Period,
    pub max_size: ByteSize,
    /// A subscription that nobody reads for this long is deleted.
    pub unread_subscriptions: Period,
}

/// What web pages may do with this router.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Browsers {
    /// Origins whose pages may call the API (CORS).
    pub origins: Vec<String>,
    /// Host names, besides loopback's, by which a router without clients may be reached.
    pub hosts: Vec<String>,
}

/// Where clients may have the router send requests.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Callbacks {
    /// Networks that are allowed besides the public ones.
    pub allow: Vec<String>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            id: None,
            role: Role::Edge,
            data: "xtreenet-data".into(),
            http: "127.0.0.1:7380".into(),
            listen: "127.0.0.1:7381".into(),
            peers: Vec::new(),
            join: Vec::new(),
            max_links: Membership::default().max_links,
            advertise: None,
            reorganise: Reorganise::default(),
            pool: None,
            definitions: Definitions::default(),
            insecure: false,
            forget_routers_after: Period::hours(24),
            retention: Retention::default(),
            limits: Limits::default(),
            rules: Vec::new(),
            clients: Vec::new(),
            protect: Vec::new(),
            archives: Vec::new(),
            tls: TlsSpec::default(),
            browsers: Browsers::default(),
            public_url: None,
            callbacks: Callbacks::default(),
            sources: Vec::new(),
            poll_interval: Period::seconds(15 * 60),
            folder: PathBuf::new(),
        }
    }
}

impl Default for Retention {
    fn default() -> Self {
        Self {
            max_age: Period::hours(7 * 24),
            max_size: ByteSize::gb(10),
            unread_subscriptions: Period::hours(30 * 24),
        }
    }
}

impl Config {
    /// The file's settings, or the defaults if there is no file.
    pub(crate) fn load(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        let text = text_file::read(path)?;
        let parsed: Option<Self> = serde_yaml::from_str(&text).with_context(|| path.display().to_string())?;
        let config = parsed.unwrap_or_default();
        let folder = path.parent().unwrap_or(path).to_owned();
        Ok(Self { data: folder.join(&config.data), folder, ..config })
    }

    /// The keys that are fixed at the start, and differ from those that the router was started with.
    pub(crate) fn changes_that_need_a_restart(&self, at_start: &Self) -> Vec<&'static str> {
        let keys = [
            ("id", self.id != at_start.id),
            ("role", self.role != at_start.role),
            ("data", self.data != at_start.data),
            ("http", self.http != at_start.http),
            ("listen", self.listen != at_start.listen),
            ("peers", self.peers != at_start.peers),
            ("join", self.join != at_start.join),
            ("max_links", self.max_links != at_start.max_links),
            ("advertise", self.advertise != at_start.advertise),
            ("reorganise", self.reorganise != at_start.reorganise),
            ("pool", self.pool != at_start.pool),
            ("definitions", self.definitions != at_start.definitions),
            ("forget_routers_after", self.forget_routers_after != at_start.forget_routers_after),
        ];
        keys.into_iter().filter_map(|(key, differs)| differs.then_some(key)).collect()
    }

    /// Resolves a path that the file names, relative to the file's folder.
    pub(crate) fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.folder.join(path)
    }
}

fn router_id<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<RouterId>, D::Error> {
    String::deserialize(deserializer)?.parse().map(Some).map_err(serde::de::Error::custom)
}
