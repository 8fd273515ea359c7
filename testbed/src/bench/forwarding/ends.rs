//! The two ends of the chain. They speak the protocol and have no store or XML, so they can keep a relay busy.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use bytes::{Bytes, BytesMut};
use xtreenet_topology::{
    Action, Announcement, Batch, CdId, Config, Descriptor, Epoch, Interest, ItemDescriptors, LinkId,
    LogExtent, LoggedItem, Node, Seq, Time,
};

use super::{BATCH, Traffic};
use crate::bench::news::ITEM_BYTES;
use crate::cluster::until;

const FAMILY: CdId = CdId(1);
const TICK: Duration = Duration::from_millis(10);

struct End {
    node: Node,
    link: LinkId,
    stream: TcpStream,
    started: Instant,
    received: Arc<AtomicUsize>,
}

/// An end, shared between the thread that reads its socket and the one that measures.
#[derive(Clone)]
struct SharedEnd(Arc<Mutex<End>>);

/// The receiver wants this many descriptors. Each item has one of them, at random, and a feed has `bundle` items.
pub(super) fn connect(address: &str, descriptors: usize, bundle: usize) -> Result<Traffic> {
    let sender = SharedEnd::open("sender", address)?;
    let receiver = SharedEnd::open("receiver", address)?;
    let descriptor = |n: usize| Descriptor::new(FAMILY, CdId(fastrand::Rng::with_seed(n as u64).u64(2..)));
    let announcement = Announcement { id: FAMILY, label: "words:text".into(), extent: LogExtent::default() };
    sender.with(|node, now| node.announce([announcement], now))?;
    for first in (0..descriptors).step_by(10_000) {
        receiver.with(|node, since| {
            let interest =
                |n| Interest { descriptor: descriptor(n), serial: n as u64 + 1, since, reaches_back: false };
            node.want((first..descriptors.min(first + 10_000)).map(interest), since);
        })?;
    }
    until("the joins have reached the sender", TICK, || {
        let has_joins = sender.with(|node, _| node.table_sizes().routes >= descriptors)?;
        Ok(has_joins && receiver.with(|node, _| node.table_sizes().catching_up == 0)?)
    })?;

    let body = Bytes::from(vec![b'x'; ITEM_BYTES]);
    let mut rng = fastrand::Rng::with_seed(1);
    let mut last = 0;
    let received = receiver.lock().received.clone();
    let send = move || {
        sender.with(|node, now| {
            for _ in 0..BATCH / bundle {
                let items =
                    (1..=bundle as u64).map(|n| LoggedItem { seq: Seq(last + n), body: body.clone() });
                let batch = Batch { accepted: now, envelope: Bytes::new(), items: items.collect() };
                let map = |_| ItemDescriptors {
                    announced: vec![FAMILY],
                    refined: vec![descriptor(rng.usize(..descriptors))],
                };
                node.publish(&batch, &(0..bundle).map(map).collect::<Vec<_>>(), |_| true, now);
                last += bundle as u64;
            }
        })
    };
    Ok(Traffic { send: Box::new(send), received })
}

impl SharedEnd {
    fn open(name: &str, address: &str) -> Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(TICK))?;
        let mut config = Config::new(name.parse()?, Epoch(1));
        config.descriptor_version = xtreenet_mapper::DESCRIPTOR_VERSION;
        let mut node = Node::new(config, Time(0));
        let link = node.open_link(true, |_| true, Time(0))?;
        let reader = stream.try_clone()?;
        let end = End { node, link, stream, started: Instant::now(), received: Arc::default() };
        let shared = Self(Arc::new(Mutex::new(end)));
        let reading = shared.clone();
        std::thread::spawn(move || {
            // The connection breaks when the measurement is over, so an I/O error is not reported.
            if let Err(error) = reading.read(reader)
                && !error.is::<std::io::Error>()
            {
                eprintln!("an end of the chain has stopped: {error}");
            }
        });
        Ok(shared)
    }

    fn read(&self, mut stream: TcpStream) -> Result<()> {
        let mut chunk = vec![0; 256 << 10];
        let mut buffer = BytesMut::new();
        let link = self.lock().link;
        loop {
            match stream.read(&mut chunk) {
                Ok(0) => return Ok(()),
                Ok(length) => buffer.extend_from_slice(&chunk[..length]),
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(error) => return Err(error.into()),
            }
            self.with(|node, now| {
                while !buffer.is_empty() && node.receive(link, &mut buffer, now) {}
                node.tick(now);
            })?;
        }
    }

    /// Runs `work` on the node, and carries out what it then asks for.
    fn with<T>(&self, work: impl FnOnce(&mut Node, Time) -> T) -> Result<T> {
        let End { node, stream, started, received, .. } = &mut *self.lock();
        let now = Time(started.elapsed().as_millis() as u64);
        let value = work(node, now);
        while let Some(action) = node.poll_action() {
            match action {
                Action::Transmit(link) => {
                    let mut frames = Vec::new();
                    while node.transmit(link, &mut frames, now) {}
                    stream.write_all(&frames.concat())?;
                }
                Action::Deliver(delivery) => {
                    received.fetch_add(delivery.items.len(), Relaxed);
                    node.delivered(delivery.weight, now);
                }
                Action::Replay(_) => bail!("items were dropped on the way"),
                Action::Close { reason, .. } => bail!("{reason}"),
                _ => {}
            }
        }
        Ok(value)
    }

    fn lock(&self) -> MutexGuard<'_, End> {
        self.0.lock().expect("an end of the chain has panicked")
    }
}
