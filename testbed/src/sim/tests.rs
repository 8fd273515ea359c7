//! The protocol under the simulator, and the simulator's checks under broken protocols.

use xtreenet_topology::DefinitionStatus;

use super::churn::{Churn, DepartureCounts};
use super::codd::{Attachment, Experiment};
use super::codd_workload::CoddWorkload;
use super::content::ItemId;
use super::scenario::Settings;
use super::world::{Verbosity, World};
use super::{FaultMix, Report, Scenario};

fn file(name: &str) -> Scenario {
    let path = format!("{}/scenarios/{name}", env!("CARGO_MANIFEST_DIR"));
    Scenario::from_yaml(&std::fs::read_to_string(path).unwrap()).unwrap()
}

fn assert_good(seeds: impl IntoIterator<Item = u64>) {
    for seed in seeds {
        assert_eq!(Scenario::random(seed).run(Verbosity::Quiet).violations, [""; 0], "seed {seed}");
    }
}

fn broke(report: &Report, promise: &str) -> bool {
    report.violations.iter().any(|violation| violation.starts_with(promise))
}

#[test]
fn every_scenario_file_passes() {
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/scenarios")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let report = file(&name).run(Verbosity::Quiet);
        assert_eq!(report.violations, [""; 0], "{name}");
        assert!(report.delivered > 0, "{name}");
    }
}

#[test]
fn the_scenario_files_cause_what_they_say() {
    assert!(file("slow-neighbour.yaml").run(Verbosity::Quiet).deferred > 0);
    assert_eq!(file("retention.yaml").run(Verbosity::Quiet).in_gaps, 15);
    assert_eq!(file("long-log.yaml").run(Verbosity::Quiet).replayed, 20);
}

/// What a router has of definitions, if a scenario file is played only up to the time `at`.
fn definitions_at(name: &str, at: u64, router: usize) -> DefinitionStatus {
    let mut scenario = file(name);
    scenario.steps.retain(|step| step.at <= at);
    for step in scenario.steps.iter_mut().filter(|step| step.every > 0) {
        step.times = step.times.min(1 + (at - step.at) as u32 / step.every);
    }
    let mut world = scenario.play(Verbosity::Quiet);
    world.run_until(at);
    let (_, node) = world.nodes().find(|&(number, _)| number == router).unwrap();
    node.definition_status(|_| true)
}

#[test]
fn the_scenario_files_with_definitions_cause_what_they_say() {
    let report = file("definitions.yaml").run(Verbosity::Quiet);
    assert_eq!((report.replayed, report.checked_exact), (10, 2));

    let budgets = |at, router| definitions_at("small-budgets.yaml", at, router);
    assert_eq!([1900, 2900].map(|at| budgets(at, 1).unusable), [0, 2]);
    assert_eq!([2900, 3400].map(|at| budgets(at, 2).coarse_interests), [0, 2]);

    let coarse = |at| definitions_at("changing-precision.yaml", at, 2).coarse_interests;
    assert_eq!([1500, 4900, 5500, 8900, 9500].map(coarse), [0, 2, 0, 2, 0]);

    let exact = |at| definitions_at("rolling-upgrade.yaml", at, 3).exact_interests;
    assert_eq!([4900, 5490, 6900, 7900].map(exact), [0, 1, 0, 1]);
}

#[test]
fn random_schedules_with_definitions_check_exactness() {
    // Of these four blocks of seeds, the second has no definitions.
    let checked = |block: u64| -> u64 {
        (6 * block..6 * block + 6)
            .map(|seed| Scenario::random(seed).run(Verbosity::Quiet).checked_exact)
            .sum()
    };
    assert_eq!([0, 1, 2, 3].map(|block| checked(block) > 0), [true, false, true, true]);
}

#[test]
fn random_schedules_pass() {
    assert_good(0..150);
}

#[test]
fn more_random_schedules_pass() {
    assert_good(150..300);
}

#[test]
fn a_page_of_one_topic_does_not_release_the_held_items_of_another() {
    assert_good([7182]);
}

#[test]
fn one_seed_gives_one_trace() {
    for seed in 0..12 {
        let scenario = Scenario::random(seed);
        let report = scenario.run(Verbosity::Quiet);
        assert_eq!(report, Scenario::from_yaml(&scenario.to_yaml()).unwrap().run(Verbosity::Quiet));
        assert_ne!(report.trace, Scenario { seed: seed + 1, ..scenario }.run(Verbosity::Quiet).trace);
    }
}

#[test]
fn without_recovery_items_are_lost() {
    for seed in (0..24).filter(|&seed| FaultMix::of(seed) == FaultMix::Storm) {
        let mut scenario = Scenario::random(seed);
        scenario.settings.recovery = false;
        assert!(broke(&scenario.run(Verbosity::Quiet), "lost"), "seed {seed}");
    }
}

#[test]
fn expectations_that_cannot_be_met_fail() {
    let mut scenario = file("silent-link.yaml");
    scenario.expect.served_within = Some(1000);
    scenario.expect.log_reads_at_most = Some(10);
    let report = scenario.run(Verbosity::Quiet);
    assert!(broke(&report, "late") && broke(&report, "costly"));
}

/// Lets a small overlay run with no fault, tampers with it, and checks it.
fn tampered(tamper: impl FnOnce(&mut World)) -> Report {
    let scenario = Scenario::from_yaml(
        "{ routers: 3, links: [[0, 1], [1, 2]], steps: [
            { at: 500, do: subscribe, router: 2, topics: [0] },
            { at: 1000, do: publish, router: 0, topics: [0], times: 3, every: 2000 } ] }",
    );
    let scenario = scenario.unwrap();
    let mut world = scenario.play(Verbosity::Quiet);
    world.run_for(1000);
    tamper(&mut world);
    scenario.check(world)
}

#[test]
fn each_check_can_fail() {
    assert_eq!(tampered(|_| {}).violations, [""; 0]);
    assert!(broke(&tampered(|world| world.history.record_handover(2, ItemId(2))), "repeated"));
    assert!(broke(&tampered(|world| world.history.record_handover(1, ItemId(2))), "unwanted"));
    let swap = |world: &mut World| world.routers[2].disk.subscriptions.get_mut(&1).unwrap().inbox.swap(0, 1);
    assert!(broke(&tampered(swap), "order"));
    assert!(broke(&tampered(|world| world.routers[2].disk.subscriptions.clear()), "leftover"));

    let report = tampered(|world| {
        world.drive(0, |driver, cx| driver.node.withdraw(cx.disk.extents.keys().copied(), cx.time()))
    });
    assert!(broke(&report, "tree") && broke(&report, "query"));

    // The subscription wants one more word than the definition that its node was given.
    let mut world = file("definitions.yaml").play(Verbosity::Quiet);
    world.settle();
    world.routers[2].disk.subscriptions.get_mut(&1).unwrap().filter.also.push(9);
    world.check_precision();
    assert!(broke(&world.history.report, "imprecise"));
}

#[test]
fn a_bad_file_is_refused_with_the_place() {
    let complaint = |step: &str| {
        let text = format!("{{ routers: 2, links: [[0, 1]], steps: [{{ at: 1, do: heal }}, {step}] }}");
        format!("{:#}", Scenario::from_yaml(&text).unwrap_err())
    };
    assert_eq!(
        complaint("{ at: 2, do: freeze, router: 2 }"),
        "step 2: there is no router 2: they are numbered from 0 to 1"
    );
    assert!(complaint("{ at: 2, do: freeze, ruoter: 1 }").contains("unknown field `ruoter`"));
    assert!(complaint("{ at: 2, do: melt }").contains("unknown variant `melt`"));
}

#[test]
fn a_number_that_would_overflow_is_refused_with_its_limit() {
    let complaint = |settings: &str, step: &str| {
        let text = format!("{{ routers: 2, links: [], settings: {{ {settings} }}, steps: [{{ {step} }}] }}");
        format!("{:#}", Scenario::from_yaml(&text.replace("HUGE", &u64::MAX.to_string())).unwrap_err())
    };
    for (step, start) in [
        ("at: HUGE, do: heal", "at: give at most 2592000000 ms (30 days)"),
        ("at: 1, do: heal, times: 1000000, every: 4000000000", "at, times and every: the last"),
        ("at: 1, do: stall, router: 0, lasting: HUGE", "lasting: give at most"),
        ("at: 1, do: slow, link: [0, 1], delay: HUGE, bytes_per_ms: 1", "delay: give at most"),
        ("at: 1, do: publish, router: 0, topics: [0], items: 4000000000", "items: give at most 1000000"),
        ("at: 1, do: publish, router: 0, topics: [0], items: 1000, bytes: 16000000", "items and bytes:"),
        ("at: 1, do: publish, router: 0, topics: [0], words: [4000000000]", "words: give at most"),
        ("at: 1, do: subscribe, router: 0, word: 4000000000", "word: give at most"),
        ("at: 1, do: query, router: 0, topics: [0], top: HUGE", "top: give at most"),
    ] {
        let complaint = complaint("", step);
        assert!(complaint.starts_with(&format!("step 1: {start}")), "{complaint}");
    }
    for key in ["delay", "disk_delay", "forget_after", "reorganise_every"] {
        let complaint = complaint(&format!("{key}: HUGE"), "at: 1, do: heal");
        assert!(complaint.starts_with(&format!("settings: {key}: give at most")), "{complaint}");
    }
}

#[test]
fn sizes_and_rates_may_be_as_large_as_any_number() {
    let mut scenario = file("closed-link.yaml");
    let settings = &mut scenario.settings;
    settings.link_queue_bytes = usize::MAX;
    settings.edge_queue_bytes = usize::MAX;
    settings.socket_bytes = usize::MAX;
    settings.page_bytes = usize::MAX;
    settings.bytes_per_ms = u64::MAX;
    assert_eq!(scenario.run(Verbosity::Quiet).violations, [""; 0]);
}

#[test]
fn random_schedules_pass_on_overlays_that_build_themselves() {
    for seed in 0..12 {
        assert_eq!(
            Scenario::random(seed).self_built().run(Verbosity::Quiet).violations,
            [""; 0],
            "seed {seed}"
        );
    }
}

#[test]
fn nothing_is_lost_while_a_tenth_of_the_routers_are_replaced_every_minute() {
    let churn = Churn { routers: 30, minutes: 4, max_links: 4, seed: 1 };
    let (world, departures) = churn.play(Settings::default());
    assert_eq!(world.history.report.violations, [""; 0]);
    let DepartureCounts { left, killed, lost_power } = departures;
    assert!(left > 0 && killed > 0 && lost_power > 0, "{departures:?}");
    assert!(world.history.report.delivered > 1000);
    let (world, _) = Churn { minutes: 1, ..churn }.play(Settings { recovery: false, ..Settings::default() });
    assert!(broke(&world.history.report, "lost"));
}

#[test]
fn no_one_failure_splits_an_overlay_that_has_room_for_spare_links() {
    let world = Experiment::new(Attachment::Joined, CoddWorkload::classes(40, 0), 4, 0).world;
    let routers: Vec<_> = world.nodes().next().unwrap().1.routers().collect();
    for failed in &routers {
        let survivors: Vec<_> = routers.iter().filter(|router| router.id != failed.id).collect();
        let mut reached = vec![&survivors[0].id];
        while let Some(next) = survivors.iter().find(|router| {
            !reached.contains(&&router.id) && router.neighbours.iter().any(|id| reached.contains(&id))
        }) {
            reached.push(&next.id);
        }
        assert_eq!(reached.len(), 40, "without {}", failed.id);
    }
}

#[test]
fn routers_move_after_interests_have_changed_and_then_come_to_rest() {
    let [stayed, moved] = [Attachment::Joined, Attachment::Reorganised].map(|attachment| {
        let mut experiment = Experiment::new(attachment, CoddWorkload::classes(60, 0), 6, 0);
        for round in 0..40 {
            if round < 5 {
                experiment.shuffle_interests();
            }
            experiment.round(200);
        }
        let moves = experiment.world.moves();
        for _ in 0..10 {
            experiment.round(200);
        }
        assert_eq!(experiment.world.moves(), moves);
        assert_eq!(experiment.world.history.report.violations, [""; 0]);
        experiment.since(40).overhead()
    });
    assert!(moved < 0.8 * stayed, "{moved} against {stayed}");
}
