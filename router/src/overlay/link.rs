//! Moves bytes between one connection and the node.

use std::io::{self, IoSlice};
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, oneshot};
use tokio::time::timeout;
use xtreenet_topology::{Closure, DialId, LinkId, RouterId, TooManyLinks};

use super::{Overlay, State};
use crate::tls::Names;

/// Frames are slices of the buffer that they were read into, and go out again without a copy.
const READ_BUFFER_BYTES: usize = 256 << 10;
const LEAST_READ_BYTES: usize = 16 << 10;
const FAREWELL_TIME: Duration = Duration::from_millis(200);

/// How the node reaches a link's task.
pub(super) struct Wires {
    address: String,
    peer: Option<RouterId>,
    wake: Arc<Notify>,
    close: Option<oneshot::Sender<(Closure, Bytes)>>,
}

/// Who made a connection, and why.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Dialler {
    Neighbour,
    Configured,
    Chosen(DialId),
}

/// How a link ended.
pub(super) struct Ended {
    /// The neighbour, if the link ever came up.
    pub peer: Option<RouterId>,
    pub error: LinkError,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum LinkError {
    #[error(transparent)]
    Closed(Closure),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    TooMany(TooManyLinks),
}

impl Wires {
    pub(super) fn wake(&self) {
        self.wake.notify_one();
    }

    pub(super) fn close(&mut self, reason: &Closure, farewell: &Bytes) {
        if let Some(close) = self.close.take() {
            // If the task has gone, so has the connection.
            close.send((reason.clone(), farewell.clone())).ok();
        }
    }
}

impl State {
    pub(super) fn link_up(&mut self, link: LinkId, peer: RouterId) {
        let Some(wires) = self.links.get_mut(&link) else { return };
        tracing::info!(%peer, address = wires.address, "link up");
        for dial in self.dials.iter_mut().filter(|dial| dial.address == wires.address) {
            (dial.peer, dial.error) = (Some(peer.clone()), None);
        }
        wires.peer = Some(peer);
    }
}

impl From<io::Error> for Ended {
    fn from(error: io::Error) -> Self {
        Self { peer: None, error: error.into() }
    }
}

/// Runs a link until it ends. With `names`, the neighbour must go by one of them.
pub(super) async fn run(
    overlay: &Overlay,
    stream: impl AsyncRead + AsyncWrite,
    address: String,
    dialler: Dialler,
    names: Option<Names>,
) -> Ended {
    let (wake, (close, closed)) = (Arc::new(Notify::new()), oneshot::channel());
    let opened = overlay.with(|state| {
        let vouch = move |id: &RouterId| names.as_ref().is_none_or(|names| names.contains(id));
        let link = match dialler {
            Dialler::Chosen(dial) => state.node.open_dialled(dial, vouch, state.now)?,
            _ => state.node.open_link(dialler == Dialler::Configured, vouch, state.now)?,
        };
        state.links.insert(link, Wires { address, peer: None, wake: wake.clone(), close: Some(close) });
        Ok(link)
    });
    let link = match opened {
        Ok(link) => link,
        Err(error) => return Ended { peer: None, error: LinkError::TooMany(error) },
    };

    let (mut reader, mut writer) = tokio::io::split(stream);
    let mut mid_frame = false;
    let error = tokio::select! {
        biased;
        Ok((reason, farewell)) = closed => {
            if !mid_frame {
                timeout(FAREWELL_TIME, say_farewell(&farewell, &mut reader, &mut writer)).await.ok();
            }
            LinkError::Closed(reason)
        }
        Err(error) = write(overlay, link, &wake, &mut writer, &mut mid_frame) => error.into(),
        Err(error) = read(overlay, link, &mut reader) => error.into(),
    };
    let peer = overlay.with(|state| {
        state.node.link_lost(link, state.now);
        state.links.remove(&link)?.peer
    });
    Ended { peer, error }
}

async fn read(overlay: &Overlay, link: LinkId, reader: &mut (impl AsyncRead + Unpin)) -> io::Result<()> {
    let mut buffer = BytesMut::new();
    loop {
        let is_rewound = buffer.is_empty() && buffer.try_reclaim(READ_BUFFER_BYTES);
        if !is_rewound && buffer.capacity() - buffer.len() < LEAST_READ_BYTES {
            let room = READ_BUFFER_BYTES.max(buffer.len());
            if !buffer.try_reclaim(room) {
                // Once the other links have sent its frames, the buffer can be used again while it is in the cache.
                tokio::task::yield_now().await;
                buffer.reserve(room);
            }
        }
        if reader.read_buf(&mut buffer).await? == 0 {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the other end closed the connection"));
        }
        let open = overlay.with(|state| {
            while state.node.receive(link, &mut buffer, state.now) {
                state.act();
            }
            state.links.get(&link).is_some_and(|wires| wires.close.is_some())
        });
        if !open {
            // The node's reason is on its way, and says more than the end of the stream would.
            return std::future::pending().await;
        }
    }
}

async fn write(
    overlay: &Overlay,
    link: LinkId,
    wake: &Notify,
    writer: &mut (impl AsyncWrite + Unpin),
    mid_frame: &mut bool,
) -> io::Result<()> {
    let mut frames = Vec::new();
    loop {
        while overlay.with(|state| state.node.transmit(link, &mut frames, state.now)) {
            *mid_frame = true;
            let mut slices: Vec<IoSlice> = frames.iter().map(|frame| IoSlice::new(frame)).collect();
            let mut unwritten = &mut slices[..];
            while !unwritten.is_empty() {
                match writer.write_vectored(unwritten).await? {
                    0 => return Err(io::ErrorKind::WriteZero.into()),
                    written => IoSlice::advance_slices(&mut unwritten, written),
                }
            }
            *mid_frame = false;
            frames.clear();
        }
        writer.flush().await?;
        wake.notified().await;
    }
}

async fn say_farewell(
    farewell: &[u8],
    reader: &mut (impl AsyncRead + Unpin),
    writer: &mut (impl AsyncWrite + Unpin),
) -> io::Result<u64> {
    writer.write_all(farewell).await?;
    writer.shutdown().await?;
    // Closing with bytes unread would reset the connection, and could take the farewell with it.
    tokio::io::copy(reader, &mut tokio::io::sink()).await
}
