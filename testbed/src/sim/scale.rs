//! One large overlay: what it sends and keeps, beside flooding and one tree for each source (ONYX).
//!
//! The overlay's figures are counted in the simulator. The other two schemes' are worked out on the same graph.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Instant;

use anyhow::ensure;
use clap::{Args, value_parser};
use fastrand::Rng;
use xtreenet_topology::{Node, TableSizes};

use super::content::family;
use super::driver::Wildcards;
use super::random::mesh;
use super::scenario::{Cut, Settings, StepKind};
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
    /// By topic.
    subscribers: Vec<BTreeSet<usize>>,
    /// Each item's origin and topic.
    items: Vec<(usize, usize)>,
}

/// One router's shortest-path tree. Both lists are by router, and the root has depth 0.
struct SourceTree {
    parents: Vec<usize>,
    depths: Vec<usize>,
}

/// The hops that items took, divided by the hops on the shortest paths.
struct Stretch {
    overall: f64,
    /// Of any one delivery.
    worst: f64,
}

impl Scale {
    pub(super) fn run(&self) -> anyhow::Result<()> {
        let started = Instant::now();
        let routers = self.routers as usize;
        let workload = self.workload();
        println!("{routers} routers, {} links, {} descriptors", workload.links.len(), self.descriptors);
        let mut world =
            World::new(self.seed, routers, &workload.links, Settings::default(), Wildcards::Unused);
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
        let mut rng = Rng::with_seed(self.seed);
        let routers = self.routers as usize;
        let topics = self.descriptors as usize;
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
                let is_new = subscribers[popular(&mut rng)].insert(router);
                if is_new {
                    made += 1;
                }
            }
        }
        let mut items = Vec::new();
        for _ in 0..self.items {
            let topic = popular(&mut rng);
            let origin = publishers[topic][rng.usize(..publishers[topic].len())];
            items.push((origin, topic));
        }
        Workload { items, links, publishers, subscribers }
    }
}

impl Workload {
    fn play(&self, world: &mut World) -> anyhow::Result<()> {
        println!("\n| Phase | Control frames | MB in all frames |\n|---|--:|--:|");
        phase(world, "Every link comes up", |_| {});
        phase(world, "Every descriptor is announced", |world| self.announce(world));
        phase(world, "Every subscription is made", |world| {
            for (subscribers, topic) in self.subscribers.iter().zip(0..) {
                for &router in subscribers {
                    world.apply(&StepKind::subscribe_to(router, vec![topic]));
                }
            }
        });
        phase(world, "Items are published, one each millisecond", |world| {
            for &(router, topic) in &self.items {
                world.apply(&StepKind::publish_one(router, topic as u32));
                world.run_for(1);
            }
        });
        let owed: usize = self.items.iter().map(|&(_, topic)| self.subscribers[topic].len()).sum();
        let delivered = world.history.report.delivered;
        ensure!(delivered == owed as u64, "{delivered} of {owed} deliveries were made");

        let link = self.links[self.links.len() / 2];
        phase(world, "One link is cut", |world| world.apply(&StepKind::Cut { link, how: Cut::Closed }));
        phase(world, "It is mended", |world| world.apply(&StepKind::Heal));
        phase(world, "Nothing happens", |_| {});
        let behind: usize = world.nodes().map(|(_, node)| node.table_sizes().catching_up).sum();
        ensure!(behind == 0, "{behind} cursors never caught up");
        ensure!(world.history.report.violations.is_empty(), "{:?}", world.history.report.violations);
        Ok(())
    }

    /// One router at a time, as a flood from all at once would keep every copy in memory together.
    fn announce(&self, world: &mut World) {
        let mut by_router = BTreeMap::<usize, Vec<_>>::new();
        for (publishers, topic) in self.publishers.iter().zip(0..) {
            for &router in publishers {
                by_router.entry(router).or_default().push(family(topic));
            }
        }
        for (router, families) in by_router {
            world.drive(router, |driver, cx| driver.announce(families, cx));
            world.run_for(1);
        }
    }

    fn stretch(&self, nodes: &[&Node], trees: &[SourceTree]) -> Stretch {
        let mut all_hops = 0;
        let mut all_shortest = 0;
        let mut worst = 0.0f64;
        for &(origin, topic) in &self.items {
            for &subscriber in self.subscribers[topic].iter().filter(|&&subscriber| subscriber != origin) {
                let path = nodes[subscriber].path_from(nodes[origin].id(), family(topic as u32));
                let hops = path.expect("the item came that way").len() - 1;
                let shortest = trees[origin].depths[subscriber];
                all_hops += hops;
                all_shortest += shortest;
                worst = worst.max(hops as f64 / shortest as f64);
            }
        }
        Stretch { overall: all_hops as f64 / all_shortest.max(1) as f64, worst }
    }

    /// The forwarding entries of all routers, with one tree for each source: one at each router of each pruned tree.
    fn source_tree_entries(&self, trees: &[SourceTree]) -> usize {
        let mut entries = 0;
        for (publishers, subscribers) in self.publishers.iter().zip(&self.subscribers) {
            if !subscribers.is_empty() {
                entries +=
                    publishers.iter().map(|&origin| trees[origin].links_to(subscribers) + 1).sum::<usize>();
            }
        }
        entries
    }

    /// Prints the overlay's costs beside those of the other two schemes.
    fn compare(&self, world: &World) {
        let nodes: Vec<_> = world.nodes().map(|(_, node)| node).collect();
        let trees = SourceTree::all(nodes.len(), &self.links);
        let Stretch { overall, worst } = self.stretch(&nodes, &trees);
        let copies =
            self.items.iter().map(|&(origin, topic)| trees[origin].links_to(&self.subscribers[topic])).sum();
        let entries = self.source_tree_entries(&trees);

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
            overall,
            routes / nodes.len()
        );
        println!(
            "| One tree for each source | {:.1} | 1 | 1 | {} |",
            for_each_item(copies),
            entries / nodes.len()
        );
        println!("| Flooding | {} | 1 | 1 | 0 |", 2 * self.links.len() - (nodes.len() - 1));
        println!("\nAn item has {:.1} subscribers.", for_each_item(world.history.report.delivered as usize));
    }
}

impl SourceTree {
    fn all(routers: usize, links: &[[usize; 2]]) -> Vec<Self> {
        let mut neighbours = vec![Vec::<usize>::new(); routers];
        for &[a, b] in links {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        (0..routers).map(|root| Self::breadth_first(root, &neighbours)).collect()
    }

    fn breadth_first(root: usize, neighbours: &[Vec<usize>]) -> Self {
        let mut parents = vec![root; neighbours.len()];
        let mut depths = vec![0; neighbours.len()];
        let mut frontier = VecDeque::from([root]);
        while let Some(parent) = frontier.pop_front() {
            for &child in &neighbours[parent] {
                let is_visited = child == root || depths[child] > 0;
                if !is_visited {
                    parents[child] = parent;
                    depths[child] = depths[parent] + 1;
                    frontier.push_back(child);
                }
            }
        }
        Self { parents, depths }
    }

    /// How many of its links lead to any of `routers`.
    fn links_to(&self, routers: &BTreeSet<usize>) -> usize {
        // Each link is counted by its lower end. A walk to the root stops where it meets an earlier one.
        let mut children = BTreeSet::new();
        for mut router in routers.iter().copied() {
            while self.depths[router] > 0 && children.insert(router) {
                router = self.parents[router];
            }
        }
        children.len()
    }
}

/// Does some `work`, lets the overlay react, and prints a row with the traffic that this took.
fn phase(world: &mut World, name: &str, work: impl FnOnce(&mut World)) {
    let before = world.traffic;
    work(world);
    world.run_for(PHASE_MS);
    let frames = world.traffic.control_frames - before.control_frames;
    let bytes = world.traffic.bytes - before.bytes;
    println!("| {name} | {frames} | {:.1} |", bytes as f64 / 1e6);
}

fn print_state(world: &World) {
    let table_sizes: Vec<TableSizes> = world.nodes().map(|(_, node)| node.table_sizes()).collect();
    let print = |table: &str, size: fn(&TableSizes) -> usize| {
        let sizes = table_sizes.iter().map(size);
        println!(
            "| {table} | {} | {} |",
            sizes.clone().sum::<usize>() / table_sizes.len(),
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
