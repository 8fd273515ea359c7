//! Starts routers on loopback, and talks to them as a client does.

mod client;
mod mock;
mod router;
mod story;

use std::process::Command;
use std::time::{Duration, Instant};

pub(crate) use self::client::{Client, found, guids, text};
pub(crate) use self::mock::{Answer, Heard, Mock};
pub(crate) use self::router::{Router, chain, chain_with, free_port, settle};
pub(crate) use self::story::{Story, rss, story};

/// Only a failing test waits this long, so it can be generous to a busy machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let give_up = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < give_up, "it never came about that {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

pub(crate) fn xtreenet() -> Command {
    Command::new(env!("CARGO_BIN_EXE_xtreenet"))
}

/// The exit code, standard output and standard error.
pub(crate) fn run(command: &mut Command) -> (i32, String, String) {
    let output = command.output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (output.status.code().unwrap(), out, err)
}

/// Runs a command that must fail, and returns the one line that it says.
#[track_caller]
pub(crate) fn one_line_failure(command: &mut Command) -> String {
    let (code, _, said) = run(command);
    assert!(code != 0 && said.lines().count() == 1, "{code}: {said}");
    said
}
