//! The namespaces that well-known prefixes stand for.

/// The namespace that the prefix `xml` always has.
pub(crate) const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";
/// The namespace of RDF's own elements and attributes, which RSS 1.0 uses.
pub(crate) const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";

/// Prefixes that feeds conventionally use, each with its namespace.
const USUAL_PREFIXES: [(&str, &str); 17] = [
    ("admin", "http://webns.net/mvcb/"),
    ("atom", "http://www.w3.org/2005/Atom"),
    ("content", "http://purl.org/rss/1.0/modules/content/"),
    ("dc", "http://purl.org/dc/elements/1.1/"),
    ("dcterms", "http://purl.org/dc/terms/"),
    ("feedburner", "http://rssnamespace.org/feedburner/ext/1.0"),
    ("geo", "http://www.w3.org/2003/01/geo/wgs84_pos#"),
    ("georss", "http://www.georss.org/georss"),
    ("gml", "http://www.opengis.net/gml"),
    ("itunes", "http://www.itunes.com/dtds/podcast-1.0.dtd"),
    ("media", "http://search.yahoo.com/mrss/"),
    ("rdf", RDF),
    ("slash", "http://purl.org/rss/1.0/modules/slash/"),
    ("sy", "http://purl.org/rss/1.0/modules/syndication/"),
    ("thr", "http://purl.org/syndication/thread/1.0"),
    ("wfw", "http://wellformedweb.org/CommentAPI/"),
    ("xhtml", "http://www.w3.org/1999/xhtml"),
];

/// What a feed means by a prefix that it forgets to declare.
pub(crate) fn usual_namespace(prefix: &str) -> Option<&'static str> {
    USUAL_PREFIXES.iter().find(|(usual, _)| *usual == prefix).map(|&(_, namespace)| namespace)
}

/// What an XPath means by a prefix that is not bound for it.
pub(crate) fn built_in_namespace(prefix: &str) -> Option<&'static str> {
    match prefix {
        "atom" | "content" | "dc" | "georss" | "itunes" | "media" | "rdf" | "xhtml" => {
            usual_namespace(prefix)
        }
        "hl7" => Some("urn:hl7-org:v3"),
        "xml" => Some(XML_NAMESPACE),
        _ => None,
    }
}
