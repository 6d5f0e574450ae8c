//! CSV as people save it.

use super::Trial;
use crate::{gzip, run};

/// What the mast's stamp of 2027-01-15T08:01:02.5Z gains, with a comma as the delimiter.
const GAINED: &str = ",1800000062500000000,";

/// The output with each pair of added cells replaced by `+`, if the time is right.
fn marked(trial: &Trial) -> Vec<u8> {
    let (output, mut marked) = (trial.read("out"), Vec::new());
    let mut rest = &output[..];
    while let Some((&byte, after)) = rest.split_first() {
        let with = |text: &str| text.replace(',', &char::from(byte).to_string());
        let names = rest.strip_prefix(with(",aligned_utc_ns,aligned_bound_ns").as_bytes());
        let time = rest.strip_prefix(with(GAINED).as_bytes()).filter(|_| b",;\t|".contains(&byte));
        let bound = time.map(|it| &it[it.iter().take_while(|it| it.is_ascii_digit()).count()..]);
        marked.push(if names.or(bound).is_some() { b'+' } else { byte });
        rest = names.or(bound).unwrap_or(after);
    }
    marked
}

#[test]
fn a_table_as_people_save_it_gains_the_same_cells_and_keeps_every_other_byte() {
    let trial = Trial::new();
    let tables: [&[u8]; 14] = [
        b"n,time+\n1,1800000062.5+\n",
        b"\xef\xbb\xbf\"Time (ms)\",\"note\"+\r\n\"1,800,000,062,500\",\"a \"\"b\"\",\r\nc\"+\r\n",
        b"sep=;\nZeit;timestamp;Wert+\n1;1800000062,5;2,5+\n",
        b"Trial 3,,\nExported,2027-01-16 10:00:00,\n\nid,stamp,\xb5V+\n007,1800000062500000,5\" disk+\n\n",
        b"#timestamp [ns]\tx+\r1800000062500000000\t=1-1+\r# a comment\r1800000062500000000\t+",
        b"date|x+\n2027-01-15T09:01:02.500+01:00|1+\n",
        b"datetime,x+\n15.01.2027 08:01:02.5,1+\n",
        b"datetime,x+\n1/15/2027 8:01:02.5 AM,1+\n",
        b"monotonic_raw_ns,level+\n 92500000000 , 3+\n",
        b"rawTime,level+\n92.5,3+,\n",
        b"time_s+\n1.8000000625e9+\n",
        b"1800000062.5+\n1800000062.5+\n",
        b"time,x+\n1800000062.5,1+\ntime,x+\n1800000062.5,2+\n",
        b"time,1,2+\n=\"1800000062500000000\",1,2+\n",
    ];
    for expected in tables {
        let text = expected.escape_ascii().to_string();
        let is_mark = |at: usize| expected[at] == b'+' && !expected[at..].starts_with(b"+01:00");
        let input =
            Vec::from_iter((0..expected.len()).filter(|&it| !is_mark(it)).map(|it| expected[it]));
        for input in [gzip(&input), input] {
            let outcome = trial.retime(input, "--node mast");
            assert_eq!(outcome.code, 0, "{text} {outcome:#?}");
            assert_eq!(marked(&trial).escape_ascii().to_string(), text);
        }
    }
    let wide = "\u{feff}time,µ\r\n1800000062.5,é\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    trial.retime(Vec::from_iter(wide), "--node mast").exits(0);
    assert_eq!(marked(&trial), "\u{feff}time,µ+\r\n1800000062.5,é+\r\n".as_bytes());
}

#[test]
fn a_row_without_a_stamp_gains_empty_cells_under_the_new_names() {
    let trial = Trial::new();
    let input =
        "time,a,b\ns,V,V\n1800000062.5,1\n1800000062.5,1,2\nNA,1,2\n1800000062.5,,\nTotal,2,4\n";
    trial.retime(input, "--node mast").exits(1).says("no time for 1 stamp, from line 7 on");
    let expected = "time,a,b+\ns,V,V,,\n1800000062.5,1,+\n1800000062.5,1,2+\nNA,1,2,,\n1800000062.5,,+\nTotal,2,4,,\n";
    assert_eq!(String::from_utf8(marked(&trial)).unwrap(), expected);
}

#[test]
fn a_wrong_clock_unit_node_or_column_is_named_and_nothing_is_written() {
    let trial = Trial::new();
    for (input, options, words) in [
        (
            "t\n1800000062.5\n",
            "--node mast --clock raw",
            "they fit another clock: --clock realtime",
        ),
        ("t\n92.5\n", "--node mast --clock realtime", "--clock raw or --clock monotonic"),
        ("t\n1800000062.5\n", "--node mast --unit ms", "they fit as numbers (--unit s)"),
        ("t_us\n1800000062.5\n", "--node mast", "they fit as numbers (--unit s)"),
        ("t\n2027-01-15 10:01:02\n", "--node mast", "they fit as dates (--utc-offset +02:00)"),
        ("raw_s\n5100.5\n", "--node mast", "the records of another node: 00000002 (rover)"),
        ("t\n1700000000\n", "--node mast --unit s", "give the records of that time and node"),
        ("t\n1800000062.5\n", "--node most", "the records hold no node \"most\""),
        ("t\n1800000062.5\n", "", "nothing says which node"),
        ("t\n1800000062.5\n", "--node mast --boot cc", "hold no boot \"cc\""),
        ("t,x\n1800000062.5,1\n", "--node mast --column y", "its columns are \"t\", \"x\""),
        ("raw_ns,system_ns\n1,2\n", "--node mast", "give --column with one of \"raw_ns\""),
        ("t,x\n1800000062.5,a\n", "--node mast --column x", "has no stamps, but \"a\""),
        ("1,1800000062.5\n", "--node mast", "it has no header"),
        ("t\n1.80000E+18\n", "--node mast", "have lost their last digits"),
        ("t,x\n1800000062.5,1\n1800000062.5,2,5\n", "--node mast", "line 3 has 3 cells"),
        (
            "t,x\n1800000062.5,1\n1800000062.5,\"2\n",
            "--node mast",
            "line 3: a quote is never closed",
        ),
        ("t,aligned_utc_ns\n1,2\n", "--node mast", "has a column aligned_utc_ns already"),
        ("", "--node mast", "it is empty"),
        ("SQLite format 3\0", "--node mast", "neither text nor MCAP"),
    ] {
        trial.retime(input, options).exits(2).says(words);
    }
    assert_eq!(trial.0.path().read_dir().unwrap().count(), 2);
}

#[test]
fn only_an_earlier_result_is_replaced() {
    let trial = Trial::new();
    trial.write("mast.csv", "t\n1800000062.5\n");
    trial.write("notes.txt", "notes");
    std::os::unix::fs::symlink("mast.csv", trial.path("link.csv")).unwrap();
    let to =
        |output| run(trial.0.path(), ["retime", "mast.csv", "--records", "records", "-o", output]);
    to("out").exits(0).says("00000001 (mast)");
    to("out").exits(0);
    for input in ["mast.csv", "link.csv", "records/buoy.jsonl"] {
        to(input).exits(2).says("inputs are never changed");
    }
    to("notes.txt").exits(2).says("is not a file that retime wrote");
    assert_eq!(trial.read("notes.txt"), b"notes");
}
