//! Queries agree with subscriptions, and many routers with one, on seeded random news and filters.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::harness::{Router, Story, found, rss, settle, story};

const SEED: u64 = 5;
const STORIES: usize = 90;
const WORDS: [&str; 8] = ["oil", "gas", "tide", "port", "rain", "bank", "vote", "ship"];
const TOPICS: [&str; 4] = ["trade/oil", "trade/gas", "places/peru", "places/peru/lima"];

/// Each with its source. About a third are copies or light rewrites of earlier ones.
fn news(random: &mut Rng) -> Vec<(String, Story)> {
    let mut news: Vec<(String, Story)> = Vec::new();
    for n in 0..STORIES {
        let word = |random: &mut Rng| match random.usize(..120) {
            known if known < WORDS.len() => WORDS[known].to_owned(),
            _ => (0..4).map(|_| random.lowercase()).collect(),
        };
        let (title, body) = match (random.usize(..6), news.get(random.usize(..=n))) {
            (0, Some((_, earlier))) => (earlier.title.clone(), earlier.body.clone()),
            (1, Some((_, earlier))) => (earlier.title.clone(), format!("{} {}", earlier.body, word(random))),
            _ => {
                let body: Vec<String> = (0..random.usize(30..40)).map(|_| word(random)).collect();
                (random.choice(WORDS).unwrap().to_owned(), body.join(" "))
            }
        };
        // Dates differ, since equal ones are ordered by acceptance. Ranks tie, and some are not numbers.
        let (year, rank) = (1900 + n * 37 % STORIES, random.choice(["1", "2", "3", "4.5", "none"]).unwrap());
        let extra = format!("<pubDate>{year}-01-01T00:00:00Z</pubDate><rank>{rank}</rank>");
        // Each origin gets every topic, so that each counts toward the weights of words.
        let story = story(n, TOPICS[n % TOPICS.len()]).saying(&title, &body).with(extra);
        news.push((format!("Paper {}", random.usize(..3)), story));
    }
    news
}

fn filter(random: &mut Rng) -> Value {
    let ([a, b], n) = ([(); 2].map(|()| random.choice(WORDS).unwrap()), random.usize(1..4));
    let topics = ["trade", "trade/oil", "*/peru", "**/lima", "/*"].map(String::from).to_vec();
    let xpaths = vec![
        format!("//item[rank = {n}]"),
        format!("//rank > {n} or //title = '{a}'"),
        format!("contains(//description, '{a}')"),
        format!("not(//item/title = '{a}')"),
        format!("/rss/channel[title = 'Paper {}']/item", n - 1),
    ];
    let texts = vec![
        a.into(),
        format!("{a} OR {b}"),
        format!("{a} -title:{b}"),
        format!("{a} NEAR/20 {b}"),
        format!("NOT {a}"),
    ];
    let (mut filter, parts) = (json!({}), random.choice([1, 1, 2, 2, 4, 4, 4, 3, 5, 6, 7]).unwrap());
    for (bit, key, choices) in [(1, "topic", topics), (2, "xpath", xpaths), (4, "text", texts)] {
        if parts & bit != 0 {
            filter[key] = random.choice(choices).into();
        }
    }
    filter["dedup"] = "off".into();
    filter
}

/// Three origins in a line. The last is also the one to ask.
fn line() -> [Router; 3] {
    let far = Router::start("far", &[]);
    let middle = Router::start("middle", &[&far]);
    let near = Router::start("near", &[&middle]);
    settle(&[&far, &middle, &near]);
    [far, middle, near]
}

/// Deals the news out among the origins, and waits until the last of them finds it all.
fn publish(news: &[(String, Story)], origins: &[Router]) {
    for (origin, share) in origins.iter().zip(news.chunks(news.len() / origins.len())) {
        for run in share.chunk_by(|a, b| a.0 == b.0) {
            origin.publish_xml(&rss(
                &run[0].0,
                &run.iter().map(|(_, story)| story.clone()).collect::<Vec<_>>(),
            ));
        }
    }
    let asker = origins.last().unwrap();
    asker.await_found(json!({ "topic": "/*", "dedup": "off", "timeout": "50s" }), STORIES);
}

#[test]
fn a_query_returns_what_a_subscription_collected() {
    let (mut random, routers) = (Rng::with_seed(SEED), line());
    let filters: Vec<Value> = (0..30).map(|_| filter(&mut random)).collect();
    let subscriptions: Vec<String> =
        filters.iter().map(|filter| routers[2].subscribe(filter.clone())).collect();
    publish(&news(&mut random), &routers);

    let mut matches = 0;
    for (mut filter, subscription) in filters.into_iter().zip(subscriptions) {
        println!("{filter}");
        filter["timeout"] = "50s".into();
        let guids = found(&routers[2].query(filter));
        matches += guids.len();
        routers[2].expect_unordered(&subscription, guids);
    }
    assert!(matches > 3 * STORIES, "the filters match too little to show anything");
}

#[test]
fn the_merged_best_are_those_of_one_router_that_holds_everything() {
    let (mut random, routers, central) = (Rng::with_seed(SEED), line(), [Router::start("central", &[])]);
    let news = news(&mut random);
    publish(&news, &routers);
    publish(&news, &central);

    let mut echoes = 0;
    for round in 0..24 {
        let mut query = filter(&mut random);
        query["dedup"] = ["off", "exact", "near"][round % 3].into();
        (query["top_k"], query["timeout"]) = (random.usize(5..30).into(), "50s".into());
        if round % 4 == 0 {
            query["score"] = "number(//rank)".into();
        }
        let [merged, whole] = [&routers[2], &central[0]].map(|router| {
            let pages = router.pages(query.clone());
            pages.into_iter().flat_map(|page| page["items"].as_array().unwrap().clone()).collect::<Vec<_>>()
        });
        assert_eq!(merged, whole, "{query}");
        echoes += whole.iter().filter(|item| item["also_in"].is_array()).count();
    }
    assert!(echoes > 0, "no duplicate was met");
}
