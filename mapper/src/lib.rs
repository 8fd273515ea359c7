//! Reads XML into items, matches filters, and maps both to content descriptors. No I/O.
