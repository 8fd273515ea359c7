//! A coarse test of where a filter may match, by which a pool divides filters among its members.
//!
//! A filter is reduced to its [`RequiredPath`]: one path that every match has, and perhaps one value. An item
//! is reduced to its [`Outline`]: its distinct paths of element names, and a Bloom filter of its values. The
//! pool builds FoXtrot's distributed NFA from the required paths, and runs it on the outline.
//!
//! **If a filter matches an item, then the filter's required path can be followed through the item's outline,
//! or is one of the item's [word and topic labels](crate::Item::word_and_topic_labels); and the outline may
//! have the path's value.** The converse does not hold, so the whole filter is checked afterwards.
//!
//! Names and values are hashed the same way on every router, and the hashes are part of the pool's wire
//! format. A collision only lets a path be followed in vain.
//!
//! # Example
//!
//! The filter `/news[date]//story[@lang='en']/title` has several paths. The one with the most names is
//! chosen: `child news, descendant story, child title`. Its value is `en`, of the attribute `lang`.
//!
//! The item `<news><story lang="en"><title/></story><story><title/></story></news>` has five elements, but
//! only three distinct paths. The required path leads through the sets {`/news`}, {`/news/story`} and
//! {`/news/story/title`}, and the value is there. So the filter must be checked. It then fails, for lack of a
//! `date`.

mod label;
mod required_path;
mod summary;

pub use label::{StepLabel, ValueBit};
pub use required_path::RequiredPath;
pub use summary::{Outline, PathSetId};

#[cfg(test)]
mod tests {
    use super::label::NameHash;
    use super::*;
    use crate::filter::pattern::StepAxis::{Child, Descendant};
    use crate::{Filter, FilterSpec, Hints, Reader};

    #[test]
    fn the_path_of_the_example_can_be_followed_though_its_filter_does_not_match() {
        let xpath = Some("/news[date]//story[@lang='en']/title".into());
        let filter = Filter::compile(&FilterSpec { xpath, ..FilterSpec::default() }).unwrap();
        let path = filter.required_path();
        let steps = [(Child, "news"), (Descendant, "story"), (Child, "title")];
        assert_eq!(path.steps, steps.map(|(axis, name)| StepLabel::element(axis, NameHash::of(name))));
        assert_eq!(path.value, Some(ValueBit::of_text("lang", "en")));

        let document = br#"<news><story lang="en"><title/></story><story><title/></story></news>"#;
        let item = Reader::default().read(document, &Hints::default()).unwrap().items.remove(0);
        let mut outline = Outline::new(&item);
        let mut set = PathSetId::ROOT;
        for step in path.steps {
            set = outline.successors(set).unwrap().iter().find(|(label, _)| *label == step).unwrap().1;
        }
        assert!(outline.may_have(path.value.unwrap()));
        assert_eq!(filter.matches(&item), Ok(false));
    }
}
