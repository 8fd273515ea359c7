//! Members of different versions have to understand each other. Whole pools are tested by the simulator.
//!
//! `first_version.hex` is a conversation in the first form of the messages, one message to a line. A home sends its
//! layout, its filters and an item, and a member answers each.

use bytes::Bytes;
use xtreenet_pool::{Action, Member, Pool, PreparedFilter, Settings};
use xtreenet_topology::{Epoch, Time};

const NOW: Time = Time(1000);
const FILTERS: [&str; 7] = [
    r#"{"xpath":"/order/part[@size=5]"}"#,
    r#"{"xpath":"//part[.='Bolt']"}"#,
    r#"{"xpath":"/*/part[.='Nut']"}"#,
    r#"{"text":"bolt"}"#,
    r#"{"topic":"orders"}"#,
    r#"{"xpath":"/order/*"}"#,
    r#"{"xpath":"//part"}"#,
];

/// A message from the home, and the member's answer.
struct Exchange {
    message: Bytes,
    answer: Bytes,
}

fn conversation() -> Vec<Exchange> {
    let lines: Vec<Bytes> =
        include_str!("first_version.hex").lines().map(|line| hex::decode(line).unwrap().into()).collect();
    lines.chunks(2).map(|pair| Exchange { message: pair[0].clone(), answer: pair[1].clone() }).collect()
}

fn start(name: &str) -> Pool {
    let member = |name: &str| Member::new(name.parse().unwrap(), Epoch(1));
    let mut pool = Pool::new(member(name), Settings::default(), 0, Time(0));
    pool.set_members(["home", "member"].map(member), Time(0));
    pool
}

/// Polls until there is nothing to do, and returns the messages that were sent.
fn poll_all(pool: &mut Pool) -> Vec<Bytes> {
    let mut sent = Vec::new();
    while let Some(action) = pool.poll(NOW) {
        if let Action::Send(_, message) = action {
            sent.push(message);
        }
    }
    sent
}

/// Hands the member a message from the home, and returns its answers.
fn deliver(member: &mut Pool, message: Bytes) -> Vec<Bytes> {
    member.receive(&"home".parse().unwrap(), message, NOW);
    poll_all(member)
}

#[test]
fn a_member_answers_a_home_of_the_first_version_as_that_expects() {
    let mut member = start("member");
    for Exchange { message, answer } in conversation() {
        assert_eq!(deliver(&mut member, message), [answer]);
    }
    assert_eq!((member.load().filters, member.load().documents), (5, 1));
}

#[test]
fn states_and_filters_have_the_keys_and_owners_that_they_always_had() {
    let mut home = start("home");
    home.set_last_stored(FILTERS.len() as u64);
    // This sends the layout.
    poll_all(&mut home);

    let prepare = |(spec, id)| PreparedFilter::new(id, &serde_json::from_str(spec).unwrap()).unwrap();
    home.supply_page(&FILTERS.into_iter().zip(1..).map(prepare).collect::<Vec<_>>());
    let change_with_filters = conversation().remove(1).message;
    assert_eq!(poll_all(&mut home), [change_with_filters]);
}

#[test]
fn a_damaged_message_brings_no_member_down() {
    let messages: Vec<Bytes> = conversation().into_iter().map(|exchange| exchange.message).collect();
    for (damaged, original) in messages.iter().enumerate() {
        for (offset, mask) in (0..original.len()).flat_map(|offset| [(offset, 0x01), (offset, 0x88)]) {
            let mut member = start("member");
            for (number, message) in messages.iter().enumerate() {
                let mut message = message.to_vec();
                if number == damaged {
                    message[offset] ^= mask;
                }
                deliver(&mut member, message.into());
            }
            // Whatever the damaged message has left behind goes with its home.
            member.set_members([], NOW);
            assert_eq!((member.load().states, member.load().filters), (0, 0), "{damaged}, {offset}");
        }
    }
}
