//! Tokens, rights, roles, and what a web page may not do.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Client, Router, eventually, rss, story, text};

const RECORD: &str =
    "<record><title>Visit</title><payer>insured</payer><problems>narcolepsy</problems></record>";

fn clients(clerks_roles: &[&str]) -> Value {
    json!([
        { "name": "lab", "token": "lab-secret", "can": ["publish"] },
        { "name": "doctor", "token": "doctor-secret", "can": ["subscribe", "query"], "roles": ["doctor"] },
        { "name": "clerk", "token": "clerk-secret", "can": ["subscribe", "query"], "roles": clerks_roles },
        { "name": "operator", "token": "operator-secret", "can": ["admin"] },
    ])
}

/// Only the lab's router knows the rule.
fn clinic(clerks_roles: &[&str]) -> ([Router; 2], [Client; 3]) {
    let protect = json!([{ "xpath": "//problems", "roles": ["doctor"] }]);
    let west = Router::with("west", &[], json!({ "clients": clients(&[]), "protect": protect }));
    let east = Router::with("east", &[&west], json!({ "clients": clients(clerks_roles) }));
    let clients = [west.bearing("lab-secret"), east.bearing("doctor-secret"), east.bearing("clerk-secret")];
    ([west, east], clients)
}

#[test]
fn what_is_hidden_shows_nowhere() {
    let (_routers, [lab, doctor, clerk]) = clinic(&["billing"]);
    let probes = [
        json!({ "text": "narcolepsy" }),
        json!({ "xpath": "//problems" }),
        json!({ "xpath": "count(/*/*) = 3" }),
    ];
    let watches = probes.clone().map(|probe| (doctor.subscribe(probe.clone()), clerk.subscribe(probe)));
    let absence = clerk.subscribe(json!({ "text": "insured -narcolepsy" }));

    let id = text(&lab.publish_xml(RECORD)["items"][0]["id"]);

    assert_eq!(
        clerk.await_items(&absence, 1)[0]["xml"],
        RECORD.replace("<problems>narcolepsy</problems>", "")
    );
    for ((doctors, clerks), probe) in watches.iter().zip(probes) {
        assert_eq!(doctor.await_items(doctors, 1)[0]["xml"], RECORD);
        assert_eq!(clerk.json(clerks)["counts"]["delivered"], 0);
        assert_eq!(
            [&doctor, &clerk].map(|reader| reader.query(probe.clone())["items"].as_array().unwrap().len()),
            [1, 0]
        );
    }
    for path in
        [format!("/v1/items/{id}"), "/v1/query?text=insured&view=full".into(), format!("{absence}/feed")]
    {
        let shown = clerk.get(&path).text().unwrap();
        assert!(shown.contains("insured") && !shown.contains("narcolepsy"), "{shown}");
    }
}

#[test]
fn the_directory_names_only_what_some_item_shows_to_everybody() {
    let protect = json!([
        { "xpath": "//problems | //category[starts-with(., 'diagnosis')]", "roles": ["doctor"] },
        { "xpath": "boolean(//sealed)", "roles": ["doctor"] },
    ]);
    let mut west = Router::with("west", &[], json!({ "clients": clients(&[]), "protect": protect }));
    let east = Router::with("east", &[&west], json!({ "clients": clients(&[]) }));
    let (lab, doctor) = (west.bearing("lab-secret"), east.bearing("doctor-secret"));
    let operator = east.bearing("operator-secret");
    let topics = || -> Value {
        let page = operator.json("/v1/topics");
        let entries = page["entries"].as_array().unwrap();
        assert_eq!(page["total"], entries.len());
        entries.iter().map(|entry| entry["name"].clone()).collect()
    };
    let subscription = doctor.subscribe(json!({ "topic": "/*/gout" }));
    let visit = |guid| story(guid, "visits").with("<category>diagnosis/gout</category><problems icd='M10'/>");

    lab.publish(&[visit(1), story(2, "psychiatry").with("<sealed/>"), visit(3)]);
    doctor.expect(&subscription, [1, 3]);
    assert_eq!(topics(), json!(["/visits"]));
    let all = operator.json("/v1/descriptors?limit=1000").to_string();
    assert!(all.contains("element:guid"), "{all}");
    for hidden in ["gout", "problems", "icd", "psychiatry", "sealed", "mark:"] {
        assert!(!all.contains(hidden), "{hidden}: {all}");
    }
    Client::refused(operator.get("/v1/network?descriptor=topic:/diagnosis/gout"), 404);

    // A hidden item neither brings a name into the directory nor takes one out.
    lab.publish(&[story(4, "psychiatry"), story(5, "psychiatry").with("<sealed/>")]);
    lab.publish(&[story(6, "visits").with("<sealed/>"), visit(7)]);
    doctor.expect(&subscription, [1, 3, 7]);
    eventually("the open story's topic is listed", || topics() == json!(["/psychiatry", "/visits"]));

    west.configure(json!({ "protect": [] }));
    west.restart();
    lab.publish(&[story(8, "rota")]);
    eventually("the marks outlast their rules", || topics() == json!(["/psychiatry", "/rota", "/visits"]));
    east.bearing("lab-secret").publish(&[story(9, "diagnosis")]);
    assert_eq!(topics(), json!(["/diagnosis", "/psychiatry", "/rota", "/visits"]));
}

#[test]
fn hidden_words_do_not_move_scores_or_duplicate_decisions() {
    let (_routers, [lab, doctor, clerk]) = clinic(&[]);
    let [doctors, clerks] = [&doctor, &clerk].map(|reader| reader.subscribe(json!({ "xpath": "/record" })));
    lab.publish_xml("<note>insured narcolepsy</note>");
    let score = || clerk.query(json!({ "text": "narcolepsy" }))["items"][0]["score"].clone();
    eventually("the note is found", || score().is_number());
    let before = score();

    for (source, problem) in [("north", "narcolepsy"), ("south", "gout")] {
        Client::ok(lab.post(&format!("/v1/publish?source={source}"), RECORD.replace("narcolepsy", problem)));
    }
    assert_eq!(doctor.await_items(&doctors, 2).len(), 2);
    assert_eq!(clerk.items(&clerks)[0]["also_in"], json!(["south"]));
    assert_eq!(score(), before);
}

#[test]
fn a_reload_applies_to_open_streams_and_held_items_and_a_bad_file_changes_nothing() {
    let ([_west, mut east], [lab, _, clerk]) = clinic(&["doctor"]);
    let (all, by_secret) =
        (clerk.subscribe(json!({ "xpath": "/*" })), clerk.subscribe(json!({ "text": "narcolepsy" })));
    let mut stream = clerk.events(&format!("{all}/events?view=full"), None);
    lab.publish_xml(RECORD);
    assert_eq!(stream.items().next().unwrap().data["xml"], RECORD);
    assert_eq!(clerk.items(&by_secret).len(), 1);

    east.reload(json!({ "clients": clients(&["billing"]) }));
    lab.publish_xml(&RECORD.replace("Visit", "Second visit"));
    assert!(!stream.items().next().unwrap().data.to_string().contains("narcolepsy"));
    assert!(!json!(clerk.items(&all)).to_string().contains("narcolepsy"));
    assert_eq!(clerk.items(&by_secret).len(), 0);

    for bad in [json!([{ "name": "clerk" }]), json!([])] {
        east.reload(json!({ "clients": bad }));
        assert_eq!(clerk.items(&all).len(), 2);
        Client::refused(east.get("/v1/status"), 401);
    }
    east.reload(json!({ "clients": [clients(&[])[0]] }));
    assert_eq!(stream.last().unwrap().name, "closed");
    assert!(!east.log().contains("-secret"));
}

#[test]
fn every_route_needs_a_token_and_its_right() {
    let ([west, east], [lab, doctor, clerk]) = clinic(&[]);
    let subscription = doctor.subscribe(json!({ "xpath": "/*" }));
    let own = ["", "/items", "/events", "/feed"].map(|tail| (Method::GET, format!("{subscription}{tail}")));
    let changes = [(Method::DELETE, ""), (Method::POST, "/token"), (Method::DELETE, "/token")];
    for (method, path) in
        own.into_iter().chain(changes.map(|(method, tail)| (method, format!("{subscription}{tail}"))))
    {
        for (client, status) in [(&east.client, 401), (&east.bearing("wrong"), 401), (&clerk, 404)] {
            Client::refused(client.request(method.clone(), &path).send().unwrap(), status);
        }
    }
    let reads = ["/v1/query?text=a", "/v1/events?text=a", "/v1/subscriptions", "/v1/items/00"]
        .map(|path| (Method::GET, path));
    for (method, path) in reads
        .into_iter()
        .chain(["/v1/query", "/v1/subscriptions", "/v1/explain"].map(|path| (Method::POST, path)))
    {
        Client::refused(west.request(method.clone(), path).send().unwrap(), 401);
        Client::refused(lab.request(method, path).send().unwrap(), 403);
    }
    Client::refused(east.post("/v1/publish", RECORD), 401);
    Client::refused(clerk.post("/v1/publish", RECORD), 403);

    assert_eq!(clerk.json("/v1/subscriptions")["subscriptions"], json!([]));
    assert_eq!(clerk.json("/v1/status").as_object().unwrap().keys().collect::<Vec<_>>(), ["id", "routers"]);
    assert_eq!(west.bearing("operator-secret").count("items_published"), 0);
    assert_eq!(east.get("/healthz").status(), 200);
}

#[test]
fn a_url_token_only_reads_and_can_be_revoked() {
    let ([_west, east], [_, doctor, _]) = clinic(&[]);
    let [subscription, other] = [(); 2].map(|()| doctor.subscribe(json!({ "xpath": "/*" })));
    let token = text(&doctor.json(&subscription)["token"]);
    assert_eq!(east.get(&format!("{subscription}/feed?token={token}")).status(), 200);
    Client::refused(east.get(&format!("{other}/feed?token={token}")), 401);
    Client::refused(east.delete(&format!("{subscription}?token={token}")), 401);
    let stream = east.events(&format!("{subscription}/events?token={token}"), None);

    assert_eq!(doctor.delete(&format!("{subscription}/token")).status(), 204);
    assert_eq!(stream.last().unwrap().name, "closed");
    let renewed = text(&Client::ok(doctor.post(&format!("{subscription}/token"), ""))["token"]);
    Client::refused(east.get(&format!("{subscription}/items?token={token}")), 401);
    assert_eq!(east.get(&format!("{subscription}/items?token={renewed}")).status(), 200);
}

#[test]
fn a_token_may_be_a_hash_a_file_or_a_variable() {
    let sha256_of_abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    let clients = json!([
        { "name": "hashed", "token_sha256": sha256_of_abc, "can": [] },
        { "name": "filed", "token_file": "token", "can": [] },
        { "name": "inherited", "token_env": "ROUTER_TOKEN", "can": [] },
    ]);
    let mut router = Router::prepare("solo", &[], json!({ "clients": clients }));
    std::fs::write(router.path("token"), "from-a-file\r\n").unwrap();
    let mut command = router.command();
    command.env("ROUTER_TOKEN", "from-a-variable");
    router.spawn(command);
    router.await_log("ready");
    for (token, status) in
        [("abc", 200), ("from-a-file", 200), ("from-a-variable", 200), (sha256_of_abc, 401)]
    {
        assert_eq!(router.bearing(token).get("/v1/status").status(), status);
    }
}

#[test]
fn a_confined_client_neither_publishes_nor_reads_outside_its_topics_and_sources() {
    let clients = json!([
        { "name": "desk", "token": "desk", "can": ["publish", "subscribe", "query"], "topics": ["Sport"], "sources": ["desk"] },
        { "name": "wire", "token": "wire", "can": ["publish"] },
    ]);
    let router = Router::with("solo", &[], json!({ "clients": clients }));
    let (desk, wire) = (router.bearing("desk"), router.bearing("wire"));
    let subscription = desk.subscribe(json!({ "xpath": "//item" }));
    let attempt =
        |path, topic| desk.post(path, rss("Wire", &[story("mine", "sport/rowing"), story("stray", topic)]));
    assert!(Client::refused(attempt("/v1/publish", "sports"), 403).starts_with("item 2"));
    assert!(Client::refused(attempt("/v1/publish?source=Wire", "sport"), 403).contains("source"));

    wire.publish(&[story("theirs", "sport")]);
    desk.publish(&[story("mine", "sport/rowing")]);
    desk.expect(&subscription, ["mine"]);
    let found = desk.query(json!({ "topic": "sport" }))["items"].take();
    assert_eq!((found.as_array().unwrap().len(), &found[0]["source"]), (1, &json!("desk")));
}

#[test]
fn a_page_from_elsewhere_cannot_use_an_open_router_unless_it_is_invited() {
    let browsers = json!({ "origins": ["https://reader.example"], "hosts": ["news.internal"] });
    let router = Router::with("solo", &[], json!({ "browsers": browsers }));
    let with =
        |name, value: &str| router.request(Method::GET, "/v1/status").header(name, value).send().unwrap();
    for (name, value) in [
        ("origin", "https://evil.example"),
        ("origin", "null"),
        ("host", "evil.example"),
        ("sec-fetch-site", "cross-site"),
    ] {
        Client::refused(with(name, value), 403);
    }
    for (name, value) in [("origin", &*router.url), ("host", "localhost:1"), ("host", "news.internal")] {
        let response = with(name, value);
        assert!(response.status() == 200 && !response.headers().contains_key("access-control-allow-origin"));
    }
    let preflight =
        router.request(Method::OPTIONS, "/v1/query").header("access-control-request-method", "POST");
    let preflight = preflight.header("origin", "https://reader.example").send().unwrap();
    assert_eq!(preflight.status(), 204);
    assert_eq!(preflight.headers()["access-control-allow-origin"], "https://reader.example");
    let shared = with("origin", "https://reader.example");
    assert!(shared.headers()["access-control-expose-headers"].to_str().unwrap().contains("retry-after"));
}
