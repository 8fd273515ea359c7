//! The labels under which archives are announced. `archive:title,author:/history` stands for archives whose items have
//! a title and an author but no other field, and lie within the topic `/history`. The topic may be empty.
//!
//! Announcing the descriptors of an archive's items would not do: a filter may be anchored on an element that the
//! configuration does not name. So the labels are descriptors with trees of their own, and an asking edge tests its
//! filter against each label. No subscription joins those trees, and retention never withdraws them.

use xtreenet_mapper::{Advertisement, Field, Topic};
use xtreenet_topology::CdId;

/// The most labels of one router's archives. The log leaves room for them among its announcements.
pub(crate) const MAX_ARCHIVE_DESCRIPTORS: usize = 1024;
const PREFIX: &str = "archive:";

/// What a label says of its archives. `None` if it is not an archive's label.
pub(crate) fn advertisement_of(label: &str) -> Option<Advertisement> {
    let (fields, topic) = label.strip_prefix(PREFIX)?.split_once(':')?;
    let mut advertisement = Advertisement::default();
    for field in Field::ALL {
        // A field that the items lack is one with no possible value.
        if fields.split(',').all(|name| name != field.name()) {
            advertisement = advertisement.with_values(field, []);
        }
    }
    if let Some(topic) = Topic::new(topic) {
        advertisement = advertisement.within(topic);
    }
    Some(advertisement)
}

/// The label of an archive whose items lack some fields, and lie within `topic`.
pub(super) fn label_of(lacking: &[Field], topic: Option<&Topic>) -> String {
    let fields: Vec<_> =
        Field::ALL.into_iter().filter(|field| !lacking.contains(field)).map(Field::name).collect();
    format!("{PREFIX}{}:{}", fields.join(","), topic.map_or("", Topic::as_str))
}

/// The ID of the announced descriptor with this label.
pub(crate) fn family_of(label: &str) -> CdId {
    CdId(xtreenet_mapper::DescriptorId::of(label).get())
}
