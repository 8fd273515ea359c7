//! A web server on loopback that answers as a test says, and remembers what it was asked.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use ring::hmac;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::eventually;

type Script = Box<dyn FnMut(&Heard) -> Answer + Send>;

trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

pub(crate) struct Mock {
    pub url: String,
    state: Arc<Mutex<(Script, Vec<Heard>)>>,
    hang_ups: Arc<AtomicUsize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Heard {
    pub method: String,
    /// The path and query.
    pub target: String,
    pub body: String,
    pub at: Instant,
    /// What it was answered.
    pub status: u16,
    headers: BTreeMap<String, String>,
}

pub(crate) struct Answer {
    /// Zero for silence.
    status: u16,
    headers: String,
    body: Vec<u8>,
}

impl Mock {
    pub(crate) fn start(script: impl FnMut(&Heard) -> Answer + Send + 'static) -> Self {
        Self::on(1, script)
    }

    /// On the address 127.0.0.`host`.
    pub(crate) fn on(host: u8, script: impl FnMut(&Heard) -> Answer + Send + 'static) -> Self {
        Self::serve(host, None, Box::new(script))
    }

    /// Over HTTPS.
    pub(crate) fn secure(tls: ServerConfig, script: impl FnMut(&Heard) -> Answer + Send + 'static) -> Self {
        Self::serve(1, Some(Arc::new(tls)), Box::new(script))
    }

    fn serve(host: u8, tls: Option<Arc<ServerConfig>>, script: Script) -> Self {
        let listener = TcpListener::bind((std::net::Ipv4Addr::new(127, 0, 0, host), 0)).unwrap();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());
        let (state, hang_ups) = (Arc::new(Mutex::new((script, Vec::new()))), Arc::<AtomicUsize>::default());
        let mock = Self { url, state: state.clone(), hang_ups: hang_ups.clone() };
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let mut stream: Box<dyn Stream> = match tls.clone() {
                    Some(tls) => Box::new(StreamOwned::new(ServerConnection::new(tls).unwrap(), stream)),
                    None => Box::new(stream),
                };
                // A router may be killed in the middle of a request.
                let Some(heard) = Heard::read(&mut stream) else { continue };
                let (script, all) = &mut *state.lock().unwrap();
                let Answer { status, headers, body } = script(&heard);
                all.push(Heard { status, ..heard });
                if status == 0 {
                    let hang_ups = hang_ups.clone();
                    std::thread::spawn(move || {
                        stream.read_to_end(&mut Vec::new()).ok();
                        hang_ups.fetch_add(1, Ordering::Relaxed);
                    });
                    continue;
                }
                let length = body.len();
                let head = format!(
                    "HTTP/1.1 {status} \r\nconnection: close\r\ncontent-length: {length}\r\n{headers}\r\n"
                );
                stream.write_all(&[head.as_bytes(), &body].concat()).ok();
            }
        });
        mock
    }

    pub(crate) fn answer(&self, script: impl FnMut(&Heard) -> Answer + Send + 'static) {
        self.state.lock().unwrap().0 = Box::new(script);
    }

    pub(crate) fn heard(&self, method: &str) -> Vec<Heard> {
        self.state.lock().unwrap().1.iter().filter(|heard| heard.method == method).cloned().collect()
    }

    /// How often the router has hung up on a silence.
    pub(crate) fn hang_ups(&self) -> usize {
        self.hang_ups.load(Ordering::Relaxed)
    }

    /// Waits for the request with this method and number, from 1.
    #[track_caller]
    pub(crate) fn nth(&self, method: &str, number: usize) -> Heard {
        eventually(&format!("{method} {number} comes"), || self.heard(method).len() >= number);
        self.heard(method).swap_remove(number - 1)
    }
}

impl Heard {
    /// Empty if there is none.
    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    /// From the query or the form. Empty if there is none.
    pub(crate) fn parameter(&self, name: &str) -> String {
        let encoded = self.target.split_once('?').map_or(&*self.body, |(_, query)| query);
        let mut pairs = form_urlencoded::parse(encoded.as_bytes());
        pairs.find(|(key, _)| key == name).map(|(_, value)| value.into()).unwrap_or_default()
    }

    pub(crate) fn is_signed_with(&self, secret: &str) -> bool {
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), self.body.as_bytes());
        self.header("x-hub-signature") == format!("sha256={}", hex::encode(tag))
    }

    fn read(stream: impl Read) -> Option<Self> {
        let mut reader = BufReader::new(stream);
        let mut lines = (&mut reader).lines().map_while(Result::ok);
        let first = lines.next()?;
        let (method, target) = first.rsplit_once(' ')?.0.split_once(' ')?;
        let header =
            |line: String| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.into()));
        let headers: BTreeMap<String, String> = lines.map_while(header).collect();
        let mut body = vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
        reader.read_exact(&mut body).ok()?;
        let body = String::from_utf8(body).unwrap();
        Some(Self {
            method: method.into(),
            target: target.into(),
            body,
            at: Instant::now(),
            status: 0,
            headers,
        })
    }
}

impl Answer {
    pub(crate) fn status(status: u16) -> Self {
        Self { status, headers: String::new(), body: Vec::new() }
    }

    pub(crate) fn ok(body: impl Into<Vec<u8>>) -> Self {
        Self::status(200).saying(body)
    }

    /// None at all, until the router hangs up.
    pub(crate) fn silence() -> Self {
        Self::status(0)
    }

    pub(crate) fn saying(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    pub(crate) fn with(self, name: &str, value: &str) -> Self {
        Self { headers: format!("{}{name}: {value}\r\n", self.headers), ..self }
    }
}
