//! Records, and the report that is made from them.

use meshtimectl::record;
use meshtimectl::report::{self, Merger, Summary};

use crate::assert_plain;

const FIRST_RELEASE: &str = include_str!("../../../ctl/tests/fixtures/record-0.1.jsonl");
const SECOND_RELEASE: &str = include_str!("../../../ctl/tests/fixtures/record-0.2.jsonl");

pub fn run(input: &[u8]) {
    let mut merger = Merger::default();
    if record::read_full(input, |sample| merger.try_add(sample)).is_err() {
        return;
    }
    let trial = merger.finish();
    let summary = Summary::of(&trial);
    let page = report::page(&trial, &summary).expect("any samples give a page");
    assert!(!page.contains("<img"));
    let mut csv = Vec::new();
    report::write_csv(&trial, &mut csv).expect("any samples give a table");
    assert_plain(String::from_utf8(csv).expect("text"));
    assert_plain(summary);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let neighbor = FIRST_RELEASE.replace("0000000a", "b").replace("pi-3", r"<img>\u001b");
    let synchronized = FIRST_RELEASE.lines().nth(1).expect("four lines");
    let at = |second| synchronized.replace(":101000", &format!(":1{second:02}000")) + "\n";
    let rebooted = FIRST_RELEASE.replace("5f1c9a20", "later").replace("000000aa", "c");
    let texts = [
        FIRST_RELEASE.into(),
        SECOND_RELEASE.into(),
        neighbor + FIRST_RELEASE,
        rebooted + SECOND_RELEASE,
        (0..12).map(at).collect(),
    ];
    let mut seeds = Vec::from(texts.map(String::into_bytes));
    seeds.push(crate::utf16(SECOND_RELEASE));
    seeds.extend(crate::packed(SECOND_RELEASE.as_bytes()));
    seeds
}
