//! A plain TCP relay, which is the least that a router in user space can cost.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::time::Duration;

use anyhow::Result;

use super::{BATCH, Costs, FEW_DESCRIPTORS, ends};
use crate::cluster::Process;

/// Joins the first two connections to a port on loopback, until one closes.
pub(crate) fn serve() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    eprintln!("listen={}", listener.local_addr()?);
    let (first, _) = listener.accept()?;
    let (second, _) = listener.accept()?;
    let from = second.try_clone()?;
    let to = first.try_clone()?;
    std::thread::spawn(|| copy(from, to));
    copy(first, second)
}

/// Measures the relay with the very frames that a router would carry.
pub(super) fn measure(time: Duration) -> Result<Costs> {
    let mut relay = Process::start(Command::new(std::env::current_exe()?).arg("relay"))?;
    let traffic = ends::connect(&relay.logged("listen=")?, FEW_DESCRIPTORS, BATCH)?;
    traffic.measure("a plain TCP relay", &relay, time)
}

fn copy(mut from: TcpStream, mut to: TcpStream) -> Result<()> {
    to.set_nodelay(true)?;
    let mut buffer = vec![0; 256 << 10];
    while let length @ 1.. = from.read(&mut buffer)? {
        to.write_all(&buffer[..length])?;
    }
    Ok(())
}
