//! Connections between any two hosts that behave as TCP does: ordered, with a delay, a rate and a window.
//!
//! A connection is two byte streams, one for each direction. A stream is named by the socket that writes to it, and
//! holds segments, each with its time of arrival. A host is a router's number.
//!
//! # Invariants
//!
//! - Segments are taken only from the front of a stream, so they keep their order even if the delay changes.
//! - A stream has at most one `Arrival` in the event queue.
//! - A cut holds segments back and loses none. A stream that is held back, by a cut or a frozen reader, schedules no
//!   further arrival by itself. So the world calls [`Network::schedule_arrival`] on every socket after a repair.
//!
//! # Example
//!
//! At 10 bytes a millisecond, a segment has up to 200 bytes. With a delay of 5 ms, 500 bytes that are sent at time 0
//! arrive as 200 bytes at 25 ms, 200 at 45 ms and 100 at 55 ms.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;

use super::event_queue::{Event, EventQueue};
use super::scenario::Settings;
use super::socket::Socket;

/// A segment has at most the bytes that its link carries in this many milliseconds. So on a slow link, a frame
/// arrives in parts.
const SEGMENT_MS: u64 = 20;

pub(super) enum Segment {
    Data(Bytes),
    /// The sender has closed its end, as with TCP's FIN.
    End,
}

#[derive(Clone, Copy)]
pub(super) struct LinkSpeed {
    pub delay: u64,
    pub bytes_per_ms: u64,
}

pub(super) struct Network {
    /// By socket: what it has sent and the other end has yet to read.
    streams: Vec<ByteStream>,
    /// The directions, as `[from, to]`, in which nothing passes.
    pub cuts: BTreeSet<[usize; 2]>,
    /// The directions whose usual speed is overridden.
    pub slow: BTreeMap<[usize; 2], LinkSpeed>,
    /// The hosts on one side of a partition.
    pub partitioned: BTreeSet<usize>,
    settings: Settings,
}

struct ByteStream {
    /// The sender's host.
    host: usize,
    speed: LinkSpeed,
    /// Each with its time of arrival.
    segments: VecDeque<(u64, Segment)>,
    /// The total size of the segments, which counts against the window.
    bytes: usize,
    /// When the last byte so far will have left, in microseconds.
    busy_until: u64,
    /// An `Arrival` for this stream is in the event queue.
    has_arrival: bool,
}

impl Network {
    pub(super) fn new(settings: Settings) -> Self {
        Self {
            streams: Vec::new(),
            cuts: BTreeSet::new(),
            slow: BTreeMap::new(),
            partitioned: BTreeSet::new(),
            settings,
        }
    }

    /// Opens a connection, and returns the first host's end.
    pub(super) fn connect(&mut self, hosts: [usize; 2], delay: u64) -> Socket {
        let speed = LinkSpeed { delay, bytes_per_ms: self.settings.bytes_per_ms };
        let stream = |host| ByteStream {
            host,
            speed,
            segments: VecDeque::new(),
            bytes: 0,
            busy_until: 0,
            has_arrival: false,
        };
        self.streams.extend(hosts.map(stream));
        Socket(self.streams.len() - 2)
    }

    /// The socket's own host, and that of its other end.
    pub(super) fn hosts(&self, socket: Socket) -> [usize; 2] {
        [socket, socket.other_end()].map(|socket| self.streams[socket.0].host)
    }

    pub(super) fn sockets(&self) -> impl Iterator<Item = Socket> + use<> {
        (0..self.streams.len()).map(Socket)
    }

    /// Whether no cut or partition blocks this direction.
    pub(super) fn passes(&self, [from, to]: [usize; 2]) -> bool {
        !self.cuts.contains(&[from, to]) && self.partitioned.contains(&from) == self.partitioned.contains(&to)
    }

    /// Whether the window is open. `send` does not enforce it, so the last write may go beyond it.
    pub(super) fn has_room(&self, socket: Socket) -> bool {
        self.streams[socket.0].bytes < self.settings.socket_bytes
    }

    pub(super) fn send(&mut self, socket: Socket, mut bytes: Bytes, events: &mut EventQueue) {
        let slow = self.slow.get(&self.hosts(socket)).copied();
        let stream = &mut self.streams[socket.0];
        let LinkSpeed { delay, bytes_per_ms } = slow.unwrap_or(stream.speed);
        while !bytes.is_empty() {
            let segment = bytes.split_to(bytes.len().min(bytes_per_ms.saturating_mul(SEGMENT_MS) as usize));
            stream.busy_until =
                stream.busy_until.max(events.now * 1000) + segment.len() as u64 * 1000 / bytes_per_ms;
            stream.bytes += segment.len();
            stream.segments.push_back((stream.busy_until / 1000 + delay, Segment::Data(segment)));
        }
        self.schedule_arrival(socket, events);
    }

    /// Tells the other end, after all that has been sent, that there will be no more.
    pub(super) fn shut(&mut self, socket: Socket, events: &mut EventQueue) {
        let stream = &mut self.streams[socket.0];
        stream.segments.push_back((events.now + stream.speed.delay, Segment::End));
        self.schedule_arrival(socket, events);
    }

    /// Loses what is on its way from `socket`.
    pub(super) fn discard(&mut self, socket: Socket) {
        let stream = &mut self.streams[socket.0];
        stream.segments.clear();
        stream.bytes = 0;
    }

    /// Handles an `Arrival`: takes the segments that have arrived from `socket`, unless the way is blocked.
    pub(super) fn take_arrived(&mut self, socket: Socket, events: &mut EventQueue) -> Vec<Segment> {
        self.streams[socket.0].has_arrival = false;
        let mut arrived = Vec::new();
        if self.passes(self.hosts(socket)) {
            let stream = &mut self.streams[socket.0];
            while let Some((_, segment)) = stream.segments.pop_front_if(|(at, _)| *at <= events.now) {
                if let Segment::Data(bytes) = &segment {
                    stream.bytes -= bytes.len();
                }
                arrived.push(segment);
            }
            self.schedule_arrival(socket, events);
        }
        arrived
    }

    /// Handles an `Arrival` whose reader is frozen. The segments wait for the next [`Self::schedule_arrival`].
    pub(super) fn hold_back(&mut self, socket: Socket) {
        self.streams[socket.0].has_arrival = false;
    }

    /// Schedules the arrival of the first segment from `socket`, unless one is scheduled already.
    pub(super) fn schedule_arrival(&mut self, socket: Socket, events: &mut EventQueue) {
        let stream = &mut self.streams[socket.0];
        if !stream.has_arrival
            && let Some(&(at, _)) = stream.segments.front()
        {
            stream.has_arrival = true;
            events.schedule(at, Event::Arrival(socket));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_in_the_network_doc() {
        let mut network = Network::new(Settings { bytes_per_ms: 10, ..Settings::default() });
        let mut events = EventQueue::default();
        let socket = network.connect([0, 1], 5);
        network.send(socket, vec![0; 500].into(), &mut events);

        let mut arrivals = Vec::new();
        while events.next(1000).is_some() {
            for segment in network.take_arrived(socket, &mut events) {
                let Segment::Data(bytes) = segment else { panic!("the socket was not shut") };
                arrivals.push((bytes.len(), events.now));
            }
        }
        assert_eq!(arrivals, [(200, 25), (200, 45), (100, 55)]);
    }
}
