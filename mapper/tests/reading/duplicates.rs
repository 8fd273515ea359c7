//! One story through many feeds.

use xtreenet_mapper::{Item, Reader, Sketch};

use crate::{hex, only_item, read_item, rss, source_hint};

const DIVIDEND: &str = "The board has declared a quarterly dividend of 20 cents a share, unchanged from the previous \
    quarter. It is payable on April 15 to all holders of record at the close of business on March 31.";

fn from(name: &str, document: &str) -> Item {
    only_item(Reader::default().read(document.as_bytes(), &source_hint(name)).unwrap())
}

fn story(title: &str, text: &str) -> Item {
    read_item(rss(&[&format!("<title>{title}</title><description>{text}</description>")]))
}

/// Words from a small vocabulary, so that unrelated texts share words as real ones do.
fn prose(seed: u64, words: usize) -> Vec<String> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..words).map(|_| (0..2).map(|_| random.lowercase()).collect()).collect()
}

/// As a router decides it: by look-up, then by comparison.
fn are_near(a: &Item, b: &Item) -> bool {
    let a = a.sketch().unwrap();
    let b = b.sketch().unwrap();
    a.bands().any(|band| b.bands().any(|other| other == band)) && a.resembles(&b)
}

/// Routers keep these for days, across upgrades.
#[test]
fn fingerprints_never_change() {
    let notice = story("Alder Mills sets dividend", DIVIDEND);
    let sketch = notice.sketch().unwrap();
    let pinned = [
        hex(&notice.fingerprint().exact()),
        hex(&read_item("<a/>").fingerprint().exact()),
        hex(&blake3::hash(&sketch.to_bytes()).as_bytes()[..16]),
        format!("{:016x}", sketch.bands().fold(0, |all, band| all ^ band)),
    ];
    assert_eq!(
        pinned,
        [
            "903c53f7ef05310087f02569fbc73ab4",
            "5207acc0f00ade30e5c7216f50d27179",
            "02504013f89f41c881ec25783f43ad65",
            "ef837ab55a64353a"
        ]
    );
    assert_eq!(Sketch::from_bytes(&sketch.to_bytes()), Some(sketch.clone()));
    assert_eq!(Sketch::from_bytes(&sketch.to_bytes()[..100]), None);
}

#[test]
fn an_exact_duplicate_has_the_same_words() {
    let original = "<guid>1</guid><title>Oil rises</title><description>Up again.</description>";
    let linked = "<title>Oil rises</title><link>https://a.example/1</link>";
    for (first, second, is_duplicate) in [
        (original, "<title>OIL RISES</title><content:encoded>&lt;p&gt;Up, again</content:encoded>", true),
        (original, "<title>Oil rises</title><description>Up once again.</description>", false),
        (original, "<title>Oil</title><description>rises Up again.</description>", false),
        (linked, linked, true),
        (linked, "<title>Oil rises</title><link>https://a.example/2</link>", false),
        ("<title>Oil rises</title>", "<title>Oil rises</title>", false),
    ] {
        let a = from("wire", &rss(&[first]));
        let b = from("herald", &rss(&[second]));
        assert_eq!(a.fingerprint() == b.fingerprint(), is_duplicate, "{second}");
    }
    assert_eq!(from("wire", "<a n='1'/>").fingerprint(), from("herald", "<a n='1'/>").fingerprint());
    assert_ne!(from("wire", "<a n='1'/>").fingerprint(), from("herald", "<a n='2'/>").fingerprint());
}

#[test]
fn a_light_rewrite_is_near_and_a_follow_up_is_not() {
    for seed in 0..50 {
        let words = prose(seed, 150);
        let original = story("Oil rises", &words.join(" "));
        let mut rewrite = words[..135].to_vec();
        for word in rewrite.iter_mut().step_by(40) {
            word.push_str("changed");
        }
        assert!(are_near(
            &original,
            &story("Dearer crude", &format!("(Agencies) {} More soon.", rewrite.join(" ")))
        ));
        let follow_up = [prose(seed + 100, 90), words[..60].to_vec()].concat();
        assert!(!are_near(&original, &story("Oil rises", &follow_up.join(" "))));
    }
}

#[test]
fn notices_from_one_template_stay_apart() {
    let alder = story("Alder Mills sets dividend", DIVIDEND);
    assert!(!are_near(&alder, &story("Birch Freight sets dividend", DIVIDEND)));
    assert!(!are_near(&alder, &story("Alder Mills sets dividend", &DIVIDEND.replace("20", "25"))));
    assert!(!are_near(&alder, &story("Alder Mills sets dividend", &DIVIDEND.replace("April", "May"))));
    assert!(are_near(&alder, &story("Update: Alder Mills sets dividend", &format!("(Agencies) {DIVIDEND}"))));
    assert_eq!(story(DIVIDEND, "Too short to judge.").sketch(), None);
}

#[test]
fn a_figure_in_the_title_tells_long_texts_apart() {
    let notes = prose(1, 300).join(" ");
    assert!(!are_near(&story("Episode 74", &notes), &story("Episode 75", &notes)));
    assert!(are_near(&story("Episode 74", &notes), &story("Update 2: episode 74", &notes)));
}
