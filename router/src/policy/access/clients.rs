//! Clients, their tokens and their rights.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use xtreenet_mapper::Topic;

use super::Viewer;
use crate::api::{Cause, Refusal};
use crate::config::{ClientSpec, Config, Right};
use crate::util::text_file;

pub(crate) struct Client {
    /// `None` for anybody at a router that lists no clients.
    pub name: Option<String>,
    pub viewer: Viewer,
    can: Vec<Right>,
}

pub(crate) struct Clients {
    /// Each with the SHA-256 of its token.
    listed: Vec<([u8; 32], Arc<Client>)>,
    /// Stands for every caller while no client is listed. It has every right.
    anybody: Arc<Client>,
}

impl Client {
    pub(crate) fn can(&self, right: Right) -> bool {
        self.can.contains(&right)
    }

    /// Refuses a client that has none of `rights`.
    pub(crate) fn require(&self, rights: &[Right]) -> Result<(), Refusal> {
        if rights.iter().any(|&right| self.can(right)) {
            return Ok(());
        }
        let names: Vec<String> = rights.iter().map(|right| format!("{right:?}").to_lowercase()).collect();
        let needed = names.join(" or ");
        Err(Cause::Forbidden
            .because(format_args!("this needs the right {needed}, which the client's `can` does not list")))
    }

    /// Whether a subscription made by `owner` is this client's. A subscription with no owner was made
    /// while no client was listed, and belongs to every admin.
    pub(crate) fn owns(&self, owner: Option<&str>) -> bool {
        owner.map_or(self.can(Right::Admin), |owner| self.name.as_deref() == Some(owner))
    }
}

impl Clients {
    pub(crate) fn new(config: &Config) -> Result<Self> {
        let mut listed: Vec<([u8; 32], Arc<Client>)> = Vec::new();
        for spec in &config.clients {
            let (digest, client) = load_client(spec, config).with_context(|| format!("{:?}", spec.name))?;
            ensure!(
                listed.iter().all(|(_, other)| other.name != client.name),
                "two are named {:?}",
                spec.name
            );
            ensure!(
                listed.iter().all(|(other, _)| *other != digest),
                "{:?} has another client's token",
                spec.name
            );
            listed.push((digest, Arc::new(client)));
        }
        let can = vec![Right::Publish, Right::Subscribe, Right::Query, Right::Admin];
        Ok(Self { listed, anybody: Arc::new(Client { name: None, viewer: Viewer::default(), can }) })
    }

    /// Whether anybody may do anything, because no client is listed.
    pub(crate) fn is_open(&self) -> bool {
        self.listed.is_empty()
    }

    pub(crate) fn authenticate(&self, token: Option<&str>) -> Result<Arc<Client>, Refusal> {
        if self.is_open() {
            return Ok(self.anybody.clone());
        }
        let token = token.ok_or_else(|| {
            Cause::Unauthenticated.because("send the header \"Authorization: Bearer TOKEN\"")
        })?;
        self.with_digest(&token_digest(token))
    }

    /// As [`Self::authenticate`], for a token of which only the digest has been kept.
    pub(crate) fn with_digest(&self, offered: &[u8; 32]) -> Result<Arc<Client>, Refusal> {
        if self.is_open() {
            return Ok(self.anybody.clone());
        }
        // Every entry is compared in full, so that the time taken says nothing about any token.
        let matching = self.listed.iter().filter(|(digest, _)| digest.ct_eq(offered).into());
        let client = matching.fold(None, |_, (_, client)| Some(client.clone()));
        client.ok_or_else(|| Cause::Unauthenticated.because("no client of this router has that token"))
    }

    /// The client that owns a subscription, by the name stored with it. `None` if it is no longer listed.
    pub(crate) fn named(&self, name: Option<&str>) -> Option<&Arc<Client>> {
        match name {
            None => self.is_open().then_some(&self.anybody),
            Some(_) => {
                self.listed.iter().map(|(_, client)| client).find(|client| client.name.as_deref() == name)
            }
        }
    }

    /// The roles of the client that owns a subscription. One that is no longer listed has none.
    pub(crate) fn roles_of(&self, name: Option<&str>) -> &[String] {
        self.named(name).map_or(&[], |client| &client.viewer.roles)
    }
}

/// The client that `spec` describes, with the digest of its token.
fn load_client(spec: &ClientSpec, config: &Config) -> Result<([u8; 32], Client)> {
    ensure!(!spec.name.is_empty(), "the name is empty");
    for (key, list) in [("topics", &spec.topics), ("sources", &spec.sources)] {
        ensure!(
            list.as_ref().is_none_or(|list| !list.is_empty()),
            "`{key}` is empty; leave it out to allow any"
        );
    }
    let topic =
        |path: &String| Topic::new(path).map(|topic| topic.as_str().to_owned()).context("a topic is empty");
    let viewer = Viewer {
        roles: spec.roles.clone(),
        topics: spec.topics.iter().flatten().map(topic).collect::<Result<_>>()?,
        sources: spec.sources.clone().unwrap_or_default(),
    };
    Ok((
        load_token_digest(spec, config)?,
        Client { name: Some(spec.name.clone()), viewer, can: spec.can.clone() },
    ))
}

fn load_token_digest(spec: &ClientSpec, config: &Config) -> Result<[u8; 32]> {
    let token = match (&spec.token, &spec.token_file, &spec.token_env, &spec.token_sha256) {
        (Some(token), None, None, None) => token.clone(),
        (None, Some(file), None, None) => text_file::read(&config.path(file))?,
        (None, None, Some(name), None) => {
            std::env::var(name).map_err(|_| anyhow!("the environment variable {name} is not set to text"))?
        }
        (None, None, None, Some(digest)) => {
            return hex::FromHex::from_hex(digest.trim())
                .ok()
                .context("token_sha256 must be 64 hexadecimal digits");
        }
        _ => bail!("give exactly one of token, token_sha256, token_file and token_env"),
    };
    ensure!(!token.trim().is_empty(), "the token is empty");
    ensure!(token.trim().bytes().all(|byte| byte.is_ascii_graphic()), "a token must be ASCII with no spaces");
    Ok(token_digest(token.trim()))
}

pub(crate) fn token_digest(token: &str) -> [u8; 32] {
    Sha256::digest(token).into()
}
