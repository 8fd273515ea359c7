//! Taxonomy files, which give each code its path.

use std::collections::BTreeMap;
use std::iter::successors;

use foldhash::HashMap;
use serde::Deserialize;

/// More levels than this mean that `broader` goes round in a circle.
const MAX_LEVELS: usize = 32;

/// The topic path for each code.
#[derive(Debug)]
pub(super) struct Taxonomy(HashMap<String, String>);

/// IPTC's JSON form of a NewsCodes vocabulary.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Scheme {
    concept_set: Vec<Concept>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Concept {
    uri: String,
    qcode: Option<String>,
    #[serde(default)]
    pref_label: BTreeMap<String, String>,
    #[serde(default)]
    broader: Vec<String>,
}

impl Taxonomy {
    /// Reads either IPTC's form or an object from codes to paths.
    pub(super) fn new(json: &[u8], language: Option<&str>) -> Result<Self, String> {
        let json = json.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(json);
        let malformed = |error| {
            format!("{error}; a taxonomy is a JSON object from codes to paths, or IPTC NewsCodes in JSON")
        };
        let keys: HashMap<String, serde::de::IgnoredAny> = serde_json::from_slice(json).map_err(malformed)?;
        if keys.contains_key("conceptSet") {
            Self::from_scheme(&serde_json::from_slice(json).map_err(malformed)?, language)
        } else {
            serde_json::from_slice(json).map(Self).map_err(malformed)
        }
    }

    pub(super) fn path(&self, code: &str) -> Option<&str> {
        self.0.get(code).map(String::as_str)
    }

    fn from_scheme(scheme: &Scheme, language: Option<&str>) -> Result<Self, String> {
        let concepts = &scheme.concept_set;
        if let Some(language) = language
            && concepts.iter().all(|concept| concept.label_in(language).is_none())
        {
            return Err(format!(
                "no concept has a label in the language {language:?}; name one that the file has"
            ));
        }
        let by_code: HashMap<&str, &Concept> =
            concepts.iter().flat_map(|concept| concept.codes().map(move |code| (code, concept))).collect();
        let mut paths = HashMap::default();
        for concept in concepts {
            // The concept, its first broader concept, and so on to the top.
            let lineage =
                successors(Some(concept), |below| by_code.get(below.broader.first()?.as_str()).copied());
            let mut levels: Vec<_> = lineage
                .take(MAX_LEVELS + 1)
                .map(|concept| concept.level_name(language.unwrap_or("en")))
                .collect();
            if levels.len() > MAX_LEVELS {
                return Err(format!(
                    "the broader concepts of {} go round in a circle; break it",
                    concept.uri
                ));
            }
            levels.reverse();
            paths.extend(concept.codes().map(|code| (code.to_owned(), levels.join("/"))));
        }
        Ok(Self(paths))
    }
}

impl Concept {
    /// A concept is known by its URI, and by its short form if it has one.
    fn codes(&self) -> impl Iterator<Item = &str> {
        std::iter::once(self.uri.as_str()).chain(self.qcode.as_deref())
    }

    /// The concept's label in `language`. `en` also finds `en-GB`.
    fn label_in(&self, language: &str) -> Option<&String> {
        let is_wanted = |tag: &str| {
            tag.eq_ignore_ascii_case(language)
                || tag.split_once('-').is_some_and(|(primary, _)| primary.eq_ignore_ascii_case(language))
        };
        self.pref_label.iter().find(|(tag, _)| is_wanted(tag)).map(|(_, label)| label)
    }

    /// The concept's level in a path: its label in `language`, else in English, else any label, else its
    /// code. A slash is replaced, since it would make two levels.
    fn level_name(&self, language: &str) -> String {
        let label =
            self.label_in(language).or_else(|| self.label_in("en")).or(self.pref_label.values().next());
        label.or(self.qcode.as_ref()).unwrap_or(&self.uri).replace('/', "-")
    }
}
