//! The name of one end of a connection, which both the network and its events use.

/// One end of a connection. The two ends have the numbers 2n and 2n + 1, and no number is used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Socket(pub usize);

impl Socket {
    pub(super) fn other_end(self) -> Self {
        Self(self.0 ^ 1)
    }
}
