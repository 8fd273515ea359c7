//! Reads the files that a command is given.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::Result;
use bytesize::ByteSize;
use xtreenet_mapper::{Hints, Item, Reader};

use super::output::print_diagnostic;
use crate::api::Cause;
use crate::config::Config;
use crate::policy;
use crate::util::gzip;

/// Far beyond what a router accepts, and short of what would exhaust a machine.
const MAX_UNPACKED: ByteSize = ByteSize::gib(1);

#[derive(clap::Args)]
pub(super) struct ReadingFlags {
    /// A router's configuration, whose rules give other XML its topics and titles
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl ReadingFlags {
    pub(super) fn reader(&self) -> Result<Reader> {
        policy::reader(&Config::load(self.config.as_deref())?)
    }
}

/// A file's items, or `None` if it cannot be read. Warnings and the error go to standard error.
pub(super) fn items(reader: &Reader, path: &Path) -> Option<Vec<Item>> {
    match bytes(path).and_then(|bytes| Ok(reader.read(&bytes, &Hints::default())?)) {
        Ok(reading) => {
            for warning in &reading.warnings {
                print_diagnostic(format_args!("{}: warning: {warning}", path.display()));
            }
            Some(reading.items)
        }
        Err(error) => {
            print_diagnostic(format_args!("{}: {error:#}", path.display()));
            None
        }
    }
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
