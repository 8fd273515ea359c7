//! Zenoh's router between two of its clients. All three are the compiled Rust in Zenoh's Python package.

use std::io::{Read, Write};
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use anyhow::Result;

use super::{BATCH, Costs, Traffic, free_address};
use crate::bench::news::ITEM_BYTES;
use crate::bench::report;
use crate::cluster::Process;

const SCRIPT: &str = include_str!("zenoh_node.py");
const VERSION: &str = "from importlib.metadata import version; print(version('eclipse-zenoh'))";

pub(super) fn measure(python: &Path, time: Duration) -> Result<Option<Costs>> {
    let version = Command::new(python).args(["-c", VERSION]).output();
    let Some(version) = version.ok().filter(|version| version.status.success()) else {
        report::skipped(
            "Zenoh",
            format_args!("{} lacks the package eclipse-zenoh; see --python", python.display()),
        );
        return Ok(None);
    };
    let address = free_address()?;
    let node = |role: &str| -> Result<Process> {
        let arguments = ["-c", SCRIPT, role, &address, &BATCH.to_string(), &ITEM_BYTES.to_string()];
        let mut process = Process::start(Command::new(python).args(arguments))?;
        process.logged("ready")?;
        Ok(process)
    };
    let middle = node("route")?;
    let mut receiver = node("receive")?;
    let mut sender = node("send")?;

    // The sender sends a batch for each byte that it reads, and the receiver writes a byte for each batch.
    let mut orders = sender.stdin();
    let mut receipts = receiver.stdout();
    let received = Arc::new(AtomicUsize::new(0));
    let counter = received.clone();
    std::thread::spawn(move || {
        while let Ok(batches @ 1..) = receipts.read(&mut [0; 256]) {
            counter.fetch_add(batches * BATCH, Relaxed);
        }
    });
    let traffic = Traffic { send: Box::new(move || Ok(orders.write_all(b".")?)), received };
    traffic
        .measure(&format!("Zenoh {}", String::from_utf8_lossy(&version.stdout).trim()), &middle, time)
        .map(Some)
}
