//! The CPU time of the middle router in a chain of three, beside NATS, Zenoh and a plain TCP relay.

mod ends;
mod nats;
pub(crate) mod relay;
mod zenoh;

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::Command;
use super::report::{self, Target};
use crate::cluster::{Process, Router, until};

/// Items are sent this many at a time.
const BATCH: usize = 100;
/// The most items that are on their way. It is within every router's queues, so none drops any.
const WINDOW: usize = 40 * BATCH;
/// The pause between paced batches, which leaves every router idle in between.
const PACE: Duration = Duration::from_millis(2);
const FEW_DESCRIPTORS: usize = 100;
const MODES: [(&str, Duration); 2] = [("flat out", Duration::ZERO), ("paced", PACE)];

/// A sender and a receiver, with a router to measure between them.
struct Traffic {
    /// Sends a batch.
    send: Box<dyn FnMut() -> Result<()>>,
    received: Arc<AtomicUsize>,
}

/// The middle's CPU microseconds for an item, in each of the [`MODES`].
type Costs = [f64; MODES.len()];

pub(super) fn run(options: &Command) -> Result<()> {
    let time = options.time(30);
    let plain = Some(relay::measure(time)?);
    let nats = nats::measure(&options.nats, time)?;
    let zenoh = zenoh::measure(&options.python, time)?;
    // Each with its costs, unless it was skipped, and the most that ours may be as a multiple of those.
    let peers = [("the relay", plain, 2.0), ("NATS", nats, 0.5), ("Zenoh", zenoh, 1.0)];

    for (descriptors, bundle) in
        [(FEW_DESCRIPTORS, BATCH), (options.filters as usize, BATCH), (FEW_DESCRIPTORS, 1)]
    {
        let middle = Router::start(&options.binary, "middle", &[], &["--role", "interior"])?;
        let name = format!("XTreeNet, {descriptors} descriptors, feeds of {bundle}");
        let ours =
            ends::connect(&middle.listen, descriptors, bundle)?.measure(&name, &middle.process, time)?;
        for (peer, theirs, bound) in peers {
            let Some(theirs) = theirs else { continue };
            for (index, (mode, _)) in MODES.iter().enumerate() {
                report::figure_with_target(
                    &format!("  against {peer}, {mode}"),
                    ours[index] / theirs[index],
                    "times",
                    Target::AtMost(bound),
                );
            }
        }
    }
    Ok(())
}

impl Traffic {
    fn measure(mut self, name: &str, middle: &Process, time: Duration) -> Result<Costs> {
        // What is sent before the receiver's interest has spread is dropped.
        until("items get through", Duration::from_millis(50), || {
            (self.send)()?;
            Ok(self.received.load(Relaxed) > 0)
        })?;
        std::thread::sleep(Duration::from_millis(200));
        self.run(time / 10, Duration::ZERO)?;

        let mut costs = Costs::default();
        for ((mode, pause), cost) in MODES.into_iter().zip(&mut costs) {
            let before = middle.live_cpu_time()?;
            let started = Instant::now();
            let items = self.run(time, pause)? as f64;
            let rate = items / started.elapsed().as_secs_f64();
            *cost = middle.live_cpu_time()?.saturating_sub(before).as_secs_f64() * 1e6 / items;
            report::figure(&format!("{name}, {mode}"), *cost, &format!("µs, at {rate:.0} items/s"));
        }
        Ok(costs)
    }

    /// Sends for some time, waits until all has arrived, and returns how many items that was.
    fn run(&mut self, time: Duration, pause: Duration) -> Result<usize> {
        let before = self.received.load(Relaxed);
        let started = Instant::now();
        let mut sent = 0;
        let wait_for = |items: usize| {
            until("the items arrive", Duration::from_micros(200), || {
                Ok(self.received.load(Relaxed) >= before + items)
            })
        };
        while sent == 0 || started.elapsed() < time {
            (self.send)()?;
            sent += BATCH;
            std::thread::sleep(pause);
            wait_for(sent.saturating_sub(WINDOW))?;
        }
        wait_for(sent)?;
        Ok(sent)
    }
}

/// An address on loopback that was free just now, for a peer that cannot say which one it got.
fn free_address() -> Result<String> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string())
}
