//! Two edges with an interior router between them, and the clients that load and time them.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;

use super::news::ItemGenerator;
use super::{Command, producers};
use crate::cluster::{Client, Events, Router, until};

/// The far edge has a subscription to all that [`Chain::produce`] publishes.
pub(super) struct Chain {
    pub origin: Router,
    pub middle: Router,
    pub far: Router,
    generator: ItemGenerator,
    subscription: String,
    published: AtomicUsize,
}

/// Times single items from publish to event.
pub(super) struct Probe {
    client: Client,
    events: Events,
    sent: usize,
}

impl Chain {
    pub(super) fn start(options: &Command) -> Result<Self> {
        let middle = Router::start(&options.binary, "middle", &[], &["--role", "interior"])?;
        let origin = Router::start(&options.binary, "origin", &[&middle], &[])?;
        let far = Router::start(&options.binary, "far", &[&middle], &[])?;
        let subscription = far.client.subscribe(&json!({ "topic": "news" }))?;
        let chain = Self {
            origin,
            middle,
            far,
            generator: ItemGenerator::new(options)?,
            subscription,
            published: 0.into(),
        };
        // The first item announces the topic, and is fetched. Later ones come live.
        chain.publish(1)?;
        chain.drain()?;
        Ok(chain)
    }

    /// Publishes feeds of `size` items from several producers for some `time`, flat out or at a `rate` of items a
    /// second. Returns how many items that was.
    pub(super) fn produce(&self, size: usize, time: Duration, rate: Option<f64>) -> Result<usize> {
        let started = Instant::now();
        let feeds = AtomicUsize::new(0);
        producers::run(|| {
            while started.elapsed() < time {
                let before = feeds.fetch_add(1, Relaxed) * size;
                let due = rate.map_or(Duration::ZERO, |rate| Duration::from_secs_f64(before as f64 / rate));
                thread::sleep(due.saturating_sub(started.elapsed()));
                self.publish(size)?;
            }
            Ok(())
        })?;
        Ok(feeds.into_inner() * size)
    }

    /// Waits until the subscription has every item.
    pub(super) fn drain(&self) -> Result<()> {
        until("every item is delivered", Duration::from_millis(10), || {
            Ok(self.far.client.delivered(&self.subscription)? == self.published.load(Relaxed))
        })
    }

    fn publish(&self, size: usize) -> Result<()> {
        let first = self.published.fetch_add(size, Relaxed);
        self.origin.client.publish((first..first + size).map(|n| self.generator.item("news", n)))?;
        Ok(())
    }
}

impl Probe {
    pub(super) fn new(from: &Router, to: &Router) -> Result<Self> {
        let events = to.client.events(&to.client.subscribe(&json!({ "topic": "probe" }))?)?;
        let mut probe = Self { client: from.client.clone(), events, sent: 0 };
        probe.once()?;
        Ok(probe)
    }

    /// Probes at an `interval` while `work` goes on, and at least once. A probe's time counts from when it was due,
    /// so that a stall shows in all the probes that it held up.
    pub(super) fn during<T: Send>(
        &mut self,
        interval: Duration,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> Result<(Vec<Duration>, T)> {
        thread::scope(|scope| {
            let working = scope.spawn(work);
            let mut times = Vec::new();
            let mut due = Instant::now();
            while times.is_empty() || !working.is_finished() {
                due += interval;
                thread::sleep(due.saturating_duration_since(Instant::now()));
                self.once()?;
                times.push(due.elapsed());
            }
            Ok((times, producers::join(working)?))
        })
    }

    fn once(&mut self) -> Result<()> {
        self.sent += 1;
        let item = format!("<item><title>Probe {}</title><category>probe</category></item>", self.sent);
        self.client.publish([item].into_iter())?;
        self.events.next_item()
    }
}
