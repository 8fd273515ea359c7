//! The Reuters-21578 newswire.

use std::path::Path;

use anyhow::ensure;

use crate::files;

#[derive(Clone)]
pub(crate) struct Story {
    pub title: String,
    pub body: String,
    /// As the staff of Reuters and Carnegie Group assigned them.
    pub topics: Vec<String>,
}

/// The stories in a folder's `.sgm` files that have a title and a body.
pub(crate) fn load(folder: &Path) -> anyhow::Result<Vec<Story>> {
    let paths = files::list(folder)?;
    let mut stories = Vec::new();
    for path in paths.iter().filter(|path| path.extension().is_some_and(|extension| extension == "sgm")) {
        let sgml: String = files::read(path)?.into_iter().map(char::from).collect();
        stories.extend(sgml.split("</REUTERS>").filter_map(|record| {
            let labels = element(record, "TOPICS").unwrap_or_default();
            let topics = labels.split_inclusive("</D>").filter_map(|label| element(label, "D")).collect();
            Some(Story { title: element(record, "TITLE")?, body: element(record, "BODY")?, topics })
        }));
    }
    ensure!(!stories.is_empty(), "{} holds no Reuters-21578 .sgm files", folder.display());
    Ok(stories)
}

/// The text of the first element with this name, unescaped and with single spaces. `None` if there is no text.
fn element(record: &str, name: &str) -> Option<String> {
    let inside = record.split_once(&format!("<{name}>"))?.1.split_once(&format!("</{name}>"))?.0;
    let text = htmlize::unescape(inside);
    let words: Vec<_> =
        text.split(|c: char| c == ' ' || c.is_control()).filter(|word| !word.is_empty()).collect();
    (!words.is_empty()).then(|| words.join(" "))
}
