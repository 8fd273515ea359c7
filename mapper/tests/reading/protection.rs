//! What is protected does not exist for a client without the role, on any router.

use std::sync::LazyLock;

use proptest::prelude::*;
use xtreenet_mapper::{Field, Filter, FilterSpec, Hints, Item, ProtectSpec, Reader, Score};

use crate::{observable, only_item, read_item, read_with, reader_with, round_trip, rss, topics};

const RECORD: &str = r#"<h:record xmlns:h="urn:hl7-org:v3" ssn="123"><h:title>Visit</h:title>
<h:history>narcolepsy<h:note>since May</h:note></h:history><h:bill>in<h:note>?</h:note>sured</h:bill></h:record>"#;
const CLINIC: &str = "
protect:
  - {xpath: //history, roles: [doctor, nurse]}
  - {xpath: //history/note, roles: [doctor]}
  - {xpath: '//@ssn | //bill/note', roles: [billing]}";

fn roles(names: &str) -> Vec<String> {
    names.split_whitespace().map(String::from).collect()
}

/// The item as a router with no configuration gets it.
fn read_and_send(reader: &Reader, document: &str) -> Item {
    round_trip(&read_with(reader, document).items).remove(0)
}

#[test]
fn each_role_sees_its_own_parts() {
    let record = read_and_send(&reader_with(CLINIC), RECORD);
    for (reader, text) in [
        ("doctor billing", "Visit narcolepsy since May in ? sured"),
        ("doctor", "Visit narcolepsy since May insured"),
        ("nurse", "Visit narcolepsy insured"),
        ("billing", "Visit in ? sured"),
        ("", "Visit insured"),
    ] {
        let view = record.view(&roles(reader)).unwrap();
        assert_eq!((view.text(Field::Content), view.id()), (text, record.id()));
        assert_eq!(view.xml().contains("ssn"), reader.contains("billing"));
    }
}

#[test]
fn clients_that_see_the_same_have_the_same_key() {
    let record = read_and_send(&reader_with(&CLINIC.replace("[doctor]", "[surgeon]")), RECORD);
    let key = |names| record.view_key(&roles(names));
    assert_eq!(key("doctor surgeon billing"), 0);
    assert_eq!(key("doctor"), key("nurse porter"));
    // The surgeon's note lies inside a history that the surgeon may not see.
    assert_eq!(key("surgeon"), key(""));
    assert_ne!(key("doctor"), key(""));
}

/// The example in `src/item/marks.rs`.
#[test]
fn a_view_key_is_the_set_of_audiences_with_no_visible_node() {
    let reader = reader_with("protect: [{xpath: //a, roles: [doctor]}, {xpath: //b, roles: [surgeon]}]");
    let record = read_and_send(&reader, "<r><a>x<b/></a><c/></r>");
    // Each marked node is a message with its number, its end and its audiences.
    assert!(record.pack().ends_with(b"\x12\x06\x08\x02\x10\x05\x18\x01\x12\x06\x08\x04\x10\x05\x18\x02"));
    for (names, key, xml) in [
        ("doctor surgeon", 0b00, "<r><a>x<b/></a><c/></r>"),
        ("doctor", 0b10, "<r><a>x</a><c/></r>"),
        ("surgeon", 0b11, "<r><c/></r>"),
        ("", 0b11, "<r><c/></r>"),
    ] {
        assert_eq!(record.view_key(&roles(names)), key);
        assert_eq!(record.view(&roles(names)).unwrap().xml(), xml);
    }
}

#[test]
fn a_node_under_two_rules_needs_a_role_from_each() {
    let record = read_and_send(
        &reader_with("protect: [{xpath: //b, roles: [x]}, {xpath: //b, roles: [y]}]"),
        "<a><b/></a>",
    );
    let seen = ["x", "y", "x y"].map(|names| record.view(&roles(names)).unwrap().xml());
    assert_eq!(seen, ["<a/>", "<a/>", "<a><b/></a>"]);
}

#[test]
fn a_whole_item_is_hidden_by_a_path_or_a_condition() {
    for xpath in ["//item[category='staff']", "/*[.//category='staff']", "//category='staff'"] {
        let reader = reader_with(&format!("protect: [{{xpath: \"{xpath}\", roles: [staff]}}]"));
        let items = round_trip(
            &read_with(&reader, &rss(&["<category>staff</category>", "<title>Open</title>"])).items,
        );
        assert!(items[0].view(&[]).is_none() && items[0].view(&roles("staff")).is_some());
        assert!(!items[1].is_protected() && items[1].view(&[]).is_some());
        assert_eq!(items[1].id(), read_item(rss(&["<title>Open</title>"])).id());
    }
}

#[test]
fn rules_are_applied_to_each_view() {
    let rules = "rules: [{match: /*, title: history | bill, topics: ['has/{history/text()}']},
                         {match: '/*[not(history)]', topics: [healthy]}]";
    let record = read_and_send(&reader_with(&format!("{CLINIC}\n{rules}")), RECORD);
    let nurse = record.view(&roles("nurse")).unwrap();
    let porter = record.view(&[]).unwrap();
    assert_eq!((nurse.text(Field::Title), topics(&nurse)), ("narcolepsy", vec!["/has/narcolepsy"]));
    assert_eq!((porter.text(Field::Title), topics(&porter)), ("insured", vec!["/healthy"]));
}

#[test]
fn hidden_values_cannot_be_guessed_against_the_id() {
    let specs: Vec<ProtectSpec> = serde_yaml::from_str("[{xpath: //history, roles: [doctor]}]").unwrap();
    let id = |secret| {
        only_item(read_with(&Reader::default().with_protection(&specs, [secret; 32]).unwrap(), RECORD)).id()
    };
    assert_eq!(id(1), id(1));
    assert!(id(1) != id(2) && id(1) != read_item(RECORD).id());
}

#[test]
fn an_entity_does_not_give_away_what_it_stood_for() {
    let record = "<!DOCTYPE r [<!ENTITY d '<history>narcolepsy</history>'>]><r>]]&d;></r>";
    assert_eq!(read_and_send(&reader_with(CLINIC), record).view(&[]).unwrap().xml(), "<r>]]&gt;</r>");
}

#[test]
fn a_rule_that_cannot_be_evaluated_refuses_the_item_and_quotes_none_of_it() {
    let reader = reader_with("protect: [{xpath: '//*[count(//*[count(//*) < 0]) > 0]', roles: [doctor]}]");
    let record = format!("<r>{}</r>", "<narcolepsy/>".repeat(300));
    let error = reader.read(record.as_bytes(), &Hints::default()).unwrap_err().to_string();
    assert!(error.contains("protect[0]") && !error.contains("narcolepsy"), "{error}");
}

#[test]
fn a_topic_that_only_a_view_has_is_announced() {
    let protect = "protect: [{xpath: //ward, roles: [doctor]}]";
    let rules = format!("{protect}\nrules: [{{match: '//item[not(.//ward)]', topics: [admitted]}}]");
    for (config, inside) in
        [(protect, "<category>admitted<ward> to ward 9</ward></category>"), (&rules, "<ward/>")]
    {
        let record = read_and_send(&reader_with(config), &rss(&[inside]));
        let view = record.view(&[]).unwrap();
        assert!(topics(&view) == ["/admitted"] && topics(&record) != ["/admitted"]);
        assert!(view.announced().iter().all(|wanted| record.announced().iter().any(|it| it.id == wanted.id)));
    }
}

/// What a client learns by asking: matches, relevance and scores.
fn filter_results(item: &Item) -> String {
    let filters = [
        "text: hush OR one OR oil",
        r#"text: '"oil gas" NOT mar'"#,
        "topic: p/*",
        "xpath: //*[contains(., 'one')] | //@*[contains(., '4')]",
    ];
    let filters =
        filters.map(|spec| Filter::compile(&serde_yaml::from_str::<FilterSpec>(spec).unwrap()).unwrap());
    let scores =
        ["count(//node() | //@*)", "string-length(/)"].map(|xpath| Score::compile(xpath, &<_>::default()));
    let asked = filters.map(|filter| (filter.matches(item), filter.relevance(item, &[])));
    format!("{asked:?} {:?}", scores.map(|score| score.unwrap().of(item)))
}

static PROTECTING_READER: LazyLock<Reader> = LazyLock::new(|| {
    reader_with(
        "
protect: [{xpath: '//*[@secret] | //@private | //comment()', roles: [doctor]}]
rules: [{match: '//item | /record', summary: ., topics: ['n/{count(//*)}', 'p/{//@private}', 'c/{category}']}]",
    )
});

/// Elements in which each `#` stands for hidden text, and each `%` for any number of hidden elements.
fn template() -> impl Strategy<Value = String> {
    let names =
        ["title", "description", "category", "link", "guid", "author", "pubDate", "content:encoded", "b"];
    let leaf = prop::sample::select(&["oil ", "gas", "3 Mar 2026", "&amp;", "%", "<!--#-->"][..])
        .prop_map(String::from);
    let node = leaf.prop_recursive(3, 24, 4, move |inner| {
        let attribute = prop::sample::select(&["", "", " private='#'", " secret='#'"][..]);
        (prop::sample::select(names.to_vec()), attribute, prop::collection::vec(inner, 0..4)).prop_map(
            |(name, attribute, inside)| {
                let inside = if attribute.contains("secret") { "#".to_owned() } else { inside.concat() };
                format!("<{name}{attribute}>{inside}</{name}>")
            },
        )
    });
    prop::collection::vec(node, 0..5).prop_map(|nodes| nodes.concat())
}

proptest! {
    #[test]
    fn items_that_differ_only_in_hidden_content_look_the_same(head in template(), body in template(), is_feed: bool) {
        let template = match is_feed {
            true => rss(&[&format!("<!--#-->{body}%")]).replace("<title>Daily</title>", &head),
            false => format!("<record xmlns:content='urn:c'><!--#-->{head}{body}</record>"),
        };
        let [first, second] = [("HUSH one", 1), ("HUSH 4 Mar 2026", 3)].map(|(text, count)| {
            let hidden = "<title secret=''>#</title><category secret=''>#</category>".repeat(count);
            read_and_send(&PROTECTING_READER, &template.replace('%', &hidden).replace('#', text))
        });
        let [first_view, second_view] = [&first, &second].map(|item| item.view(&[]).unwrap());
        prop_assert_ne!(observable(&first), observable(&second));
        prop_assert_eq!(observable(&first_view), observable(&second_view));
        prop_assert_eq!(filter_results(&first_view), filter_results(&second_view));
        prop_assert!(!observable(&first_view).to_uppercase().contains("HUSH"));
        prop_assert!(!String::from_utf8_lossy(&[first_view.envelope(), first_view.pack()].concat()).contains("HUSH"));
    }
}
