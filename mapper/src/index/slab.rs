//! An array whose free places are used again. Unlike the `slab` crate's, it has 32-bit keys and no tag on each
//! place, which counts at millions of places.

use std::ops::{Index, IndexMut};

/// A free place holds the default value.
#[derive(Default)]
pub(super) struct Slab<T> {
    places: Vec<T>,
    free: Vec<u32>,
}

impl<T: Default> Slab<T> {
    pub(super) fn insert(&mut self, value: T) -> u32 {
        let key = self.free.pop().unwrap_or_else(|| {
            self.places.push(T::default());
            self.places.len() as u32 - 1
        });
        self[key] = value;
        key
    }

    pub(super) fn remove(&mut self, key: u32) -> T {
        self.free.push(key);
        std::mem::take(&mut self[key])
    }

    pub(super) fn get_mut(&mut self, key: u32) -> Option<&mut T> {
        self.places.get_mut(key as usize)
    }
}

impl<T> Index<u32> for Slab<T> {
    type Output = T;

    fn index(&self, key: u32) -> &T {
        &self.places[key as usize]
    }
}

impl<T> IndexMut<u32> for Slab<T> {
    fn index_mut(&mut self, key: u32) -> &mut T {
        &mut self.places[key as usize]
    }
}
