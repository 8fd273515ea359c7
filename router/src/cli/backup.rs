//! `xtreenet backup`.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use bytesize::ByteSize;

use crate::config::Config;
use crate::store;

const EXAMPLES: &str = "\
Examples:
  xtreenet backup --config router.yaml /srv/backups/monday";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Backup {
    /// The router's configuration, if that names its data folder
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The router's data folder [default: xtreenet-data]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// A new folder for the copy. To restore it, serve with --data TARGET
    target: PathBuf,
}

impl Backup {
    pub(super) fn run(self) -> Result<ExitCode> {
        let data = match self.data {
            Some(data) => data,
            None => Config::load(self.config.as_deref())?.data,
        };
        let size = ByteSize(store::backup(&data, &self.target)?);
        writeln!(std::io::stdout(), "Copied and checked {size} in {}", self.target.display())?;
        Ok(ExitCode::SUCCESS)
    }
}
