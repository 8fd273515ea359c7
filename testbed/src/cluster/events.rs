//! A stream of events on a bare socket, which is light enough to hold thousands of.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use anyhow::{Result, ensure};

use super::TIMEOUT;

pub(crate) struct Events(BufReader<TcpStream>);

impl Events {
    /// Returns once the first event has come. HTTP/1.0 keeps chunk headers out of the body.
    pub(super) fn open(address: &str, path: &str) -> Result<Self> {
        let mut stream = TcpStream::connect(address)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())?;
        let mut events = Self(BufReader::with_capacity(2048, stream));
        events.skip_to("data: {\"cursor\":")?;
        Ok(events)
    }

    /// Waits for an item.
    pub(crate) fn next_item(&mut self) -> Result<()> {
        self.skip_to("data: {\"id\":")
    }

    fn skip_to(&mut self, start: &str) -> Result<()> {
        let mut line = String::new();
        while !line.starts_with(start) {
            let last = std::mem::take(&mut line);
            ensure!(self.0.read_line(&mut line)? > 0, "a stream has ended after {last:?}");
        }
        Ok(())
    }
}
