//! A slab: an array whose freed slots are used again, so that keys stay small and never move.
//!
//! Unlike the `slab` crate's, it has 32-bit keys, and does not mark each slot as free or used. At millions of
//! slots that saves much memory. But it cannot tell a free slot from a used one: a free slot holds the
//! default value, and the caller must not remove a key twice.

use std::ops::{Index, IndexMut};

#[derive(Default)]
pub(super) struct Slab<T> {
    slots: Vec<T>,
    free_keys: Vec<u32>,
}

impl<T: Default> Slab<T> {
    /// Stores `value`, and returns its key.
    pub(super) fn insert(&mut self, value: T) -> u32 {
        if let Some(key) = self.free_keys.pop() {
            self[key] = value;
            return key;
        }
        self.slots.push(value);
        self.slots.len() as u32 - 1
    }

    pub(super) fn remove(&mut self, key: u32) -> T {
        self.free_keys.push(key);
        std::mem::take(&mut self[key])
    }

    /// `None` only for a key that was never given out. A free slot gives the default value.
    pub(super) fn get_mut(&mut self, key: u32) -> Option<&mut T> {
        self.slots.get_mut(key as usize)
    }
}

impl<T> Index<u32> for Slab<T> {
    type Output = T;

    fn index(&self, key: u32) -> &T {
        &self.slots[key as usize]
    }
}

impl<T> IndexMut<u32> for Slab<T> {
    fn index_mut(&mut self, key: u32) -> &mut T {
        &mut self.slots[key as usize]
    }
}
