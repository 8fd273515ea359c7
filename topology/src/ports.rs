//! Interfaces as small numbers, so that an interface list is one machine word or two.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

/// The slot of a link, or this router's own edge. A closed link's slot is used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Port(pub u8);

impl Port {
    /// This router's own producers and consumers. Links take the slots below.
    pub(crate) const LOCAL: Self = Self(127);
}

/// An interface list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Ports(u128);

impl Ports {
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

    pub(crate) fn set(&mut self, port: Port, present: bool) {
        *self = if present { *self | port } else { *self - port };
    }

    pub(crate) fn iter(mut self) -> impl Iterator<Item = Port> {
        std::iter::from_fn(move || {
            let port = (!self.is_empty()).then(|| Port(self.0.trailing_zeros() as u8))?;
            self.0 &= self.0 - 1;
            Some(port)
        })
    }
}

impl From<Port> for Ports {
    fn from(port: Port) -> Self {
        Self(1 << port.0)
    }
}

impl From<Option<Port>> for Ports {
    fn from(port: Option<Port>) -> Self {
        port.map_or(Self::NONE, Self::from)
    }
}

impl<T: Into<Self>> BitOr<T> for Ports {
    type Output = Self;

    fn bitor(self, other: T) -> Self {
        Self(self.0 | other.into().0)
    }
}

impl<T: Into<Self>> BitOrAssign<T> for Ports {
    fn bitor_assign(&mut self, other: T) {
        *self = *self | other;
    }
}

impl<T: Into<Self>> BitAnd<T> for Ports {
    type Output = Self;

    fn bitand(self, other: T) -> Self {
        Self(self.0 & other.into().0)
    }
}

impl<T: Into<Self>> Sub<T> for Ports {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        Self(self.0 & !other.into().0)
    }
}
