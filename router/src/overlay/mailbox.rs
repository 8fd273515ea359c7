//! Messages from other routers, until somebody has time for them.

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;
use xtreenet_topology::RouterId;

/// Beyond this, messages are dropped, as they may be on any link.
const MAX_BYTES: usize = 64 << 20;

type Message = (RouterId, Bytes);

#[derive(Default)]
pub(crate) struct Mailbox {
    /// With their weight.
    messages: Mutex<(Vec<Message>, usize)>,
    pub arrived: Notify,
}

impl Mailbox {
    pub(super) fn put(&self, from: RouterId, body: &[u8]) {
        let (messages, weight) = &mut *self.messages.lock();
        if *weight < MAX_BYTES {
            *weight += size_of::<Message>() + body.len();
            // A slice would keep a whole read buffer alive.
            messages.push((from, Bytes::copy_from_slice(body)));
            self.arrived.notify_one();
        }
    }

    pub(crate) fn take(&self) -> Vec<Message> {
        std::mem::take(&mut *self.messages.lock()).0
    }
}
