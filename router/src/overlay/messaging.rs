//! Messages from one router to another, which only pools use. Any of them may be lost.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;
use xtreenet_topology::RouterId;

use super::Overlay;

/// A mailbox that holds this much drops further messages, as a slow link would.
const MAX_MAILBOX_BYTES: usize = 64 << 20;

/// The messages that have arrived, and that the pool's driver has not taken yet.
#[derive(Default)]
pub(crate) struct Mailbox {
    queue: Mutex<Queue>,
    arrived: Notify,
}

#[derive(Default)]
struct Queue {
    /// Each with its sender.
    messages: Vec<(RouterId, Bytes)>,
    bytes: usize,
}

impl Overlay {
    /// Starts to keep the messages for this router. Until the first call, they are dropped.
    pub(crate) fn open_mailbox(&self) -> Arc<Mailbox> {
        self.with(|state| state.mailbox.get_or_insert_default().clone())
    }

    pub(crate) fn send_message(&self, to: &RouterId, body: Bytes) {
        self.with(|state| state.node.send(to, body, state.now));
    }
}

impl Mailbox {
    /// Empties the mailbox. Each message comes with its sender.
    pub(crate) fn take(&self) -> Vec<(RouterId, Bytes)> {
        std::mem::take(&mut *self.queue.lock()).messages
    }

    /// Returns once a message has arrived since the last call returned.
    pub(crate) async fn until_arrival(&self) {
        self.arrived.notified().await;
    }

    pub(super) fn put(&self, from: RouterId, body: &[u8]) {
        let mut queue = self.queue.lock();
        if queue.bytes < MAX_MAILBOX_BYTES {
            queue.bytes += size_of::<(RouterId, Bytes)>() + body.len();
            // The body is copied, since a slice would keep a link's whole read buffer alive.
            queue.messages.push((from, Bytes::copy_from_slice(body)));
            self.arrived.notify_one();
        }
    }
}
