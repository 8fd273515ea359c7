//! Gzip in requests, files and polled feeds.
//!
//! Gzip is recognised by its magic bytes, with which no XML or JSON starts. `Content-Encoding` is not trusted, since
//! senders both omit it and set it wrongly.

use std::io::Read;

use flate2::read::MultiGzDecoder;

const MAGIC: [u8; 2] = [0x1f, 0x8b];
const CHUNK_BYTES: usize = 64 << 10;

/// Data that starts as gzip, and cannot be unpacked.
#[derive(Debug, thiserror::Error)]
#[error("the gzip data is damaged: {0}")]
pub(crate) struct DamagedGzip(std::io::Error);

pub(crate) fn is_packed(bytes: &[u8]) -> bool {
    bytes.starts_with(&MAGIC)
}

/// `bytes`, unpacked if they are gzip. A few bytes can stand for gigabytes, so `admit` is asked about each size
/// before the result grows to it.
pub(crate) fn unpacked<E: From<DamagedGzip>>(
    bytes: Vec<u8>,
    mut admit: impl FnMut(u64) -> Result<(), E>,
) -> Result<Vec<u8>, E> {
    if !is_packed(&bytes) {
        return Ok(bytes);
    }
    let mut decoder = MultiGzDecoder::new(&bytes[..]);
    let mut plain = Vec::new();
    let mut chunk = vec![0; CHUNK_BYTES];
    loop {
        let length = decoder.read(&mut chunk).map_err(DamagedGzip)?;
        if length == 0 {
            return Ok(plain);
        }
        admit((plain.len() + length) as u64)?;
        plain.extend_from_slice(&chunk[..length]);
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::write::GzEncoder;

    use super::*;

    fn packed(plain: &[u8]) -> Vec<u8> {
        let mut encoder = GzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(plain).unwrap();
        encoder.finish().unwrap()
    }

    fn within(limit: u64, bytes: Vec<u8>) -> Result<Vec<u8>, String> {
        let admit = |size| if size > limit { Err(anyhow::anyhow!("too large")) } else { Ok(()) };
        unpacked(bytes, admit).map_err(|error| error.to_string())
    }

    #[test]
    fn every_member_is_unpacked_and_the_limit_covers_them_all() {
        let two = [packed(b"<a>"), packed(b"</a>")].concat();
        assert_eq!(within(7, two.clone()).unwrap(), b"<a></a>");
        assert_eq!(within(6, two).unwrap_err(), "too large");
        assert_eq!(within(7, b"<a/>".to_vec()).unwrap(), b"<a/>");
    }

    #[test]
    fn gzip_that_was_cut_off_is_refused() {
        let mut bytes = packed(b"<a/>");
        bytes.pop();
        assert!(within(100, bytes).unwrap_err().contains("damaged"));
    }
}
