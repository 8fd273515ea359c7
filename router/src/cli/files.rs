//! What the commands that work on files share: a filter from flags, and reading.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::Result;
use bytesize::ByteSize;
use xtreenet_mapper::{FilterSpec, Hints, Item, Reader};

use super::complain;
use crate::config::Config;
use crate::refusal::Cause;
use crate::{gzip, policy};

/// Far beyond what a router accepts, and short of what would exhaust a machine.
const MAX_UNPACKED: ByteSize = ByteSize::gib(1);

#[derive(clap::Args)]
pub(super) struct FilterFlags {
    /// A topic and all below it, such as /energy or '/*/oil'
    #[arg(long, value_name = "T")]
    topic: Option<String>,
    /// An XPath 1.0 expression, such as "//item[category='oil']"
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    xpath: Option<String>,
    /// Words, such as 'title:oil "price cut" -olive'
    #[arg(long, value_name = "Q", allow_hyphen_values = true)]
    text: Option<String>,
    /// Bind a prefix for --xpath. May be repeated
    #[arg(long = "namespace", value_name = "PREFIX=URI", value_parser = binding)]
    namespaces: Vec<(String, String)>,
}

#[derive(clap::Args)]
pub(super) struct ReadingFlags {
    /// A router's configuration, whose rules give other XML its topics and titles
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl FilterFlags {
    /// `None` if no filter is given.
    pub(super) fn spec(&self) -> Option<FilterSpec> {
        let (topic, xpath, text) = (self.topic.clone(), self.xpath.clone(), self.text.clone());
        let is_given = topic.is_some() || xpath.is_some() || text.is_some();
        is_given.then(|| FilterSpec {
            topic,
            xpath,
            text,
            namespaces: self.namespaces.iter().cloned().collect(),
        })
    }
}

impl ReadingFlags {
    pub(super) fn reader(&self) -> Result<Reader> {
        policy::reader(&Config::load(self.config.as_deref())?)
    }
}

/// A file's items. Repairs, and the error if there is one, go to standard error.
pub(super) fn items(reader: &Reader, path: &Path) -> Option<Vec<Item>> {
    let reading = bytes(path).and_then(|bytes| Ok(reader.read(&bytes, &Hints::default())?));
    let reading =
        reading.inspect_err(|error| complain(format_args!("{}: {error:#}", path.display()))).ok()?;
    reading
        .warnings
        .iter()
        .for_each(|warning| complain(format_args!("{}: warning: {warning}", path.display())));
    Some(reading.items)
}

/// A file, or with `-` standard input, unpacked if it is gzip.
pub(super) fn bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if path == Path::new("-") {
        io::stdin().read_to_end(&mut bytes)?;
    } else {
        bytes = std::fs::read(path)?;
    }
    let too_large =
        || Cause::TooLarge.because(format_args!("it unpacks to more than the limit of {MAX_UNPACKED}"));
    Ok(gzip::unpacked(bytes, |size| if size > MAX_UNPACKED.as_u64() { Err(too_large()) } else { Ok(()) })?)
}

fn binding(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(prefix, uri)| (prefix.to_owned(), uri.to_owned())).ok_or("write PREFIX=URI")
}
