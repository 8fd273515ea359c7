//! A router's interfaces as small numbers, so that an interface list is a 128-bit set.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

/// The most links that a router can have. They take the ports below [`Port::LOCAL`].
pub(crate) const MAX_LINKS: usize = Port::LOCAL.0 as usize;

/// An interface: the slot of a link, or this router's own edge. A closed link's port is used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Port(pub u8);

impl Port {
    /// This router's own producers and consumers.
    pub(crate) const LOCAL: Self = Self(127);
}

/// An interface list, with one bit for each port. `|` is union, `&` is intersection and `-` is difference.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PortSet(u128);

impl PortSet {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const ALL: Self = Self(u128::MAX);

    pub(crate) fn contains(self, port: Port) -> bool {
        !(self & port).is_empty()
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn len(self) -> u32 {
        self.0.count_ones()
    }

    pub(crate) fn insert(&mut self, port: Port) {
        *self |= port;
    }

    pub(crate) fn remove(&mut self, port: Port) {
        *self = *self - port;
    }

    /// The ports in rising order, so the local one comes last.
    pub(crate) fn iter(mut self) -> impl Iterator<Item = Port> {
        std::iter::from_fn(move || {
            if self.is_empty() {
                return None;
            }
            let lowest = Port(self.0.trailing_zeros() as u8);
            // This clears the lowest bit that is set.
            self.0 &= self.0 - 1;
            Some(lowest)
        })
    }
}

impl FromIterator<Port> for PortSet {
    fn from_iter<I: IntoIterator<Item = Port>>(ports: I) -> Self {
        ports.into_iter().fold(Self::NONE, |set, port| set | port)
    }
}

impl From<Port> for PortSet {
    fn from(port: Port) -> Self {
        Self(1 << port.0)
    }
}

impl From<Option<Port>> for PortSet {
    fn from(port: Option<Port>) -> Self {
        port.map_or(Self::NONE, Self::from)
    }
}

impl<T: Into<Self>> BitOr<T> for PortSet {
    type Output = Self;

    fn bitor(self, other: T) -> Self {
        Self(self.0 | other.into().0)
    }
}

impl<T: Into<Self>> BitOrAssign<T> for PortSet {
    fn bitor_assign(&mut self, other: T) {
        *self = *self | other;
    }
}

impl<T: Into<Self>> BitAnd<T> for PortSet {
    type Output = Self;

    fn bitand(self, other: T) -> Self {
        Self(self.0 & other.into().0)
    }
}

impl<T: Into<Self>> Sub<T> for PortSet {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        Self(self.0 & !other.into().0)
    }
}
