use std::iter::successors;

use super::*;

fn rewritten(source: &str) -> String {
    let written = Document::parse(source).unwrap().whole().to_xml();
    assert_eq!(Document::parse(&written).unwrap().whole().to_xml(), written);
    written
}

#[test]
fn the_arena_and_its_views_are_as_the_module_comments_show() {
    let mut document = Document::parse(r#"<f k="v">a<i>1</i>b<i>2</i></f>"#).unwrap();
    assert_eq!((&*document.text, &*document.values), ("a1b2", "v"));
    let rows: Vec<_> =
        document.nodes.iter().map(|node| (node.parent, node.end, node.value.clone())).collect();
    assert_eq!(
        rows,
        [
            (0, 9, 0..4),
            (0, 9, 0..4),
            (1, 3, 0..1),
            (1, 4, 0..1),
            (1, 6, 1..2),
            (4, 6, 1..2),
            (1, 7, 2..3),
            (1, 9, 3..4),
            (7, 9, 3..4)
        ]
    );

    document.split([NodeId(4), NodeId(7)]);
    let flagged = |flag: fn(&tree::NodeData) -> bool| {
        (0..9).filter(|&id| flag(&document.nodes[id])).collect::<Vec<_>>()
    };
    assert_eq!(flagged(|node| node.is_split_off), [4, 6, 7]);
    assert_eq!(flagged(|node| node.has_split_descendant), [0, 1]);
    assert_eq!((document.split_runs.len(), document.split_run_of(4)), (1, &(4..9)));
    assert_eq!(document.item(NodeId(4)).to_xml(), r#"<f k="v">a<i>1</i>b</f>"#);
    assert_eq!(document.item(NodeId(7)).to_xml(), r#"<f k="v">a<i>2</i></f>"#);
}

#[test]
fn values_and_line_ends_are_normalised() {
    assert_eq!(
        rewritten(
            "\u{feff}<?xml version='1.0'?>\n<!--c--><a b='x\r\n\ty&#10;&lt;'>1\r\n2\r<![CDATA[<]]>&#13;<?p  q?></a>"
        ),
        "<!--c--><a b=\"x  y&#10;&lt;\">1\n2\n&lt;&#13;<?p q?></a>"
    );
}

#[test]
fn internal_entities_may_hold_markup_and_each_other() {
    let source = r#"<!DOCTYPE a [<!-- ]> --><!ENTITY x "&#233;&y;"><!ENTITY y "&amp;"><!ENTITY m "<b c='&x;'>&x;</b>">
        <!ATTLIST b c ID #REQUIRED>]><a>&m;</a>"#;
    assert_eq!(
        rewritten(source),
        r#"<!DOCTYPE a [<!ATTLIST b c ID #IMPLIED>]><a><b c="é&amp;">é&amp;</b></a>"#
    );
}

#[test]
fn prefixes_hold_within_their_element() {
    let source = "<a p:k='1' xmlns='urn:a' xmlns:p='urn:p'><p:b xmlns:p='urn:q'/><p:b/><c xmlns=''/></a>";
    let document = Document::parse(source).unwrap();
    let a = document.whole().root_element();
    assert_eq!(a.elements().map(Node::namespace).collect::<Vec<_>>(), ["urn:q", "urn:p", ""]);
    assert_eq!(a.attribute_in("urn:p", "k"), Some("1"));
    assert_eq!(&source[a.attributes().next().unwrap().span()], "p:k='1'");
    assert_eq!(&source[a.elements().next().unwrap().span()], "<p:b xmlns:p='urn:q'/>");
    assert_eq!(a.span(), 0..source.len());
}

#[test]
fn an_error_is_named_with_its_position() {
    for (source, expected) in [
        ("<order>\n<part></order>", "line 2, column 7: </order> comes while <part> is open"),
        ("<a><b>", "ends inside <b>"),
        ("<a/><a/>", "column 5: a document has one root"),
        ("<a/> x", "column 6: there is text outside"),
        ("", "no element"),
        ("<1/>", "not an XML name"),
        ("<a b='1' b='2'/>", "column 10: the attribute b is given twice"),
        ("<a xmlns:p='u' xmlns:q='u' p:b='1' q:b='2'/>", "given twice"),
        ("<a xmlns='u' xmlns='u'/>", "xmlns is given twice"),
        ("<a b='1'c='2'/>", "space is missing"),
        ("<a b=1/>", "in quotes"),
        ("<a b='<'/>", "&lt;"),
        ("<p:a/>", "prefix p is not declared"),
        ("<a>é & b</a>", "column 6: this & starts no reference"),
        ("<a>&nbsp;</a>", "&nbsp; is not declared"),
        ("<a>&#0;</a>", "not a character"),
        ("<a>\u{1}</a>", "U+0001"),
        ("<a>\u{ffff}</a>", "U+FFFF"),
        ("<a>]]></a>", "]]&gt;"),
        (" <?xml version='1.0'?><a/>", "very first"),
        ("<!DOCTYPE a [<!ENTITY x SYSTEM 'x.txt'>]><a>&x;</a>", "external entity"),
        ("<!DOCTYPE a [<!ENTITY x '</a>'>]><a>&x;", "closes no element"),
    ] {
        let error = Document::parse(source).unwrap_err();
        assert!(error.to_string().contains(expected) && !error.is_limit, "{source}: {error}");
    }
}

#[test]
fn limits_are_named() {
    let laughs: String =
        (0..10).map(|n| format!("<!ENTITY e{} '{}'>", n + 1, format!("&e{n};").repeat(10))).collect();
    let attributes: String = (0..=MAX_ATTRIBUTES).map(|n| format!(" a{n}=''")).collect();
    for (source, expected) in [
        ("<a>".repeat(MAX_DEPTH + 1), "depth limit"),
        (format!("<a{attributes}/>"), "attributes"),
        (format!("<!DOCTYPE a [<!ENTITY e0 'text'>{laughs}]><a>&e10;</a>"), "entities expand"),
        ("<!DOCTYPE a [<!ENTITY e '&e;'>]><a b='&e;'/>".into(), "entities nest"),
    ] {
        let error = Document::parse(&source).unwrap_err();
        assert!(error.message.contains(expected) && error.is_limit, "{error}");
    }
}

#[test]
fn an_item_sees_the_envelope_and_no_other_item() {
    let mut document =
        Document::parse("<f k='v'>a<i>1</i>b<i>2</i><i>3</i>c<t><i>4</i></t><i>5</i>d</f>").unwrap();
    let items: Vec<_> =
        document.whole().root().descendants().filter(|n| n.is("", "i")).map(Node::id).collect();
    document.split(items.clone());
    let expected =
        ["a<i>1</i>b<t/>", "a<i>2</i><t/>", "a<i>3</i>c<t/>", "a<t><i>4</i></t>", "a<t/><i>5</i>d"];
    for (item, expected) in items.into_iter().zip(expected) {
        let view = document.item(item);
        assert_eq!(view.to_xml(), format!("<f k=\"v\">{expected}</f>"));
        assert_eq!(view.root().text(), Document::parse(&view.to_xml()).unwrap().whole().root().text());
        let last = view.root_element().children().last();
        let mut backwards: Vec<_> = successors(last, |node| node.previous_sibling()).map(Node::id).collect();
        backwards.reverse();
        assert_eq!(backwards, view.root_element().children().map(Node::id).collect::<Vec<_>>());
    }
    assert_eq!(document.whole().root().text(), "a1b23c45d");
}

#[test]
fn what_is_left_out_leaves_no_trace() {
    let document = Document::parse("<a x='1' y='2'><b><x>secret</x></b></a>").unwrap();
    assert_eq!(document.whole().to_xml_without(|node| node.name() == "x"), "<a y=\"2\"><b/></a>");
}
