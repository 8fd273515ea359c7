//! The XTreeNet router.

fn main() {}
