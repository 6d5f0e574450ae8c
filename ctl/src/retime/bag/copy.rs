//! Copying one MCAP file, with new times.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};
use mcap::records::{Channel, MessageHeader, Record};
use mcap::{Attachment, WriteOptions, Writer};
use meshtime_protocol::{Span, UtcTime};
use meshtime_retime::{Sequence, Unaligned};

use super::headers::Shape;
use super::reader::{self, MOST_BYTES, Next, Start, ZSTD_MAGIC};
use super::summary::{self, Times};
use super::{LIBRARY, stamp};
use crate::output::{self, count};
use crate::retime::{Source, Tally};

/// Carries the order of the stamps, and the counts, from one file of a bag to the next.
pub struct Copier<'a> {
    source: &'a Source<'a>,
    sequence: Sequence<'a>,
    pub tally: Tally,
    /// Of each file so far that has messages.
    pub times: Vec<Times>,
    messages: u64,
    /// For each topic, how many stamps in its messages stay as they were, and why.
    kept: BTreeMap<(String, &'static str), u64>,
}

/// What is known of the file that is being copied.
struct Open {
    writer: Writer<BufWriter<File>>,
    /// By schema; none where the definition cannot be read.
    shapes: BTreeMap<u16, Option<Shape>>,
    channels: BTreeMap<u16, Channel>,
    times: Option<Times>,
    /// Room for a message.
    buffer: Vec<u8>,
}

impl<'a> Copier<'a> {
    pub fn new(source: &'a Source<'a>, sequence: Sequence<'a>) -> Self {
        let (tally, times, kept) = Default::default();
        Self { source, sequence, tally, times, messages: 0, kept }
    }

    pub fn copy(&mut self, path: &Path, out: File) -> Result<()> {
        let start =
            Start::of(path).with_context(|| format!("{} is no MCAP file", path.display()))?;
        let options = WriteOptions::new().profile(start.profile).library(LIBRARY);
        let options = options.compression(start.compression).compression_threads(0);
        // The chunks have checksums, so a second one over all of them would only cost time.
        let options = options.calculate_data_section_crc(false);
        let writer = options.create(BufWriter::with_capacity(1 << 18, out))?;
        let (shapes, channels, buffer) = Default::default();
        let mut open = Open { writer, shapes, channels, times: None, buffer };
        let before = self.messages;
        if reader::read(path, |record| self.record(record, &mut open).map(|()| Next::More))? {
            let (name, messages) = (path.display(), count(self.messages - before, "message"));
            output::warn(format!("{name} is cut after {messages}, and is used up to there"));
        }
        open.writer.finish()?;
        open.writer.into_inner().into_inner().map_err(|error| error.into_error())?;
        self.times.extend(open.times);
        Ok(())
    }

    /// Tells of the stamps inside messages that were left as they were.
    pub fn warn(&self) {
        for ((topic, reason), &number) in self.kept.iter().take(20) {
            output::warn(format!(
                "{topic:.100}: {} left unchanged: {reason}",
                count(number, "stamp")
            ));
        }
    }

    fn record(&mut self, record: Record<'_>, open: &mut Open) -> Result<()> {
        match record {
            Record::Message { header, data } => self.message(header, &data, open)?,
            Record::Schema { header, data } => {
                open.writer.add_schema_with_id(header.id, &header.name, &header.encoding, &data)?;
                open.shapes
                    .entry(header.id)
                    .or_insert_with(|| Shape::of(&header.name, &header.encoding, &data));
            }
            Record::Channel(it) => {
                let (topic, encoding) = (&it.topic, &it.message_encoding);
                open.writer.add_channel_with_id(
                    it.id,
                    it.schema_id,
                    topic,
                    encoding,
                    &it.metadata,
                )?;
                open.channels.insert(it.id, it);
            }
            Record::Attachment { header, data, .. } => {
                let near = UtcTime::ZERO + stamp(open.times.map_or(0, |times| times.1));
                let aligned = self.source.map.near(stamp(header.log_time), near).ok();
                let log_time = aligned.and_then(|it| nanos(it.utc)).unwrap_or(header.log_time);
                let (create_time, name, media_type) =
                    (header.create_time, header.name, header.media_type);
                open.writer.attach(&Attachment {
                    log_time,
                    create_time,
                    name,
                    media_type,
                    data,
                })?;
            }
            Record::Metadata(mut metadata) => {
                if let Some(yaml) = metadata.metadata.get_mut("serialized_metadata") {
                    *yaml =
                        summary::with_times(yaml, &[&self.times, open.times.as_slice()].concat());
                }
                open.writer.write_metadata(&metadata)?;
            }
            Record::Unknown { opcode: opcode @ 0x80.., data } => {
                open.writer.write_private_record(opcode, &data, Default::default())?;
            }
            // The writer makes the indexes and the statistics anew.
            _ => {}
        }
        Ok(())
    }

    fn message(&mut self, mut header: MessageHeader, data: &[u8], open: &mut Open) -> Result<()> {
        self.messages += 1;
        let outcome = self.sequence.place(stamp(header.log_time));
        self.tally.note(self.messages, outcome);
        // A message cannot go without a time, and one that kept its old one might lie days away.
        let logged = match outcome {
            Ok(aligned) | Err(Unaligned::Ambiguous(aligned)) => aligned.utc,
            Err(Unaligned::Unjoined) => bail!(
                "message {}: {}\nhint: give only the records of the nodes that it met",
                self.messages,
                Unaligned::Unjoined
            ),
            Err(_) => bail!(
                "message {} was logged outside the records: {}\n\
                 hint: give the records of that time, or cut the bag with `mcap filter`",
                self.messages,
                self.source.coverage()
            ),
        };
        let channel = open.channels.get(&header.channel_id).context("a message has no channel")?;
        let (map, mut missed) = (&self.source.map, 0);
        // Zero stands for no stamp.
        let mut new = |stamp: Span| {
            let aligned = map.near(Some(stamp).filter(|it| *it != Span::ZERO)?, logged).ok();
            missed += u64::from(aligned.is_none());
            aligned.map(|it| it.utc)
        };
        let log_time = nanos(logged).context("the axis lies before 1970")?;
        header.publish_time = match header.publish_time == header.log_time {
            true => log_time,
            false => new(stamp(header.publish_time)).and_then(nanos).unwrap_or(header.publish_time),
        };
        header.log_time = log_time;
        open.times = Some(
            open.times.map_or((log_time, log_time), |it| (it.0.min(log_time), it.1.max(log_time))),
        );

        let shape = open.shapes.get(&channel.schema_id).and_then(Option::as_ref);
        let changed = match shape.filter(|_| channel.message_encoding == "cdr") {
            Some(shape) if !shape.has_header() => Ok(Cow::Borrowed(data)),
            Some(shape) => restamped(shape, data, &mut open.buffer, new)
                .ok_or("the message does not match its definition, or the date is past 2038"),
            None => Err("the bag has no ROS 2 definition of the message that retime can follow"),
        };
        let outside = (missed > 0).then_some((missed, "the node's records do not cover that time"));
        for (number, reason) in outside.into_iter().chain(changed.as_ref().err().map(|it| (1, *it)))
        {
            *self.kept.entry((channel.topic.clone(), reason)).or_default() += number;
        }
        Ok(open.writer.write_to_known_channel(&header, changed.as_deref().unwrap_or(data))?)
    }
}

/// A message with new stamps in its headers. ROS 2 can pack each message with zstd.
fn restamped<'a>(
    shape: &Shape,
    data: &[u8],
    buffer: &'a mut Vec<u8>,
    new: impl FnMut(Span) -> Option<UtcTime>,
) -> Option<Cow<'a, [u8]>> {
    buffer.clear();
    if !data.starts_with(&ZSTD_MAGIC) {
        buffer.extend_from_slice(data);
        return shape.restamp(buffer, new).map(|()| Cow::Borrowed(&buffer[..]));
    }
    let unpacked =
        zstd::Decoder::with_buffer(data).ok()?.take(MOST_BYTES as u64).read_to_end(buffer);
    unpacked.ok().filter(|length| *length < MOST_BYTES)?;
    shape.restamp(buffer, new)?;
    zstd::bulk::compress(buffer, 0).ok().map(Cow::Owned)
}

fn nanos(time: UtcTime) -> Option<u64> {
    time.as_nanos().try_into().ok()
}
