//! Three NATS servers: a hub, and two leaf nodes with a client each.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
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

pub(super) fn measure(program: &Path, time: Duration) -> Result<Option<Costs>> {
    let Ok(version) = Command::new(program).arg("--version").output() else {
        report::skipped("NATS", format_args!("cannot run {}; install it, or see --nats", program.display()));
        return Ok(None);
    };
    let folder = tempfile::tempdir()?;
    let server = |name: &str, leaves: String| -> Result<(Process, String)> {
        let file = folder.path().join(name);
        let address = free_address()?;
        std::fs::write(&file, format!("listen: \"{address}\"\nleafnodes {{ {leaves} }}\n"))?;
        let mut process = Process::start(Command::new(program).arg("--config").arg(file))?;
        process.logged("ready")?;
        Ok((process, address))
    };
    let hub = free_address()?;
    let (middle, _) = server("hub", format!("listen: \"{hub}\""))?;
    let leaf = |name| server(name, format!("remotes: [{{ url: \"nats-leaf://{hub}\" }}]"));
    // A server ends when its process is dropped.
    let (_near_process, near) = leaf("near")?;
    let (_far_process, far) = leaf("far")?;

    let mut sender = connect(&near)?;
    let mut receiver = connect(&far)?;
    let received = Arc::new(AtomicUsize::new(0));
    receiver.write_all(b"SUB news 1\r\n")?;
    let counter = received.clone();
    std::thread::spawn(move || count(&receiver, &counter));
    let batch = format!("PUB news {ITEM_BYTES}\r\n{}\r\n", "x".repeat(ITEM_BYTES)).repeat(BATCH);
    let traffic = Traffic { send: Box::new(move || Ok(sender.write_all(batch.as_bytes())?)), received };
    traffic.measure(String::from_utf8_lossy(&version.stdout).trim(), &middle, time).map(Some)
}

/// A server's pings go unanswered, which it bears for several minutes.
fn connect(address: &str) -> Result<TcpStream> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_nodelay(true)?;
    stream.write_all(b"CONNECT {\"verbose\": false}\r\n")?;
    Ok(stream)
}

fn count(stream: &TcpStream, received: &AtomicUsize) -> Result<()> {
    let mut reader = BufReader::with_capacity(256 << 10, stream);
    let mut line = Vec::new();
    while reader.read_until(b'\n', &mut line)? > 0 {
        if line.starts_with(b"MSG ") {
            reader.read_exact(&mut [0; ITEM_BYTES + 2])?;
            received.fetch_add(1, Relaxed);
        }
        line.clear();
    }
    Ok(())
}
