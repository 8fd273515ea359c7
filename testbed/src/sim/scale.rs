//! One large overlay: what it sends and keeps, beside flooding and one tree for each source (ONYX).
//!
//! The overlay's figures are counted in the simulator. The other two schemes' are worked out on the same graph.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Instant;

use anyhow::ensure;
use clap::{Args, value_parser};
use fastrand::Rng;
use xtreenet_topology::TableSizes;

use super::content::family;
use super::random::mesh;
use super::scenario::{Cut, Deed, Settings};
use super::world::World;

/// Long enough for any phase to end.
const PHASE_MS: u64 = 2000;

#[derive(Args)]
pub(crate) struct Scale {
    /// Routers, each with six links on average
    #[arg(long, default_value_t = 1000, value_parser = value_parser!(u32).range(5..=10_000))]
    routers: u32,
    /// Announced descriptors. The most popular tenth have 2 to 5 publishers, and the rest one
    #[arg(long, default_value_t = 100_000, value_parser = value_parser!(u32).range(10..=1_000_000))]
    descriptors: u32,
    /// Subscriptions at each router
    #[arg(long, default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    subscriptions: u32,
    /// Items to publish
    #[arg(long, default_value_t = 2000, value_parser = value_parser!(u32).range(1..))]
    items: u32,
    /// Decides the graph and the workload
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

struct Workload {
    links: Vec<[usize; 2]>,
    /// By topic.
    publishers: Vec<Vec<usize>>,
    subscribers: Vec<BTreeSet<usize>>,
    /// Each item's origin and topic.
    items: Vec<(usize, usize)>,
}

/// One router's shortest-path tree: each router's parent in it, and its depth.
struct SourceTree(Vec<(usize, usize)>);

impl Scale {
    pub(super) fn run(&self) -> anyhow::Result<()> {
        let (started, routers, workload) = (Instant::now(), self.routers as usize, self.workload());
        println!("{routers} routers, {} links, {} descriptors", workload.links.len(), self.descriptors);
        let mut world = World::new(self.seed, routers, &workload.links, Settings::default(), false);
        workload.play(&mut world)?;
        print_state(&world);
        workload.compare(&world);
        println!(
            "\n{:.0} s; peak memory {}",
            started.elapsed().as_secs_f64(),
            peak_memory().as_deref().unwrap_or("unknown")
        );
        Ok(())
    }

    /// Subscriptions and items choose their topics by Zipf's law.
    fn workload(&self) -> Workload {
        let (mut rng, routers, topics) =
            (Rng::with_seed(self.seed), self.routers as usize, self.descriptors as usize);
        let links = mesh(routers, 2 * routers, &mut rng);
        let popular = |rng: &mut Rng| ((topics as f64).powf(rng.f64()) as usize).saturating_sub(1);
        let mut publishers = vec![Vec::new(); topics];
        for (topic, publishers) in publishers.iter_mut().enumerate() {
            let count = if topic < topics / 10 { rng.usize(2..=5) } else { 1 };
            publishers.extend((0..count).map(|_| rng.usize(..routers)).collect::<BTreeSet<_>>());
        }
        let mut subscribers = vec![BTreeSet::new(); topics];
        for router in 0..routers {
            let mut made = 0;
            while made < self.subscriptions.min(self.descriptors / 2) {
                made += u32::from(subscribers[popular(&mut rng)].insert(router));
            }
        }
        let items = (0..self.items).map(|_| {
            let topic = popular(&mut rng);
            (publishers[topic][rng.usize(..publishers[topic].len())], topic)
        });
        Workload { items: items.collect(), links, publishers, subscribers }
    }
}

impl Workload {
    fn play(&self, world: &mut World) -> anyhow::Result<()> {
        println!("\n| Phase | Control frames | MB in all frames |\n|---|--:|--:|");
        phase(world, "Every link comes up", |_| {});
        phase(world, "Every descriptor is announced", |world| self.announce(world));
        phase(world, "Every subscription is made", |world| {
            for (subscribers, topic) in self.subscribers.iter().zip(0..) {
                subscribers.iter().for_each(|&router| {
                    world.apply(&Deed::Subscribe { router, topics: vec![topic], word: None, back: 0 })
                });
            }
        });
        phase(world, "Items are published, one each millisecond", |world| {
            for &(router, topic) in &self.items {
                world.apply(&Deed::publish_one(router, topic as u32));
                world.run_for(1);
            }
        });
        let owed: usize = self.items.iter().map(|&(_, topic)| self.subscribers[topic].len()).sum();
        let delivered = world.ledger.report.delivered;
        ensure!(delivered == owed as u64, "{delivered} of {owed} deliveries were made");

        let link = self.links[self.links.len() / 2];
        phase(world, "One link is cut", |world| world.apply(&Deed::Cut { link, how: Cut::Closed }));
        phase(world, "It is mended", |world| world.apply(&Deed::Heal));
        phase(world, "Nothing happens", |_| {});
        let behind: usize = world.nodes().map(|(_, node)| node.table_sizes().catching_up).sum();
        ensure!(behind == 0, "{behind} cursors never caught up");
        ensure!(world.ledger.report.violations.is_empty(), "{:?}", world.ledger.report.violations);
        Ok(())
    }

    /// One router at a time, as a flood from all at once would keep every copy in memory together.
    fn announce(&self, world: &mut World) {
        let mut by_router = BTreeMap::<usize, Vec<_>>::new();
        for (publishers, topic) in self.publishers.iter().zip(0..) {
            publishers.iter().for_each(|&router| by_router.entry(router).or_default().push(family(topic)));
        }
        for (router, families) in by_router {
            world.drive(router, |driver, at| driver.announce(families, at));
            world.run_for(1);
        }
    }

    fn compare(&self, world: &World) {
        let nodes: Vec<_> = world.nodes().map(|(_, node)| node).collect();
        let trees = SourceTree::all(nodes.len(), &self.links);
        let (mut copies, mut shortest, mut taken, mut worst) = (0, 0, 0, 0.0f64);
        for &(origin, topic) in &self.items {
            copies += trees[origin].links_to(&self.subscribers[topic]);
            for &subscriber in self.subscribers[topic].iter().filter(|&&subscriber| subscriber != origin) {
                let path = nodes[subscriber].path_from(nodes[origin].id(), family(topic as u32));
                let (hops, least) =
                    (path.expect("the item came that way").len() - 1, trees[origin].0[subscriber].1);
                (taken, shortest, worst) =
                    (taken + hops, shortest + least, worst.max(hops as f64 / least as f64));
            }
        }
        let mut entries = 0;
        for (publishers, subscribers) in
            self.publishers.iter().zip(&self.subscribers).filter(|(_, them)| !them.is_empty())
        {
            entries +=
                publishers.iter().map(|&origin| trees[origin].links_to(subscribers) + 1).sum::<usize>();
        }

        let for_each_item = |total: usize| total as f64 / self.items.len() as f64;
        let forwarded = nodes.iter().map(|node| node.counters().items_forwarded as usize).sum();
        // The table also has an entry for each whole family, which says the same here.
        let routes: usize = nodes.iter().map(|node| node.table_sizes().routes / 2).sum();
        println!(
            "\n| Scheme | Link copies of an item | Stretch | Worst stretch | Descriptors routed at a router |"
        );
        println!("|---|--:|--:|--:|--:|");
        println!(
            "| XTreeNet | {:.1} | {:.2} | {worst:.1} | {} |",
            for_each_item(forwarded),
            taken as f64 / shortest.max(1) as f64,
            routes / nodes.len()
        );
        println!(
            "| One tree for each source | {:.1} | 1 | 1 | {} |",
            for_each_item(copies),
            entries / nodes.len()
        );
        println!("| Flooding | {} | 1 | 1 | 0 |", 2 * self.links.len() - (nodes.len() - 1));
        println!("\nAn item has {:.1} subscribers.", for_each_item(world.ledger.report.delivered as usize));
    }
}

impl SourceTree {
    fn all(routers: usize, links: &[[usize; 2]]) -> Vec<Self> {
        let mut neighbours = vec![Vec::<usize>::new(); routers];
        for &[a, b] in links {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        let grow = |root: usize| {
            let (mut tree, mut frontier) = (vec![(root, 0); routers], VecDeque::from([root]));
            while let Some(parent) = frontier.pop_front() {
                for &child in &neighbours[parent] {
                    if child != root && tree[child].1 == 0 {
                        tree[child] = (parent, tree[parent].1 + 1);
                        frontier.push_back(child);
                    }
                }
            }
            Self(tree)
        };
        (0..routers).map(grow).collect()
    }

    /// How many of its links lead to any of `routers`.
    fn links_to(&self, routers: &BTreeSet<usize>) -> usize {
        let mut children = BTreeSet::new();
        for mut router in routers.iter().copied() {
            while self.0[router].1 > 0 && children.insert(router) {
                router = self.0[router].0;
            }
        }
        children.len()
    }
}

fn phase(world: &mut World, name: &str, work: impl FnOnce(&mut World)) {
    let before = world.traffic;
    work(world);
    world.run_for(PHASE_MS);
    let (frames, bytes) =
        (world.traffic.control_frames - before.control_frames, world.traffic.bytes - before.bytes);
    println!("| {name} | {frames} | {:.1} |", bytes as f64 / 1e6);
}

fn print_state(world: &World) {
    let footprints: Vec<TableSizes> = world.nodes().map(|(_, node)| node.table_sizes()).collect();
    let print = |table: &str, size: fn(&TableSizes) -> usize| {
        let sizes = footprints.iter().map(size);
        println!(
            "| {table} | {} | {} |",
            sizes.clone().sum::<usize>() / footprints.len(),
            sizes.max().unwrap_or(0)
        );
    };
    println!("\n| Entries at a router | Mean | Most |\n|---|--:|--:|");
    print("Directory", |table_sizes| table_sizes.directory);
    print("Trees", |table_sizes| table_sizes.trees);
    print("Forwarding table", |table_sizes| table_sizes.routes);
    print("Flows", |table_sizes| table_sizes.flows);
    print("Cursors", |table_sizes| table_sizes.cursors);
}

fn peak_memory() -> Option<String> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    Some(status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_overlay_delivers_every_item() {
        Scale { routers: 30, descriptors: 300, subscriptions: 10, items: 50, seed: 1 }.run().unwrap();
    }

    #[test]
    fn a_source_tree_shares_links_and_takes_short_cuts() {
        let trees = SourceTree::all(5, &[[0, 1], [1, 2], [1, 3], [3, 4], [4, 0]]);
        assert_eq!(trees[0].links_to(&[0, 2, 3].into()), 3);
        assert_eq!(trees[0].links_to(&[4].into()), 1);
    }
}
