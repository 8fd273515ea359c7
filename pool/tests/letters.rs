//! Members of different versions have to understand each other. Whole pools are tested by the simulator.
//!
//! `letters.hex` is a conversation in the first form of the messages. A home sends its layout, its filters and an item,
//! and a member answers each.

use bytes::Bytes;
use xtreenet_pool::{Action, Entry, Member, Pool, Settings};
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

fn conversation() -> Vec<[Bytes; 2]> {
    let letters = include_str!("letters.hex").lines().map(|line| hex::decode(line).unwrap().into());
    letters.collect::<Vec<Bytes>>().as_chunks().0.to_vec()
}

fn start(name: &str) -> Pool {
    let member = |name: &str| Member::new(name.parse().unwrap(), Epoch(1));
    let mut pool = Pool::new(member(name), Settings::default(), 0, Time(0));
    pool.set_members(["home", "member"].map(member), Time(0));
    pool
}

fn sent(pool: &mut Pool) -> Vec<Bytes> {
    let actions = std::iter::from_fn(|| pool.poll(NOW));
    actions
        .filter_map(|action| if let Action::Send(_, letter) = action { Some(letter) } else { None })
        .collect()
}

fn answers(member: &mut Pool, letter: Bytes) -> Vec<Bytes> {
    member.receive(&"home".parse().unwrap(), letter, NOW);
    sent(member)
}

#[test]
fn a_member_answers_a_home_of_the_first_version_as_that_expects() {
    let mut member = start("member");
    for [letter, answer] in conversation() {
        assert_eq!(answers(&mut member, letter), [answer]);
    }
    assert_eq!((member.load().filters, member.load().documents), (5, 1));
}

#[test]
fn states_and_filters_have_the_keys_and_owners_that_they_always_had() {
    let mut home = start("home");
    home.stored(FILTERS.len() as u64);
    sent(&mut home);
    let entry = |(spec, serial)| Entry::new(serial, &serde_json::from_str(spec).unwrap()).unwrap();
    home.supply(&FILTERS.into_iter().zip(1..).map(entry).collect::<Vec<_>>());
    assert_eq!(sent(&mut home), conversation()[1][..1]);
}

#[test]
fn a_damaged_letter_brings_no_member_down() {
    let conversation = conversation();
    for (damaged, [letter, _]) in conversation.iter().enumerate() {
        for (place, mask) in (0..letter.len()).flat_map(|place| [(place, 0x01), (place, 0x88)]) {
            let mut member = start("member");
            for (number, [letter, _]) in conversation.iter().enumerate() {
                let mut letter = letter.to_vec();
                if number == damaged {
                    letter[place] ^= mask;
                }
                answers(&mut member, letter.into());
            }
            member.set_members([], NOW);
            assert_eq!((member.load().states, member.load().filters), (0, 0), "{damaged}, {place}");
        }
    }
}
