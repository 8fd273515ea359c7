//! Random documents and filters, from vocabularies so small that a filter often matches a document.

use fastrand::Rng;
use xtreenet_mapper::FilterSpec;

const NAMES: &[&str] = &["a", "a", "b", "b", "c", "p:a", "title", "category"];
const ATTRIBUTES: &[&str] = &["n", "n", "m", "p:n"];
const VALUES: &[&str] =
    &["5", " 5.0", "05", "-0", "7", "x", "xy", "oil", "crude oil", "crude  oil price", "東京都", "", " "];
const WORDS: &[&str] = &["oil", "crude", "price", "gas", "the", "東京", "x"];
const LEVELS: &[&str] = &["a", "b", "c"];
const FIELDS: &[&str] = &["title", "summary", "content", "author"];
const COMPARISONS: &[&str] = &["=", "=", "=", "=", "!=", "<", "<=", ">", ">="];
const AXES: &[&str] = &[
    "ancestor",
    "ancestor-or-self",
    "attribute",
    "descendant",
    "descendant-or-self",
    "following",
    "following-sibling",
    "namespace",
    "parent",
    "preceding",
    "preceding-sibling",
    "self",
];

pub(crate) struct Random(Rng);

impl Random {
    pub(crate) fn with_seed(seed: u64) -> Self {
        Self(Rng::with_seed(seed))
    }

    pub(crate) fn below(&mut self, end: usize) -> usize {
        self.0.usize(..end)
    }

    /// A feed of a few items, or some other document.
    pub(crate) fn document(&mut self) -> String {
        if self.0.bool() {
            let default = self.pick(&["", "", " xmlns='urn:p'", " xmlns='urn:main'"]);
            return format!("<a xmlns:p='urn:p'{default}{}>{}</a>", self.attributes(), self.content(4));
        }
        let items = self.joined(1..4, "", |random| {
            let topics = random.joined(0..3, "", |r| {
                format!("<category>{}</category>", r.joined(1..4, "/", |r| r.pick(LEVELS)))
            });
            let fields = ["title", "description", "author", "dc:title", "content:encoded"].map(|name| {
                match random.0.bool() {
                    true => format!("<{name}>{}</{name}>", random.joined(1..7, " ", |r| r.pick(WORDS))),
                    false => String::new(),
                }
            });
            format!(
                "<item>{}{topics}{}</item>{}",
                fields.concat(),
                random.content(2),
                random.pick(&["", "\n", "<c/>"])
            )
        });
        format!(
            "<rss xmlns:p='urn:p' xmlns:dc='http://purl.org/dc/elements/1.1/' \
             xmlns:content='http://purl.org/rss/1.0/modules/content/'><channel>{}{items}</channel></rss>",
            self.content(1)
        )
    }

    pub(crate) fn filter(&mut self) -> FilterSpec {
        const TOPIC: u8 = 1;
        const XPATH: u8 = 2;
        const TEXT: u8 = 4;
        // Repeats are weights.
        let single = [TOPIC, XPATH, XPATH, XPATH, XPATH, XPATH, XPATH, TEXT, TEXT];
        let combined = [TOPIC | XPATH, TOPIC | TEXT, XPATH | TEXT, TOPIC | XPATH | TEXT];
        let parts = self.0.choice([&single[..], &combined].concat()).unwrap();
        let level = |random: &mut Self| random.pick(&["a", "b", "c", "*", "**"]);
        FilterSpec {
            topic: (parts & TOPIC != 0).then(|| self.joined(1..4, "/", level)),
            xpath: (parts & XPATH != 0).then(|| self.condition(2, &["//", "//", "//", "/", "/*/", ""])),
            text: (parts & TEXT != 0).then(|| self.query(2)),
            namespaces: [("p".into(), "urn:p".into())].into(),
        }
    }

    /// Elements, texts and comments, with elements nested at most `depth` deep.
    fn content(&mut self, depth: u32) -> String {
        self.joined(0..5, "", |random| match random.0.u32(0..10) {
            0..=5 if depth > 0 => {
                let name = random.pick(NAMES);
                format!("<{name}{}>{}</{name}>", random.attributes(), random.content(depth - 1))
            }
            6 => "<!--x-->".into(),
            _ => random.pick(VALUES),
        })
    }

    fn attributes(&mut self) -> String {
        let given = ATTRIBUTES[1..]
            .iter()
            .map(|name| self.0.bool().then(|| format!(" {name}='{}'", self.pick(VALUES))));
        given.flatten().collect()
    }

    /// An XPath expression. Its paths begin with one of `starts`, and it nests at most `depth` deep.
    fn condition(&mut self, depth: u32, starts: &[&str]) -> String {
        let path = self.path(depth, starts);
        let other = self.path(0, starts);
        let comparison = self.pick(COMPARISONS);
        let literal = format!("'{}'", self.pick(VALUES));
        let number = self.pick(&["0", "1", "5", "5", "-0", "6.5", "7"]);
        let function = self.pick(&[
            "string",
            "normalize-space",
            "number",
            "count",
            "sum",
            "string-length",
            "boolean",
            "name",
        ]);
        match self.0.u32(0..24) {
            0..=3 if depth > 0 => {
                let operator = self.pick(&[" and ", " or "]);
                format!("({})", self.joined(2..4, &operator, |random| random.condition(depth - 1, starts)))
            }
            4 if depth > 0 => format!("not({})", self.condition(depth - 1, starts)),
            5..=7 => format!("{path} {comparison} {literal}"),
            8..=10 => format!("{path} {comparison} {number}"),
            11 => format!("{number} {comparison} {path}"),
            12 => format!("{path} {comparison} {}", self.pick(&[&other, "false()", "true()", "1 + 4"])),
            13 => format!("{}({path}, {literal})", self.pick(&["contains", "starts-with"])),
            14 => format!("{function}({path}) {comparison} {}", self.pick(&[&number, &literal])),
            15 => format!("contains({function}({path}), {literal})"),
            16 => format!("{function}({path})"),
            17 => format!("({path} | {other}){}", self.pick(&["", "[1]", "[@n]/b", " = 5", "//text()"])),
            18 => format!(
                "{} = {literal}",
                self.pick(&["substring(., 2)", "translate(b, 'y', '')", "substring-after(a, 'x')"])
            ),
            _ => path,
        }
    }

    fn path(&mut self, depth: u32, starts: &[&str]) -> String {
        let mut path = self.pick(starts);
        for number in 0..*self.0.choice(&[1, 1, 1, 2, 2, 3]).unwrap() {
            if number > 0 {
                path += &self.pick(&["/", "/", "//"]);
            }
            let test = match self.0.u32(0..16) {
                0..=8 => self.pick(NAMES),
                9..=11 => self.pick(&["*", "*", "p:*", "item", "*[local-name()='a']"]),
                12 => self.pick(&["text()", "text()", "node()", "comment()"]),
                13 => format!("{}::{}", self.pick(AXES), self.pick(&["a", "b", "*", "node()", "text()"])),
                14 => format!("@{}", self.pick(&["*", "p:*", "n"])),
                _ => {
                    path += &self.pick(&[".", ".."]);
                    continue;
                }
            };
            path += &test;
            while depth > 0 && self.0.u32(0..3) == 0 {
                let name = self.pick(ATTRIBUTES);
                let value = self.pick(&["5", "7", "'x'", "'05'", "''"]);
                let predicate = match self.0.u32(0..10) {
                    0 => self.pick(&["1", "2", "last()", "position() > 1"]),
                    1..=2 => format!("@{name} {} {value}", self.pick(COMPARISONS)),
                    3 => format!("{} {} {value}", self.pick(&[".", "text()"]), self.pick(COMPARISONS)),
                    _ => self.condition(depth - 1, &["", "", "", "", ".//", "//"]),
                };
                path += &format!("[{predicate}]");
            }
        }
        path
    }

    /// A word query that nests at most `depth` deep.
    fn query(&mut self, depth: u32) -> String {
        let phrase = format!("\"{}\"", self.joined(1..4, " ", |random| random.pick(WORDS)));
        let word = self.pick(WORDS);
        let field = self.pick(FIELDS);
        match self.0.u32(0..12) {
            0..=3 if depth > 0 => {
                let operator = self.pick(&[" ", " OR "]);
                format!("({})", self.joined(2..4, &operator, |random| random.query(depth - 1)))
            }
            4 if depth > 0 => format!("NOT {}", self.query(depth - 1)),
            5 if depth > 0 => format!("{field}:{}", self.query(depth - 1)),
            6 => format!("{field}={phrase}"),
            7 => format!("{phrase} {} {word}", self.pick(&["NEAR/1", "BEFORE/2", "BEFORE/1.."])),
            8 => phrase,
            _ => word,
        }
    }

    /// A random number of pieces from `make`, with `between` between them.
    fn joined(
        &mut self,
        count: std::ops::Range<u32>,
        between: &str,
        mut make: impl FnMut(&mut Self) -> String,
    ) -> String {
        (0..self.0.u32(count)).map(|_| make(self)).collect::<Vec<_>>().join(between)
    }

    fn pick(&mut self, choices: &[&str]) -> String {
        choices[self.0.usize(..choices.len())].into()
    }
}
