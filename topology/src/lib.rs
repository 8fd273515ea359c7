//! The overlay protocol as a state machine. No I/O and no XML.
