//! Rules give other XML its topics, fields and items.

use xtreenet_mapper::{Field, Hints, Reader, RuleSpec};

use crate::{
    example_file, observable, only_item, read_with, reader_with, round_trip, rss, titles, topics,
    try_reader_with,
};

fn example_reader(file: &str) -> Reader {
    reader_with(std::str::from_utf8(&example_file(file).unwrap()).unwrap())
}

fn alert(identifier: &str, infos: &str) -> String {
    format!(
        "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>{identifier}</identifier>
         <sent>2026-03-03T09:30:00+01:00</sent><status>Actual</status>{infos}</alert>"
    )
}

#[test]
fn the_cap_example_reads_alerts_however_they_are_wrapped() {
    let flood = alert(
        "a",
        "<info><category>Met</category><category>Safety</category><severity>Severe</severity><event>Flood</event>
         <headline>River\n rising</headline></info><info><category>Met</category><severity>Minor</severity></info>",
    );
    let fire = alert("b", "<info><event>Fire</event></info>");
    let reader = example_reader("cap.yaml");
    for document in [flood.clone(), crate::atom(&format!("<content type='text/xml'>{flood}</content>"))] {
        let item = only_item(read_with(&reader, &document));
        assert_eq!(
            topics(&item),
            ["/cap-status/actual", "/cap/minor/met", "/cap/severe/met", "/cap/severe/safety"]
        );
        assert_eq!((item.text(Field::Title), item.guid()), ("River rising", Some("a")));
        assert_eq!(item.published().unwrap().to_string(), "2026-03-03T08:30:00Z");
    }
    let package = read_with(&reader, &format!("<box><from>Desk</from><in>{flood}</in><in>{fire}</in></box>"));
    assert_eq!(titles(&package), ["River rising", "Fire"]);
    assert_eq!(package.items[1].xml(), format!("<box><from>Desk</from><in></in><in>{fire}</in></box>"));
    assert!(round_trip(&package.items).iter().map(observable).eq(package.items.iter().map(observable)));
}

#[test]
fn the_newsml_example_splits_a_message_and_maps_its_codes() {
    let story = |headline, code| {
        format!(
            "<newsItem guid='{headline}'><itemMeta><itemClass qcode='ninat:text'/></itemMeta>
             <contentMeta><subject qcode='medtop:{code}'/><headline>{headline}</headline></contentMeta></newsItem>"
        )
    };
    let items = story("Vote", "20000574") + &story("Other", "unknown");
    let message = format!(
        "<newsMessage xmlns='http://iptc.org/std/nar/2006-10-01/'><itemSet>{items}</itemSet></newsMessage>"
    );
    let reading = read_with(&example_reader("newsml.yaml"), &message);
    assert_eq!(titles(&reading), ["Vote", "Other"]);
    assert_eq!(topics(&reading.items[0]), ["/iptc/politics/election", "/newsml/text"]);
    assert_eq!(topics(&reading.items[1]), ["/newsml/text"]);
}

#[test]
fn the_cda_example_gives_a_records_type_and_sections() {
    let record =
        "<ClinicalDocument xmlns='urn:hl7-org:v3'><id root='1.2' extension='7'/><code code='18842-5'/>
        <title>Discharge</title><effectiveTime value='202603030930-0500'/>
        <component><section><code code='10160-0'/></section></component></ClinicalDocument>";
    let item = only_item(read_with(&example_reader("cda.yaml"), record));
    assert_eq!(topics(&item), ["/cda/section/10160-0", "/cda/type/18842-5"]);
    assert_eq!((item.text(Field::Title), item.guid()), ("Discharge", Some("1.2 7")));
    assert_eq!(item.published().unwrap().to_string(), "2026-03-03T14:30:00Z");
}

#[test]
fn a_rule_can_be_a_condition_and_adds_to_a_feeds_own_topics() {
    let reader = reader_with(r#"rules: [{match: "//item/rank > 5", topics: ["top/{concat(rank, '}')}"]}]"#);
    let reading = read_with(&reader, &rss(&["<category>oil</category><rank>9</rank>", "<rank>1</rank>"]));
    assert_eq!(reading.items.iter().map(topics).collect::<Vec<_>>(), [vec!["/oil", "/top/9}"], vec![]]);
}

#[test]
fn a_taxonomy_in_iptcs_form_gives_whole_paths_in_the_chosen_language() {
    let scheme = r#"{"conceptSet": [
        {"uri": "urn:1", "qcode": "t:1", "prefLabel": {"en-GB": "Food/drink", "de": "Essen"}},
        {"uri": "urn:2", "qcode": "t:2", "prefLabel": {"en-GB": "Tea"}, "broader": ["urn:1"]}]}"#;
    let reader = |language: &str, scheme: &str| {
        let rule = format!("{{match: /a, topics: ['{{@code}}'], taxonomy: t.json, language: {language}}}");
        Reader::default()
            .with_rules(&[serde_yaml::from_str::<RuleSpec>(&rule).unwrap()], |_| Ok(scheme.into()))
    };
    for (language, code, path) in [("en", "t:2", "/food-drink/tea"), ("de", "urn:2", "/essen/tea")] {
        let item = only_item(read_with(&reader(language, scheme).unwrap(), &format!("<a code='{code}'/>")));
        assert_eq!(topics(&item), [path]);
    }
    assert!(reader("fr", scheme).unwrap_err().to_string().contains("language \"fr\""));
    assert!(
        reader("en", &scheme.replace("[\"urn:1", "[\"urn:2")).unwrap_err().to_string().contains("circle")
    );
}

#[test]
fn a_mistake_in_a_rule_is_placed_and_explained() {
    for (yaml, message) in [
        ("rules: [{match: /a, title: b}, {match: /a, title: 'b['}]", "rules[1].title: in \"b[\", position 3"),
        ("rules: [{match: /a, topics: ['x/{b']}]", "rules[0].topics: \"x/{b\" has a { that is never closed"),
        ("rules: [{match: /a, topics: ['x/b}']}]", "closes nothing"),
        ("rules: [{match: /a}]", "does nothing"),
        ("rules: [{match: 'true()', split: true}]", "must select elements"),
        ("rules: [{match: /a, topic: b}]", "unknown field `topic`"),
        ("rules: [{match: /a, topics: [b], taxonomy: none.json}]", "rules[0].taxonomy: none.json: "),
        ("rules: [{match: /a, topics: [b], taxonomy: cap.yaml}]", "a taxonomy is a JSON object"),
        ("protect: [{xpath: 'count(a)', roles: [r]}]", "protect[0].xpath: it gives a number"),
        ("protect: [{xpath: //a}]", "missing field `roles`"),
    ] {
        let error = try_reader_with(yaml).unwrap_err();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn the_topics_that_rules_give_one_item_are_limited() {
    let values: String = (0..40).map(|number| format!("<b>{number}</b>")).collect();
    let reader = reader_with("rules: [{match: /a, topics: ['{b}/{b}']}]");
    let error = reader.read(format!("<a>{values}</a>").as_bytes(), &Hints::default()).unwrap_err();
    assert!(error.is_limit() && error.to_string().contains("1000 topics"), "{error}");
}
