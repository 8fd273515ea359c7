//! The metrics that must be recorded as events happen: times of requests, ages of arriving items, and the lag.
//!
//! All other metrics are read from the router's state when `/metrics` is requested.

use std::time::{Duration, Instant};

use metrics::{Histogram, counter, describe_counter, describe_histogram, histogram, with_local_recorder};
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder, PrometheusRecorder};
use parking_lot::Mutex;

use crate::overlay::Overlay;

const REQUESTS: &str = "xtreenet_http_requests_total";
const REQUEST_TIME: &str = "xtreenet_http_request_duration_seconds";
const ARRIVAL_AGE: &str = "xtreenet_arrival_age_seconds";
const TIME_BUCKETS: [f64; 12] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0];
const AGE_BUCKETS: [f64; 11] = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0, 600.0, 3600.0, 86400.0];
const UPKEEP_EVERY: Duration = Duration::from_secs(1);

/// Each router has a recorder of its own, since one process may run several.
pub(crate) struct Telemetry {
    recorder: PrometheusRecorder,
    arrival_age: Histogram,
    /// When this edge was first seen catching up. `None` while it is up to date.
    behind_since: Mutex<Option<Instant>>,
}

impl Default for Telemetry {
    fn default() -> Self {
        let recorder = PrometheusBuilder::new()
            .set_buckets(&TIME_BUCKETS)
            .and_then(|builder| {
                builder.set_buckets_for_metric(Matcher::Full(ARRIVAL_AGE.into()), &AGE_BUCKETS)
            })
            .expect("there are buckets")
            .build_recorder();
        let arrival_age = with_local_recorder(&recorder, || {
            describe_counter!(REQUESTS, "HTTP requests answered.");
            describe_histogram!(REQUEST_TIME, "Time from a request's headers to its answer's headers.");
            describe_histogram!(
                ARRIVAL_AGE,
                "Age of items when this edge matches them, less their time on the wire. Replays are included."
            );
            histogram!(ARRIVAL_AGE)
        });
        Self { recorder, arrival_age, behind_since: Mutex::new(None) }
    }
}

impl Telemetry {
    /// Records an HTTP request. `route` is a pattern and never a path, so that clients cannot make up labels.
    pub(crate) fn answered(&self, method: &'static str, route: String, status: u16, took: Duration) {
        with_local_recorder(&self.recorder, || {
            histogram!(REQUEST_TIME, "method" => method, "route" => route.clone()).record(took);
            counter!(REQUESTS, "method" => method, "route" => route, "code" => status.to_string())
                .increment(1);
        });
    }

    /// Records that `items` of this age have reached matching.
    pub(crate) fn arrived(&self, age: Duration, items: usize) {
        self.arrival_age.record_many(age, items);
    }

    /// For how long this edge has not been known to be up to date.
    pub(crate) fn lag(&self) -> Duration {
        self.behind_since.lock().map(|since| since.elapsed()).unwrap_or_default()
    }

    pub(crate) fn render(&self) -> String {
        self.recorder.handle().render()
    }

    /// Folds samples into their buckets, which bounds their memory even if nobody scrapes, and measures the lag.
    pub(crate) async fn run_upkeep(&self, overlay: &Overlay) {
        loop {
            tokio::time::sleep(UPKEEP_EVERY).await;
            self.recorder.handle().run_upkeep();
            let is_behind = overlay.is_catching_up();
            let mut since = self.behind_since.lock();
            *since = is_behind.then(|| since.unwrap_or_else(Instant::now));
        }
    }
}
