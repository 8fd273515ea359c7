use super::*;
use crate::xml::Document;

const BOOK: &str = "<?style x?><book xmlns='urn:b' xmlns:dc='http://purl.org/dc/elements/1.1/' xml:lang='en-GB'>\
    <dc:title>T</dc:title><part n=' 1.0' xml:id='one'><p>a<b>b</b></p><!--c--><p>d</p></part>\
    <part n='2'><p>e</p><o:p xmlns:o='urn:o' o:n='3'>f</o:p></part></book>";

fn compile(source: &str) -> Result<XPath, SyntaxError> {
    XPath::compile(source, &BTreeMap::new(), Unprefixed::MainNamespace)
}

fn check(cases: &[(&str, &str)]) {
    let document = Document::parse(BOOK).unwrap();
    for (source, expected) in cases {
        let found = compile(source).unwrap().strings(document.whole().root()).unwrap();
        assert_eq!(found.join(","), *expected, "{source}");
    }
}

#[test]
fn every_axis_goes_its_way_and_counts_from_the_nearest() {
    check(&[
        ("/book/part/p", "ab,d,e"),
        ("//p[1]", "ab,e"),
        ("(//p)[last()]", "e"),
        ("//b/ancestor::*[1]", "ab"),
        ("//b/ancestor-or-self::*[3]/@n", " 1.0"),
        ("//p/following::text()", "d,e,f"),
        ("//@xml:id/following::b", "b"),
        ("//p/following-sibling::node()", "c,d,f"),
        ("//p/preceding-sibling::node()", "ab,c"),
        ("//part[2]/preceding::*[2]", "b"),
        ("//p/preceding::*", "T,abd,ab,b,d"),
        ("//@n/..//self::b | //dc:*", "T,b"),
        ("/processing-instruction('style') | //comment()", "x,c"),
        ("count(//part[2]/*[2]/namespace::*)", "4"),
        ("/*/namespace::dc/../@xml:lang", "en-GB"),
        ("id('none one')/p[2]", "d"),
    ]);
}

#[test]
fn comparisons_convert_as_the_standard_says() {
    check(&[
        ("//@n = 1", "true"),
        ("//@n = '1'", "false"),
        ("//@n != //@n", "true"),
        ("//b != //b", "false"),
        ("//x != 'a'", "false"),
        ("//x = false()", "true"),
        ("//p != 1", "true"),
        ("//@n > //@n", "true"),
        ("2 < //@n", "false"),
        ("'2' > true()", "true"),
        ("//p = //text()", "true"),
        ("3 > 2 > 1", "false"),
    ]);
}

#[test]
fn functions_and_numbers_follow_the_standard() {
    check(&[
        ("1 + 2 * 3 - -8 div 4 mod 3", "9"),
        ("(1 + 2) * 3", "9"),
        ("concat(1 div 0, -0, 0 div 0, .5, 100000000000000000000)", "Infinity0NaN0.5100000000000000000000"),
        ("concat(number('1e3'), number('+1'), number(' -2. '))", "NaNNaN-2"),
        ("concat(round(-1.5), round(0.49999999999999994), 1 div round(-0.2))", "-10-Infinity"),
        ("concat(substring('12345', 1.5, 2.6), substring('12345', -1 div 0, 1 div 0))", "234"),
        ("concat(substring-before('a:b', ':'), substring-after('cd', ''))", "acd"),
        ("translate(normalize-space(' a  é-b '), 'aéa-', 'AEx')", "A Eb"),
        ("concat(sum(//@n), string-length('é'), name(/*/*), local-name(/*/*))", "31dc:titletitle"),
        ("count(//b[lang('EN')]) - count(//b[lang('e')])", "1"),
        ("div | mod", ""),
    ]);
}

#[test]
fn a_protecting_path_matches_in_any_namespace() {
    let document = Document::parse(BOOK).unwrap();
    let xpath = XPath::compile("//p[@n] | //title", &BTreeMap::new(), Unprefixed::AnyNamespace).unwrap();
    assert_eq!(xpath.strings(document.whole().root()).unwrap(), ["T", "f"]);
}

#[test]
fn a_mistake_is_named_with_its_position() {
    for (source, expected) in [
        ("//item[title=", "position 14: expected a path"),
        ("//é[lower-case(.)]", "position 5: lower-case() is XPath 2"),
        ("//x:a", "position 3: the prefix x is not bound"),
        ("a[b eq 1]", "eq is XPath 2"),
        ("count(1)", "count() needs nodes"),
        ("contains(a)", "takes 2 arguments, not 1"),
        ("not(a,)", "expected a path"),
        ("$v", "$v is a variable"),
        ("a['b", "no closing quote"),
        ("up::a", "up is not an axis"),
        ("///a", "expected a name"),
        (&"(".repeat(1000), "limit of 32"),
        (&"-".repeat(1000), "limit of 32"),
        (&"1=".repeat(1000), "limit of 32"),
        (&"a|".repeat(10_000), "limit of 16384 bytes"),
    ] {
        let error = compile(source).unwrap_err().to_string();
        assert!(error.contains(expected), "{source}: {error}");
    }
}

#[test]
fn linear_work_fits_the_budget_and_cubic_work_does_not() {
    let document = Document::parse(&format!("<list>{}</list>", "<row/>".repeat(3000))).unwrap();
    let run = |source| compile(source).unwrap().number(document.whole().root());
    assert_eq!(run("count(//row[following-sibling::row][preceding::row[1]]/following::row)"), Ok(2998.0));
    assert_eq!(run("count(//*[count(//*[count(//*) < 0]) > 0])"), Err(OverBudget));
}
