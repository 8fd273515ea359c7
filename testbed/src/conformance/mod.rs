//! Outside test suites and judged data, each read from a folder.

mod feedparser;
mod relevance;
mod rewrites;
mod xpath;

use std::path::PathBuf;

/// How many cases of a suite have passed, of all that were run.
#[derive(Default)]
struct PassCount {
    passed: usize,
    all: usize,
}

/// Run an outside test suite, and print its failures and counts
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// The XPath suites of jaxen and libxml2
    Xpath {
        /// Holds `jaxen/xml`, `libxml2/test` and `libxml2/result`
        folder: PathBuf,
    },
    /// The item, date and encoding cases of feedparser's suite
    Feedparser {
        /// Holds `encoding`, `illformed` and `wellformed`
        folder: PathBuf,
    },
    /// Precision at 10 of text queries, judged by newswire topic labels
    Relevance(relevance::Options),
    /// Near duplicates among newswire stories and rewrites of them
    Rewrites {
        /// Holds the `.sgm` files of Reuters-21578
        folder: PathBuf,
    },
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Xpath { folder } => xpath::run(&folder),
            Self::Feedparser { folder } => feedparser::run(&folder),
            Self::Relevance(options) => relevance::run(&options),
            Self::Rewrites { folder } => rewrites::run(&folder),
        }
    }
}
