//! The `xtreenet` binary, on real sockets and real files.

mod harness;

mod access;
mod archives;
mod certificates;
mod clients;
mod commands;
mod duplicates;
mod faults;
mod feed;
mod formats;
mod joining;
mod limits;
mod manual;
mod mistakes;
mod monitoring;
mod moves;
mod openapi;
mod pools;
mod precision;
mod queries;
mod query_properties;
mod reading;
mod retention;
mod routing;
mod sources;
mod subscribing;
mod tls;
mod webhooks;
mod websub;
