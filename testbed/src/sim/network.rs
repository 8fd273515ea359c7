//! Connections between any two hosts that behave as TCP does: ordered, with a delay, a rate and a window. A cut
//! holds bytes back and loses none, until an end gives up.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;

use super::agenda::{Agenda, Event};
use super::scenario::Settings;

/// On a slow line, frames arrive in pieces of what it carries in this many milliseconds.
const PIECE_MS: u64 = 20;

/// One end of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Socket(usize);

pub(super) enum Segment {
    Data(Bytes),
    End,
}

#[derive(Clone, Copy)]
pub(super) struct Line {
    pub delay: u64,
    pub bytes_per_ms: u64,
}

pub(super) struct Network {
    /// What each socket has sent and its other end has yet to read.
    pipes: Vec<Pipe>,
    /// Directions in which nothing passes.
    pub cuts: BTreeSet<[usize; 2]>,
    pub slow: BTreeMap<[usize; 2], Line>,
    /// The hosts on one side of a partition.
    pub apart: BTreeSet<usize>,
    settings: Settings,
}

struct Pipe {
    host: usize,
    line: Line,
    /// Each with its time of arrival.
    segments: VecDeque<(u64, Segment)>,
    bytes: usize,
    /// When the last byte so far will have left, in microseconds.
    busy_until: u64,
    /// An arrival is on the agenda.
    planned: bool,
}

impl Socket {
    pub(super) fn other_end(self) -> Self {
        Self(self.0 ^ 1)
    }
}

impl Network {
    pub(super) fn new(settings: Settings) -> Self {
        Self {
            pipes: Vec::new(),
            cuts: BTreeSet::new(),
            slow: BTreeMap::new(),
            apart: BTreeSet::new(),
            settings,
        }
    }

    /// Returns the first host's end.
    pub(super) fn connect(&mut self, hosts: [usize; 2], delay: u64) -> Socket {
        let line = Line { delay, bytes_per_ms: self.settings.bytes_per_ms };
        let pipe =
            |host| Pipe { host, line, segments: VecDeque::new(), bytes: 0, busy_until: 0, planned: false };
        self.pipes.extend(hosts.map(pipe));
        Socket(self.pipes.len() - 2)
    }

    /// The socket's own host, and that of its other end.
    pub(super) fn hosts(&self, socket: Socket) -> [usize; 2] {
        [socket, socket.other_end()].map(|socket| self.pipes[socket.0].host)
    }

    pub(super) fn sockets(&self) -> impl Iterator<Item = Socket> + use<> {
        (0..self.pipes.len()).map(Socket)
    }

    pub(super) fn passes(&self, [from, to]: [usize; 2]) -> bool {
        !self.cuts.contains(&[from, to]) && self.apart.contains(&from) == self.apart.contains(&to)
    }

    pub(super) fn has_room(&self, socket: Socket) -> bool {
        self.pipes[socket.0].bytes < self.settings.socket_bytes
    }

    pub(super) fn send(&mut self, socket: Socket, mut bytes: Bytes, agenda: &mut Agenda) {
        let slow = self.slow.get(&self.hosts(socket)).copied();
        let pipe = &mut self.pipes[socket.0];
        let Line { delay, bytes_per_ms } = slow.unwrap_or(pipe.line);
        while !bytes.is_empty() {
            let piece = bytes.split_to(bytes.len().min(bytes_per_ms.saturating_mul(PIECE_MS) as usize));
            pipe.busy_until =
                pipe.busy_until.max(agenda.now * 1000) + piece.len() as u64 * 1000 / bytes_per_ms;
            pipe.bytes += piece.len();
            pipe.segments.push_back((pipe.busy_until / 1000 + delay, Segment::Data(piece)));
        }
        self.plan(socket, agenda);
    }

    /// Tells the other end, after all that has been sent, that there will be no more.
    pub(super) fn shut(&mut self, socket: Socket, agenda: &mut Agenda) {
        let pipe = &mut self.pipes[socket.0];
        pipe.segments.push_back((agenda.now + pipe.line.delay, Segment::End));
        self.plan(socket, agenda);
    }

    /// Loses what is on its way from `socket`.
    pub(super) fn discard(&mut self, socket: Socket) {
        let pipe = &mut self.pipes[socket.0];
        pipe.segments.clear();
        pipe.bytes = 0;
    }

    /// Takes what has arrived from `socket`, if it passes and the other end is `reading`. Otherwise it waits for the
    /// next [`Self::plan`].
    pub(super) fn take(&mut self, socket: Socket, reading: bool, agenda: &mut Agenda) -> Vec<Segment> {
        self.pipes[socket.0].planned = false;
        let mut arrived = Vec::new();
        if reading && self.passes(self.hosts(socket)) {
            let pipe = &mut self.pipes[socket.0];
            while let Some((_, segment)) = pipe.segments.pop_front_if(|(at, _)| *at <= agenda.now) {
                if let Segment::Data(bytes) = &segment {
                    pipe.bytes -= bytes.len();
                }
                arrived.push(segment);
            }
            self.plan(socket, agenda);
        }
        arrived
    }

    pub(super) fn plan(&mut self, socket: Socket, agenda: &mut Agenda) {
        let pipe = &mut self.pipes[socket.0];
        if let Some(&(at, _)) = pipe.segments.front().filter(|_| !pipe.planned) {
            pipe.planned = true;
            agenda.plan(at, Event::Arrival(socket));
        }
    }
}
