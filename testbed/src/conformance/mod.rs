//! Outside test suites and judged data, each read from a folder.

mod xpath;

use std::path::PathBuf;

/// Run an outside test suite, and print its failures and counts
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// The XPath suites of jaxen and libxml2
    Xpath {
        /// Holds `jaxen/xml`, `libxml2/test` and `libxml2/result`
        folder: PathBuf,
    },
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Xpath { folder } => xpath::run(&folder),
        }
    }
}
