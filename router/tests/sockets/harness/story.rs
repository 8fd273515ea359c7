//! News to publish.

#[derive(Clone)]
pub(crate) struct Story {
    pub guid: String,
    pub title: String,
    pub body: String,
    pub topics: Vec<String>,
    /// More elements for the item, as XML.
    pub extra: String,
}

/// A story with a title and a text of its own.
pub(crate) fn story(guid: impl ToString, topic: &str) -> Story {
    let guid = guid.to_string();
    let (title, body) = (format!("Story {guid}"), format!("The text of story {guid}."));
    Story { guid, title, body, topics: vec![topic.to_owned()], extra: String::new() }
}

impl Story {
    pub(crate) fn saying(self, title: &str, body: &str) -> Self {
        Self { title: title.to_owned(), body: body.to_owned(), ..self }
    }

    pub(crate) fn with(self, extra: impl ToString) -> Self {
        Self { extra: extra.to_string(), ..self }
    }
}

pub(crate) fn rss(source: &str, stories: &[Story]) -> String {
    let item = |Story { guid, title, body, topics, extra }: &Story| {
        let topics: String = topics.iter().map(|topic| format!("<category>{topic}</category>")).collect();
        let (title, body) = (quick_xml::escape::escape(title), quick_xml::escape::escape(body));
        format!(
            "<item><guid>{guid}</guid><title>{title}</title>{topics}<description>{body}</description>{extra}</item>"
        )
    };
    let items: String = stories.iter().map(item).collect();
    format!(
        "<rss version='2.0'><channel><title>{}</title>{items}</channel></rss>",
        quick_xml::escape::escape(source)
    )
}
