//! Small helpers that know nothing of the rest of the router.

pub(crate) mod blocking;
pub(crate) mod content_type;
pub(crate) mod gzip;
pub(crate) mod net;
pub(crate) mod text_file;
