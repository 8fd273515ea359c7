//! The experiments of FoXtrot, sections 6.1 and 6.3. Members are one step apart, and nothing is lost.
//!
//! Documents are matched one at a time, so that none shares its messages with another.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use xtreenet_mapper::Item;
use xtreenet_pool::{Load, Member, Outcome, Pool, Replicas, Settings};
use xtreenet_topology::{Epoch, RouterId, Time};

use super::Store;
use crate::bench::workload;

/// As in the paper. As many others come first where replicas go by frequency.
const DOCUMENTS: usize = 100;
/// Time stands still, after any wait for members.
const NOW: Time = Time(60_000);

/// The options of `sim pool`.
#[derive(clap::Args)]
pub(crate) struct Evaluation {
    /// Outside data in place of generated: `documents/`, and `workloads/predicates*`
    folder: Option<PathBuf>,
    #[arg(long, default_value_t = 112, value_parser = clap::value_parser!(u16).range(1..=1024))]
    members: u16,
    /// The most filters to load
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(1..))]
    filters: u32,
}

struct Bench {
    /// Each with its mail. The first is the home.
    members: BTreeMap<RouterId, (Pool, Vec<(RouterId, Bytes)>)>,
    store: Store,
    messages: usize,
    bytes: usize,
}

/// What one choice of settings costs. Traffic and steps are for one document.
struct Costs {
    messages: f64,
    bytes: f64,
    steps: f64,
    /// Members that it is sent to.
    copies: f64,
    /// These two are over the mean of the members' steps.
    busiest: f64,
    deviation: f64,
    states: u64,
}

impl Evaluation {
    pub(crate) fn run(self) -> Result<()> {
        let mut workloads = match &self.folder {
            Some(folder) => workload::outside(folder, "predicates")?,
            None => workload::generated(self.filters as usize, "predicates"),
        };
        let workload = workloads.pop().context("there is no workload whose name starts with predicates")?;
        let mut store = Store::default();
        workload.filters().take(self.filters as usize).try_for_each(|spec| store.add(&spec?))?;
        let items = workload::items(workload.documents.iter().take(2 * DOCUMENTS))?;
        ensure!(items.len() >= 2 * DOCUMENTS, "it takes {} documents", 2 * DOCUMENTS);
        let (measured, earlier) = items.split_at(DOCUMENTS);
        let measured: Vec<_> = measured.iter().map(|item| (item, store.matches(item))).collect();
        let matches: usize = measured.iter().map(|(_, matches)| matches.len()).sum();
        println!(
            "{} members, {} filters, {DOCUMENTS} documents, {matches} matches",
            self.members, store.last
        );
        println!(
            "Every row has the matches of one index. Messages, KB, steps and copies are for one document.\n"
        );
        println!(" l  pruning   replicas  messages      KB    steps  copies  busiest  deviation    states");

        let none = Replicas::Static(0);
        let fragments = [0, 1, 2, 3, 4].map(|l| (l, true, none));
        let replicas =
            [Replicas::ByFrequency, Replicas::ByDepth(10), Replicas::ByDepth(30), Replicas::Static(15)];
        let rows = fragments.into_iter().chain([(2, false, none)]).chain(replicas.map(|it| (2, true, it)));
        let mut bench = Bench::new(self.members, store);
        for (l, pruning, replicas) in rows {
            let mut settings = Settings::default();
            (settings.l, settings.pruning, settings.replicas) = (l, pruning, replicas);
            let Costs { messages, bytes, steps, copies, busiest, deviation, states } =
                bench.measure(settings, earlier, &measured)?;
            println!(
                "{l:>2} {pruning:>8} {:>10} {messages:>9.0} {:>7.0} {steps:>8.0} {copies:>7.1} {busiest:>8.2} \
                 {deviation:>10.2} {states:>9}",
                replicas.to_string(),
                bytes / 1e3,
            );
        }
        Ok(())
    }
}

impl Bench {
    fn new(count: u16, store: Store) -> Self {
        let member = |n| Member::new(format!("m{n}").parse().expect("it is a letter and digits"), Epoch(1));
        let all: Vec<Member> = (0..count).map(member).collect();
        let start = |me: &Member| {
            let mut pool = Pool::new(me.clone(), Settings::default(), 0, Time(0));
            pool.set_members(all.clone(), Time(0));
            (me.name.clone(), (pool, Vec::new()))
        };
        Self { members: all.iter().map(start).collect(), store, messages: 0, bytes: 0 }
    }

    fn measure(
        &mut self,
        settings: Settings,
        earlier: &[Item],
        items: &[(&Item, Vec<u64>)],
    ) -> Result<Costs> {
        self.home().set_settings(settings, NOW);
        self.run();
        if settings.replicas == Replicas::ByFrequency {
            earlier.iter().try_for_each(|item| self.matches(item).map(drop))?;
        }
        let before = self.loads();
        (self.messages, self.bytes) = (0, 0);
        for (item, expected) in items {
            ensure!(self.matches(item)? == *expected, "{settings:?} does not match what one index does");
        }
        let (after, Self { messages, bytes, .. }) = (self.loads(), &*self);
        let since = |figure: fn(&Load) -> u64| -> Vec<f64> {
            after.iter().zip(&before).map(|(after, before)| (figure(after) - figure(before)) as f64).collect()
        };
        let (steps, documents) = (since(|load| load.steps), items.len() as f64);
        let mean = steps.iter().sum::<f64>() / steps.len() as f64;
        let variance = steps.iter().map(|steps| (steps - mean).powi(2)).sum::<f64>() / steps.len() as f64;
        Ok(Costs {
            messages: *messages as f64 / documents,
            bytes: *bytes as f64 / documents,
            steps: steps.iter().sum::<f64>() / documents,
            copies: since(|load| load.documents).iter().sum::<f64>() / documents,
            busiest: steps.iter().copied().fold(0.0, f64::max) / mean,
            deviation: variance.sqrt() / mean,
            states: after.iter().map(|load| load.states).sum(),
        })
    }

    fn matches(&mut self, item: &Item) -> Result<Vec<u64>> {
        self.home().submit(std::slice::from_ref(item));
        let mut matched = self.run().and_then(|mut all| all.pop()).context("the pool has stalled")?.matched;
        matched.sort_unstable();
        Ok(matched)
    }

    /// Passes messages in rounds, until there are none.
    fn run(&mut self) -> Option<Vec<Outcome>> {
        let (mut matched, empty) = (None, Store::default());
        loop {
            let mut sent = Vec::new();
            for (number, (name, (pool, mail))) in self.members.iter_mut().enumerate() {
                mail.drain(..).for_each(|(from, message)| pool.receive(&from, message, NOW));
                let store = if number == 0 { &self.store } else { &empty };
                let send = |to, message| sent.push((name.clone(), to, message));
                matched = store.turn(pool, usize::MAX, NOW, send).or(matched);
            }
            if sent.is_empty() && self.home().wanted().is_none() {
                return matched;
            }
            for (from, to, message) in sent {
                (self.messages, self.bytes) = (self.messages + 1, self.bytes + message.len());
                self.members.get_mut(&to).expect("members write only to members").1.push((from, message));
            }
        }
    }

    fn home(&mut self) -> &mut Pool {
        &mut self.members.values_mut().next().expect("there is a member").0
    }

    fn loads(&self) -> Vec<Load> {
        self.members.values().map(|(pool, _)| pool.load()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bench(members: u16) -> (Bench, Vec<Item>) {
        let (workload, mut store) = (workload::generated(300, "predicates").remove(0), Store::default());
        workload.filters().for_each(|spec| store.add(&spec.unwrap()).unwrap());
        let documents =
            workload.documents.iter().filter(|document| document.len() < 4000).cycle().take(DOCUMENTS);
        (Bench::new(members, store), workload::items(documents).unwrap())
    }

    #[test]
    fn fragments_and_pruning_save_steps_and_replicas_spread_them() {
        let (mut bench, items) = bench(12);
        let measured: Vec<_> = items[..30].iter().map(|item| (item, bench.store.matches(item))).collect();
        let mut costs = |change: fn(&mut Settings)| {
            let mut settings = Settings::default();
            change(&mut settings);
            bench.measure(settings, &items, &measured).unwrap()
        };
        let (plain, unpruned, flat) = (costs(|_| ()), costs(|it| it.pruning = false), costs(|it| it.l = 0));
        assert!(plain.steps < unpruned.steps && plain.messages < flat.messages && plain.states > flat.states);
        assert!(flat.copies <= 12.0, "a document went to a member twice");
        assert!(costs(|it| it.replicas = Replicas::ByFrequency).deviation < plain.deviation);
    }

    #[test]
    fn when_a_member_goes_only_its_share_moves() {
        let (mut bench, _) = bench(12);
        bench.run();
        let (whole, before) = (std::mem::take(&mut bench.bytes), bench.loads());
        bench.members.pop_last();
        let rest: Vec<_> = bench.members.keys().map(|name| Member::new(name.clone(), Epoch(1))).collect();
        bench.members.values_mut().for_each(|(pool, _)| pool.set_members(rest.clone(), Time(0)));
        bench.run();
        let after = bench.loads();
        assert!(after.iter().zip(&before).all(|(after, before)| after.filters >= before.filters));
        assert_eq!(after.iter().map(|load| load.filters).sum::<u64>(), bench.store.last);
        assert!(bench.bytes < whole / 4, "{} of {whole} bytes", bench.bytes);
    }
}
