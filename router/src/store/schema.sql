-- Format 1 of the store. `mod.rs` has a map of the tables, and says which are written behind which.
--
-- Times are milliseconds on the router's own clock. A `serial` is a subscription's ID.
-- SQLite stores the text of each CREATE statement, with the comments inside it, so that text never changes.

-- One row. Its last four columns are the watermarks of the write-behind tables.
CREATE TABLE router (
    id TEXT,
    secret BLOB NOT NULL,                -- keys protected items' IDs, subscription IDs and cursors
    clock INTEGER NOT NULL DEFAULT 0,
    clock_offset INTEGER NOT NULL DEFAULT 0,
    last_seq INTEGER NOT NULL DEFAULT 0,
    last_serial INTEGER NOT NULL DEFAULT 0,
    last_delivery INTEGER NOT NULL DEFAULT 0,
    keyed_ids INTEGER NOT NULL DEFAULT 0,      -- keys has the IDs up to this row,
    keyed_deliveries INTEGER NOT NULL DEFAULT 0,  -- and the fingerprints up to this delivery
    families_upto INTEGER NOT NULL DEFAULT 0,  -- families.newest_* reflect the log up to here
    postings_upto INTEGER NOT NULL DEFAULT 0   -- postings and tallies reflect the deliveries up to here
) STRICT;

-- One row for each run. A run logged the items above its after_seq, up to the next run's after_seq.
CREATE TABLE epochs (n INTEGER PRIMARY KEY, epoch INTEGER NOT NULL, after_seq INTEGER NOT NULL) STRICT;

-- Where other routers were last known to listen, if this one chooses its own links.
CREATE TABLE addresses (address TEXT PRIMARY KEY) STRICT, WITHOUT ROWID;

-- Content. An item is stored once for the log and all deliveries, and an envelope once for all its items.
CREATE TABLE envelopes (n INTEGER PRIMARY KEY AUTOINCREMENT, hash BLOB NOT NULL UNIQUE, bytes BLOB NOT NULL) STRICT;
CREATE TABLE items (n INTEGER PRIMARY KEY AUTOINCREMENT, envelope INTEGER, body BLOB NOT NULL) STRICT;
CREATE INDEX items_by_envelope ON items (envelope) WHERE envelope IS NOT NULL;

-- Every item ID seen lately. It outlives the item, so that a feed's old items do not come back as new.
CREATE TABLE ids (
    n INTEGER PRIMARY KEY AUTOINCREMENT,
    id BLOB NOT NULL,
    item INTEGER NOT NULL,
    published INTEGER NOT NULL,          -- whether it has been in this router's log
    deliveries INTEGER NOT NULL,         -- how many it has had, including those that retention took
    offered INTEGER NOT NULL,            -- the highest serial number of a subscription in any of them
    seen INTEGER NOT NULL
) STRICT;

-- Finds a row of ids by its ID, or of deliveries by its fingerprint and source. It is written behind those tables.
CREATE TABLE keys (hash INTEGER, source INTEGER, row INTEGER, PRIMARY KEY (hash, source, row)) STRICT, WITHOUT ROWID;

-- The producer's edge: what was published here, in order.
CREATE TABLE log (seq INTEGER PRIMARY KEY, item INTEGER NOT NULL, accepted INTEGER NOT NULL, dated INTEGER) STRICT;
CREATE INDEX log_by_item ON log (item);
-- One row for each document that added items. families is a list of 8-byte IDs, big-endian.
CREATE TABLE batches (last_seq INTEGER PRIMARY KEY, accepted INTEGER NOT NULL, families BLOB NOT NULL) STRICT;
CREATE INDEX batches_by_time ON batches (accepted);
-- The descriptors that are announced for the log, with their extents. newest_* are written behind batches.
CREATE TABLE families (
    id INTEGER PRIMARY KEY,
    label TEXT NOT NULL,
    newest_seq INTEGER NOT NULL DEFAULT 0,
    newest_accepted INTEGER NOT NULL DEFAULT 0,
    trimmed_seq INTEGER NOT NULL DEFAULT 0,
    trimmed_accepted INTEGER NOT NULL DEFAULT 0
) STRICT;

-- The consumer's edge.
CREATE TABLE subscriptions (
    serial INTEGER PRIMARY KEY,
    owner TEXT,
    spec TEXT NOT NULL,                  -- the filter and options, as JSON
    plan BLOB NOT NULL,                  -- its descriptors and term weights, as chosen when it was made
    created INTEGER NOT NULL,
    since INTEGER NOT NULL,
    last_read INTEGER NOT NULL,
    url_token INTEGER NOT NULL DEFAULT 1,  -- the token's generation, negative while it is revoked
    transient INTEGER NOT NULL
) STRICT;

-- How far this edge has read in each origin's log, for each family.
CREATE TABLE cursors (
    origin TEXT NOT NULL,
    family INTEGER NOT NULL,
    epoch INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    covers INTEGER NOT NULL,
    PRIMARY KEY (origin, family)
) STRICT, WITHOUT ROWID;

-- One row for each view of an item that matched anything, or for a gap, however many subscriptions it concerns.
CREATE TABLE deliveries (
    n INTEGER PRIMARY KEY,
    at INTEGER NOT NULL,
    item INTEGER,
    gap TEXT,
    source TEXT NOT NULL,
    fingerprint BLOB,
    sketch BLOB,
    outcomes BLOB NOT NULL               -- what became of it at each subscription
) STRICT;
CREATE INDEX deliveries_by_item ON deliveries (item);

-- Finds the deliveries whose sketches share a band with a new item's: the candidates for near duplicates.
CREATE TABLE bands (band INTEGER, delivery INTEGER, PRIMARY KEY (band, delivery)) STRICT, WITHOUT ROWID;
-- Pairs of deliveries: some subscription dropped the duplicate because it had the original.
CREATE TABLE echoes (original INTEGER, duplicate INTEGER, PRIMARY KEY (original, duplicate)) STRICT, WITHOUT ROWID;

-- Each subscription's delivery numbers, many to a row, and its count of each outcome. Both are written behind deliveries.
CREATE TABLE postings (serial INTEGER, last INTEGER, numbers BLOB NOT NULL, PRIMARY KEY (serial, last)) STRICT, WITHOUT ROWID;
CREATE TABLE tallies (
    serial INTEGER PRIMARY KEY,
    delivered INTEGER NOT NULL,
    duplicates INTEGER NOT NULL,
    near_duplicates INTEGER NOT NULL,
    outranked INTEGER NOT NULL,
    over_budget INTEGER NOT NULL,
    gaps INTEGER NOT NULL,
    lost INTEGER NOT NULL DEFAULT 0      -- its newest delivery that retention has taken
) STRICT;

-- The scores delivered within a top-K subscription's window. NaN is NULL.
CREATE TABLE ranks (serial INTEGER NOT NULL, at INTEGER NOT NULL, score REAL) STRICT;
CREATE INDEX ranks_by_score ON ranks (serial, score);
CREATE INDEX ranks_by_time ON ranks (serial, at);

-- Webhooks, and with a topic, WebSub subscribers.
CREATE TABLE pushes (
    n INTEGER PRIMARY KEY AUTOINCREMENT,
    serial INTEGER NOT NULL,
    callback TEXT NOT NULL,
    secret TEXT,
    whole INTEGER NOT NULL,
    after INTEGER NOT NULL,              -- the last delivery that the callback has taken
    topic TEXT,
    hub TEXT,
    bearer BLOB,                         -- the digest of the token that it lasts as long as
    expires INTEGER,
    state INTEGER NOT NULL DEFAULT 0,    -- active, retrying, paused, ended
    error TEXT,
    since INTEGER NOT NULL DEFAULT 0,    -- when it came into that state
    sent INTEGER NOT NULL DEFAULT 0,
    last_sent INTEGER
) STRICT;
CREATE INDEX pushes_by_serial ON pushes (serial);

-- Polled feeds: validators, hub, counts and last error, as JSON.
CREATE TABLE sources (key TEXT PRIMARY KEY, memory TEXT NOT NULL) STRICT;
