//! A request's path and query parameters. One that no handler takes is an error, so that a typo is not ignored.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use axum::extract::{FromRequestParts, Path};
use axum::http::request::Parts;
use serde_json::{Map, Value};

use crate::api::options::ItemFormat;
use crate::api::{Cause, Refusal};

pub(super) struct Parameters {
    /// The parameters that the handler has not taken yet.
    pairs: Vec<(String, String)>,
    /// The names that the handler has asked for, which the error for an unknown parameter lists.
    known: Vec<&'static str>,
}

/// The `{id}` of a route.
pub(super) struct Id(pub String);

impl<S: Sync> FromRequestParts<S> for Parameters {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        Ok(Self::parse(parts.uri.query().unwrap_or_default().as_bytes()))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Id {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Refusal> {
        let id = Path::from_request_parts(parts, state).await;
        id.map(|Path(id)| Self(id)).map_err(|_| Cause::NotFound.because("the ID in the path is not text"))
    }
}

impl Parameters {
    /// From a query, or the body of a form.
    pub(super) fn parse(encoded: &[u8]) -> Self {
        Self { pairs: form_urlencoded::parse(encoded).into_owned().collect(), known: Vec::new() }
    }

    /// Takes all values of a parameter. An empty one, as a form sends for a blank field, counts as none.
    pub(super) fn all(&mut self, name: &'static str) -> Vec<String> {
        self.known.push(name);
        self.pairs
            .extract_if(.., |(key, _)| key == name)
            .map(|(_, value)| value)
            .filter(|value| !value.is_empty())
            .collect()
    }

    /// Takes a parameter that may be given at most once.
    pub(super) fn one(&mut self, name: &'static str) -> Result<Option<String>, Refusal> {
        let mut values = self.all(name);
        match values.len() {
            0 | 1 => Ok(values.pop()),
            _ => Err(Refusal::invalid(format_args!("the parameter {name} may be given only once"))),
        }
    }

    /// Takes a number. One below the range is an error. One above it is clamped, since such parameters mean "at most".
    pub(super) fn number<T>(
        &mut self,
        name: &'static str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, Refusal>
    where
        T: std::str::FromStr + PartialOrd + Display + Copy,
    {
        let Some(text) = self.one(name)? else { return Ok(None) };
        match text.parse::<T>() {
            Ok(number) if number >= *range.start() => {
                Ok(Some(if number > *range.end() { *range.end() } else { number }))
            }
            _ => Err(Refusal::invalid(format_args!(
                "{name}: {text:?} is not a number from {} to {}",
                range.start(),
                range.end()
            ))),
        }
    }

    pub(super) fn wait(&mut self, max: Duration) -> Result<Duration, Refusal> {
        Ok(self.number("wait", 0.0..=max.as_secs_f64())?.map(Duration::from_secs_f64).unwrap_or_default())
    }

    pub(super) fn view(&mut self) -> Result<ItemFormat, Refusal> {
        match self.one("view")?.as_deref() {
            None | Some("snippet") => Ok(ItemFormat::Snippet),
            Some("full") => Ok(ItemFormat::Full),
            Some(other) => Err(Refusal::invalid(format_args!("view: {other:?} is neither snippet nor full"))),
        }
    }

    /// Takes a filter, its options and `extra_names`, and returns them as the JSON object that a body would have.
    pub(super) fn options(&mut self, extra_names: &[&'static str]) -> Result<Map<String, Value>, Refusal> {
        let mut object = Map::new();
        for name in ["topic", "xpath", "text", "dedup", "score", "since"].iter().chain(extra_names) {
            if let Some(value) = self.one(name)? {
                object.insert(name.to_string(), value.into());
            }
        }
        if let Some(top_k) = self.number("top_k", 1..=u32::MAX)? {
            object.insert("top_k".into(), top_k.into());
        }
        let mut namespaces = Map::new();
        for binding in self.all("namespace") {
            let (prefix, uri) =
                binding.split_once('=').ok_or_else(|| Refusal::invalid("namespace: write PREFIX=URI"))?;
            namespaces.insert(prefix.into(), uri.into());
        }
        object.insert("namespaces".into(), namespaces.into());
        Ok(object)
    }

    /// Refuses any parameter that has not been taken.
    pub(super) fn finish(self) -> Result<(), Refusal> {
        match (self.pairs.first(), &self.known[..]) {
            (None, _) => Ok(()),
            (Some((name, _)), []) => {
                Err(Refusal::invalid(format_args!("unknown parameter {name:?}; this request takes none")))
            }
            (Some((name, _)), known) => Err(Refusal::invalid(format_args!(
                "unknown parameter {name:?}; this request takes {}",
                known.join(", ")
            ))),
        }
    }
}
