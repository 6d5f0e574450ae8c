//! MCAP. The Python package's tests do the same with bags that `rosbags` writes and reads.

use std::collections::BTreeMap;
use std::io::Cursor;

use mcap::records::{MessageHeader, Metadata};
use mcap::{Attachment, Compression, MessageStream, Summary, WriteOptions};

use super::{SECOND, START, Story, Trial};

fn stamped(nanos: i64) -> Vec<u8> {
    let words = [nanos / SECOND, nanos % SECOND, 2].map(|word| (word as u32).to_le_bytes());
    [b"\0\x01\0\0", words.as_flattened(), b"a\0payload"].concat()
}

/// Ten minutes of messages on that `clock`, each stamped a little before it was logged.
fn bag(compression: Option<Compression>, clock: impl Fn(i64) -> i64) -> Vec<u8> {
    let options =
        WriteOptions::new().profile("ros2").compression(compression).chunk_size(Some(2_000));
    let mut writer = options.create(Cursor::new(Vec::new())).unwrap();
    let definitions = ["std_msgs/Header header\nuint8[7] data", "uint8[21] data"];
    for (id, definition) in (1..).zip(definitions) {
        writer
            .add_schema_with_id(id, &format!("a/msg/M{id}"), "ros2msg", definition.as_bytes())
            .unwrap();
        writer.add_channel_with_id(id, id, &format!("/t{id}"), "cdr", &BTreeMap::new()).unwrap();
    }
    for sequence in 0..600 {
        let at = i64::from(sequence) * SECOND + SECOND / 4;
        let [log_time, publish_time] = [at, at - 1_000].map(|it| clock(it) as u64);
        for (channel_id, stamp) in [(1, clock(at - 50_000_000)), (1, 0), (2, START)] {
            let header = MessageHeader { channel_id, sequence, log_time, publish_time };
            writer.write_to_known_channel(&header, &stamped(stamp)).unwrap();
        }
    }
    let (name, media_type) = ("map".into(), "text/plain".into());
    writer
        .attach(&Attachment { log_time: 0, create_time: 5, name, media_type, data: b"x".into() })
        .unwrap();
    writer.write_metadata(&Metadata { name: "notes".into(), metadata: BTreeMap::new() }).unwrap();
    writer.finish().unwrap();
    writer.into_inner().into_inner()
}

/// Checks that `got` begins as the bag with true times does, and gives its number of messages.
fn right_messages(got: &[u8]) -> usize {
    let expected = bag(None, |at| START + at);
    let pairs = MessageStream::new(got).unwrap().zip(MessageStream::new(&expected).unwrap());
    let check = |(got, expected): (mcap::Message, mcap::Message)| {
        let times = |it: &mcap::Message| {
            let word =
                |at: usize| u64::from(u32::from_le_bytes(it.data[at..at + 4].try_into().unwrap()));
            [it.log_time, it.publish_time, word(4) * SECOND as u64 + word(8)]
        };
        for (got, expected) in times(&got).into_iter().zip(times(&expected)) {
            assert!(got.abs_diff(expected) < 100, "{got} {expected}");
        }
        assert_eq!((&got.channel, got.sequence), (&expected.channel, expected.sequence));
        assert_eq!(got.data[12..], expected.data[12..]);
    };
    pairs.map(|(got, expected)| check((got.unwrap(), expected.unwrap()))).count()
}

#[test]
fn a_bag_gets_true_times_through_a_step_back_and_keeps_all_else() {
    let trial = Trial::new();
    for (compression, name) in
        [(None, ""), (Some(Compression::Zstd), "zstd"), (Some(Compression::Lz4), "lz4")]
    {
        trial.retime(bag(compression, |at| Story::Rover.system(at)), "--node rover").exits(0);
        let output = trial.read("out");
        assert_eq!(right_messages(&output), 1800);
        let summary = Summary::read(&output).unwrap().unwrap();
        assert_eq!(summary.chunk_indexes[0].compression, name);
        assert_eq!(
            *mcap::read::attachment(&output, &summary.attachment_indexes[0]).unwrap().data,
            *b"x"
        );
        assert_eq!(summary.metadata_indexes[0].name, "notes");
        trial.retime(output, "--node rover").exits(2).says("it is retimed already");
    }
}

#[test]
fn a_cut_bag_is_used_up_to_the_cut() {
    let trial = Trial::new();
    for compression in [None, Some(Compression::Zstd)] {
        let whole = bag(compression, |at| START + at);
        for (share, zeros) in [(4, 0), (7, 0), (7, 4096)] {
            let cut = [&whole[..whole.len() * share / 10], &vec![0; zeros]].concat();
            trial.retime(cut, "--node mast").exits(0).says("is used up to there");
            assert!((share * 150..1800).contains(&right_messages(&trial.read("out"))));
        }
        trial.retime(&whole[..60], "--node mast").exits(2).says("it has no whole message");
    }
}

#[test]
fn a_bag_that_the_records_do_not_cover_or_that_is_damaged_is_refused() {
    let trial = Trial::new();
    let late = bag(None, |at| START + at + 100 * SECOND);
    trial.retime(late, "--node mast").exits(2).says("message 1606 was logged outside the records");
    let mut sound = bag(None, |at| START + at);
    trial.retime(&sound, "--node mast --clock raw").exits(2).says("--clock realtime");
    let at = sound.windows(7).position(|it| it == b"payload").unwrap();
    sound[at] ^= 1;
    trial.retime(sound, "--node mast").exits(2).says("it is damaged");
}
