//! Moves bytes between one connection and the node.

use std::io::{self, IoSlice};
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, oneshot};
use tokio::time::timeout;
use xtreenet_topology::{CloseReason, DialId, LinkId, RouterId, TooManyLinks};

use super::{Overlay, State};
use crate::policy::tls::Names;

/// Frames are slices of the buffer that they were read into, and go out again without a copy.
const READ_BUFFER_BYTES: usize = 256 << 10;
const MIN_READ_BYTES: usize = 16 << 10;
const CLOSE_TIMEOUT: Duration = Duration::from_millis(200);

/// The overlay's handle on the task that runs a link.
pub(super) struct LinkHandle {
    address: String,
    peer: Option<RouterId>,
    /// Tells the writer that the node has frames for this link.
    wake: Arc<Notify>,
    /// Takes the reason and the close frame to the task. `None` once they are on their way.
    close: Option<oneshot::Sender<(CloseReason, Bytes)>>,
}

/// A neighbour that the configuration names by its address.
pub(super) struct ConfiguredPeer {
    pub address: String,
    /// The router that last answered there.
    pub id: Option<RouterId>,
    /// Why the link is down.
    pub error: Option<String>,
}

/// Which end made a connection, and why.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Initiator {
    Neighbour,
    /// This router, since the configuration names the address.
    Configured,
    /// This router, since the node chose to.
    Chosen(DialId),
}

/// How a link ended.
pub(super) struct LinkEnd {
    /// The neighbour, if the link ever came up.
    pub peer: Option<RouterId>,
    pub error: LinkError,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum LinkError {
    #[error(transparent)]
    Closed(CloseReason),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    TooMany(TooManyLinks),
}

impl LinkHandle {
    pub(super) fn wake_writer(&self) {
        self.wake.notify_one();
    }

    pub(super) fn close(&mut self, reason: CloseReason, close_frame: Bytes) {
        if let Some(close) = self.close.take() {
            // If the task has gone, so has the connection.
            close.send((reason, close_frame)).ok();
        }
    }
}

impl ConfiguredPeer {
    pub(super) fn answered(&mut self, id: RouterId) {
        self.id = Some(id);
        self.error = None;
    }
}

impl LinkEnd {
    /// Whether the neighbour sent a close frame.
    pub(super) fn was_closed_by_peer(&self) -> bool {
        matches!(self.error, LinkError::Closed(CloseReason::Farewell(_)))
    }
}

impl State {
    pub(super) fn link_up(&mut self, link: LinkId, peer: RouterId) {
        let Some(handle) = self.links.get_mut(&link) else { return };
        tracing::info!(%peer, address = handle.address, "link up");
        for configured in &mut self.configured_peers {
            if configured.address == handle.address {
                configured.answered(peer.clone());
            }
        }
        handle.peer = Some(peer);
    }
}

impl From<io::Error> for LinkEnd {
    fn from(error: io::Error) -> Self {
        Self { peer: None, error: error.into() }
    }
}

/// Runs a link until it ends. `names` are those in the neighbour's certificate, one of which must be its ID.
pub(super) async fn run(
    overlay: &Overlay,
    stream: impl AsyncRead + AsyncWrite,
    address: String,
    initiator: Initiator,
    names: Option<Names>,
) -> LinkEnd {
    let wake = Arc::new(Notify::new());
    let (close, closed) = oneshot::channel();
    let opened = overlay.with(|state| {
        let is_certified = move |id: &RouterId| names.as_ref().is_none_or(|names| names.contains(id));
        let link = match initiator {
            Initiator::Chosen(dial) => state.node.open_dialled(dial, is_certified, state.now)?,
            Initiator::Configured | Initiator::Neighbour => {
                let is_configured = initiator == Initiator::Configured;
                state.node.open_link(is_configured, is_certified, state.now)?
            }
        };
        state.links.insert(link, LinkHandle { address, peer: None, wake: wake.clone(), close: Some(close) });
        Ok(link)
    });
    let link = match opened {
        Ok(link) => link,
        Err(error) => return LinkEnd { peer: None, error: LinkError::TooMany(error) },
    };

    let (mut reader, mut writer) = tokio::io::split(stream);
    let mut mid_frame = false;
    let error = tokio::select! {
        biased;
        Ok((reason, close_frame)) = closed => {
            // After half a frame, the neighbour could not tell where the close frame starts.
            if !mid_frame {
                timeout(CLOSE_TIMEOUT, send_close_frame(&close_frame, &mut reader, &mut writer)).await.ok();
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
    LinkEnd { peer, error }
}

/// Gives the node all that arrives. It returns only with an error.
async fn read(overlay: &Overlay, link: LinkId, reader: &mut (impl AsyncRead + Unpin)) -> io::Result<()> {
    let mut buffer = BytesMut::new();
    loop {
        // Start again at the front of the buffer, if no frame in a queue still refers to it.
        let is_rewound = buffer.is_empty() && buffer.try_reclaim(READ_BUFFER_BYTES);
        if !is_rewound && buffer.capacity() - buffer.len() < MIN_READ_BYTES {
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
                state.run_actions();
            }
            state.links.get(&link).is_some_and(|handle| handle.close.is_some())
        });
        if !open {
            // The node's reason is on its way, and says more than the end of the stream would.
            return std::future::pending().await;
        }
    }
}

/// Writes the node's frames for the link. It returns only with an error. `mid_frame` is true while a frame may be
/// partly written, which the caller needs to know if it drops this future.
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

async fn send_close_frame(
    close_frame: &[u8],
    reader: &mut (impl AsyncRead + Unpin),
    writer: &mut (impl AsyncWrite + Unpin),
) -> io::Result<u64> {
    writer.write_all(close_frame).await?;
    writer.shutdown().await?;
    // Closing with bytes unread would reset the connection, and could discard the close frame before the neighbour has read it.
    tokio::io::copy(reader, &mut tokio::io::sink()).await
}
