//! `xtreenet demo`: real routers on loopback, used over HTTP as any client would.

mod clinic;
mod news;
mod overlay;
mod port;

use std::process::ExitCode;

use anyhow::Result;

use self::overlay::DemoOverlay;
use super::stop::StopSignals;

/// Writes a line to standard output. Unlike `println!`, it fails without a panic if that has been closed.
macro_rules! say {
    ($($text:tt)*) => {{
        use std::io::Write;
        writeln!(std::io::stdout(), $($text)*)?
    }};
}
use say;

const EXAMPLES: &str = "\
Examples:
  xtreenet demo
  xtreenet demo --healthcare --once";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Demo {
    /// Exit afterwards, instead of leaving the routers running
    #[arg(long)]
    once: bool,
    /// Show a health record as a doctor and a clerk see it, instead of the newspapers
    #[arg(long)]
    healthcare: bool,
}

impl Demo {
    pub(super) async fn run(self) -> Result<ExitCode> {
        let mut stop = StopSignals::listen()?;
        let mut overlay = DemoOverlay::new()?;
        let outcome = async {
            if self.healthcare {
                clinic::run(&mut overlay).await?
            } else {
                news::run(&mut overlay).await?
            }
            if self.once {
                say!("\nWithout --once, the routers keep running for you to try this.");
            } else {
                say!("\nThe routers are running. Ctrl-C stops them and removes their data.");
                stop.received().await;
            }
            Ok(ExitCode::SUCCESS)
        }
        .await;
        overlay.stop().await;
        outcome
    }
}
