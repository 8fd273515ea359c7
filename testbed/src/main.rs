//! The simulator, workloads and benchmarks.

fn main() {}
