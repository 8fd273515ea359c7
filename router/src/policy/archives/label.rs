//! An advertisement as announced descriptors, such as `archive:title,author:/history`: the fields that the items
//! have, and a topic or none.
//!
//! The descriptors of items would not do, since a filter may be anchored on an element that no advertisement names.
//! These have trees of their own, which no subscription joins and retention never withdraws.

use xtreenet_mapper::{Advertisement, Field, Topic};
use xtreenet_topology::CdId;

/// Of one router. The log leaves room for them among its announcements.
pub(crate) const MAX_ARCHIVE_DESCRIPTORS: usize = 1024;
const PREFIX: &str = "archive:";

/// What a descriptor says of its archives, if it is one of theirs.
pub(crate) fn advertisement_of(label: &str) -> Option<Advertisement> {
    let (fields, topic) = label.strip_prefix(PREFIX)?.split_once(':')?;
    let lacking = Field::ALL.into_iter().filter(|field| fields.split(',').all(|name| name != field.name()));
    let advertisement = lacking.fold(Advertisement::default(), |so_far, field| so_far.with_values(field, []));
    Some(Topic::new(topic).into_iter().fold(advertisement, Advertisement::within))
}

pub(super) fn spell(lacking: &[Field], topic: Option<&Topic>) -> String {
    let fields: Vec<_> =
        Field::ALL.into_iter().filter(|field| !lacking.contains(field)).map(Field::name).collect();
    format!("{PREFIX}{}:{}", fields.join(","), topic.map_or("", Topic::as_str))
}

/// The ID of the announced descriptor with this label.
pub(crate) fn family_of(label: &str) -> CdId {
    CdId(xtreenet_mapper::DescriptorId::of(label).get())
}
