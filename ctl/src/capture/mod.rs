//! Reading capture files as a stream: pcap and pcapng, plain or packed.
//!
//! `pcap_parser` takes each record apart. The framing around it is ours, because its readers
//! lose I/O errors and expect a pipe to deliver the file's header in one piece.

mod link_type;
mod pcap;
mod pcapng;

use std::io::{self, BufRead, Read};

use meshtime_protocol::UtcTime;

pub use link_type::LinkType;

use crate::input;

/// A longer record is taken for a damaged length. Wireshark's limit for packets is 256 KiB.
const MAX_RECORD: usize = 16 << 20;

/// One captured packet.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    /// The interface that captured it. Stamps of different receivers cannot be compared.
    pub receiver: ReceiverId,
    /// What its bytes begin with.
    pub link_type: LinkType,
    /// The capturing host's software stamp.
    pub stamp: Option<UtcTime>,
    /// The bytes that were kept.
    pub bytes: &'a [u8],
    /// How long it was before the capture cut it.
    pub original_len: usize,
}

/// One of a capture's interfaces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ReceiverId(pub u16);

/// Why a capture cannot be read, or read on.
#[derive(Debug, thiserror::Error)]
pub enum CaptureError {
    /// It has no bytes.
    #[error("it is empty")]
    Empty,
    /// It begins like no capture.
    #[error("it is neither pcap nor pcapng\nhint: `editcap -F pcapng` converts other formats")]
    NotACapture,
    /// It ends inside a record.
    #[error("its last record is cut short")]
    CutShort,
    /// A record's framing is wrong, so the next cannot be found.
    #[error("a record is damaged")]
    Damaged,
    /// Reading or unpacking failed.
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for CaptureError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::CutShort,
            _ => Self::Io(error),
        }
    }
}

/// Calls `each` with every packet of a capture, until the end or the first error.
pub fn read<E: From<CaptureError>>(
    input: impl Read,
    mut each: impl FnMut(Packet<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let input = input::unpack(input).map_err(CaptureError::from)?;
    let records = Records { input: input.bytes, bytes: Vec::new() };
    match input.magic[..] {
        [0x0a, 0x0d, 0x0d, 0x0a] => pcapng::read(records, &mut each),
        [0xa1, 0xb2, _, _] | [_, _, 0xb2, 0xa1] => pcap::read(records, &mut each),
        [] => Err(CaptureError::Empty.into()),
        _ => Err(CaptureError::NotACapture.into()),
    }
}

/// Holds one record at a time, read in two steps: its head, and then as much as the head says.
struct Records<R> {
    input: R,
    bytes: Vec<u8>,
}

impl<R: BufRead> Records<R> {
    /// The first `len` bytes of the next record; `None` at the end of the input.
    fn head(&mut self, len: usize) -> Result<Option<&[u8]>, CaptureError> {
        self.bytes.clear();
        if self.input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        self.whole(len).map(Some)
    }

    /// The record, given that it is `len` bytes long with its head.
    fn whole(&mut self, len: usize) -> Result<&[u8], CaptureError> {
        let held = self.bytes.len();
        if !(held..=MAX_RECORD).contains(&len) {
            return Err(CaptureError::Damaged);
        }
        self.bytes.resize(len, 0);
        self.input.read_exact(&mut self.bytes[held..])?;
        Ok(&self.bytes)
    }
}

/// The 32-bit word at `at`, which the caller knows to be there.
fn word(bytes: &[u8], at: usize, big_endian: bool) -> u32 {
    let word = std::array::from_fn(|i| bytes[at + i]);
    if big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) }
}
