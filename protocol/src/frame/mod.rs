//! The payload that every link carries: a header, typed fields and a tag.
//!
//! docs/frames.md gives the layout byte by byte.

mod field;
mod reader;

pub use field::{FieldKind, Fields};
pub use reader::Reader;

use crate::algorithm_kind::AlgorithmKind;
use crate::id::{NodeId, PeerId, SessionId, TimelineId};
use crate::key::{Keyring, TAG_LEN, Tag};
use crate::link::DropCause;
use crate::state::State;
use crate::time::NetworkTime;

/// The first bytes of every payload.
pub const MAGIC: [u8; 2] = *b"mt";

/// The format's version. New kinds of field do not change it.
pub const VERSION: u8 = 1;

/// Bytes before the fields.
pub const HEADER_LEN: usize = 34;

/// No longer payload is accepted.
pub const MAX_PAYLOAD: usize = 1400;

/// What every frame says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Who sent it.
    pub sender: PeerId,
    /// Its number within the sender's session.
    pub sequence: u32,
    /// The timeline that the sender is on.
    pub timeline: TimelineId,
    /// The sender's network time as it handed the frame to its link.
    pub time: NetworkTime,
    /// The sender's algorithm; `None` if this release does not know it.
    pub algorithm: Option<AlgorithmKind>,
    /// The sender's state; `None` if this release does not know it.
    pub state: Option<State>,
}

/// A well-formed payload. Nothing in it is to be trusted before [`Frame::authenticate`].
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// The digest of the network's name.
    pub network: u32,
    /// Which key sealed it; zero on an open network.
    pub key_id: u8,
    /// What every frame says.
    pub header: Header,
    /// The rest of what it says.
    pub fields: Fields<'a>,
    /// Its tag.
    pub tag: Tag,
    sealed: &'a [u8],
}

impl<'a> Frame<'a> {
    /// Splits a payload into its parts.
    pub fn parse(payload: &'a [u8]) -> Result<Self, DropCause> {
        match payload.strip_prefix(&MAGIC).ok_or(DropCause::Foreign)?.first() {
            Some(&VERSION) => Self::parse_version_1(payload).ok_or(DropCause::Damaged),
            Some(_) => Err(DropCause::Version),
            None => Err(DropCause::Damaged),
        }
    }

    /// Checks that a member of the keyring's network sealed this frame, at some time.
    pub fn authenticate(&self, keyring: &Keyring) -> Result<(), DropCause> {
        if self.network != keyring.network() {
            return Err(DropCause::OtherNetwork);
        }
        match keyring.check(self.key_id, self.sealed, self.tag) {
            Some(true) => Ok(()),
            Some(false) => Err(DropCause::Damaged),
            None => Err(DropCause::WrongKey),
        }
    }

    fn parse_version_1(payload: &'a [u8]) -> Option<Self> {
        let (sealed, tag) = payload.split_last_chunk::<TAG_LEN>()?;
        let mut reader = Reader::new(sealed.get(MAGIC.len() + 1..)?);
        let (key_id, network) = (reader.u8()?, reader.u32()?);
        let header = Header {
            sender: PeerId { node: NodeId(reader.u32()?), session: SessionId(reader.u32()?) },
            sequence: reader.u32()?,
            timeline: TimelineId(reader.u32()?),
            time: NetworkTime::from_nanos(reader.i64()?),
            algorithm: AlgorithmKind::from_code(reader.u8()?),
            state: State::from_code(reader.u8()?),
        };
        let fields = Fields::parse(reader.rest())?;
        (payload.len() <= MAX_PAYLOAD && header.time >= NetworkTime::ZERO).then_some(Self {
            network,
            key_id,
            header,
            fields,
            tag: Tag(*tag),
            sealed,
        })
    }
}

/// Bytes of a frame, the fields' kinds and lengths included.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Room {
    /// In every frame.
    pub needed: usize,
    /// Beyond that, in at least every second frame.
    pub wanted: usize,
}

/// Builds a payload field by field, within a link's limit.
#[derive(Debug)]
pub struct FrameWriter<'k> {
    keyring: &'k Keyring,
    bytes: Vec<u8>,
    limit: usize,
}

impl<'k> FrameWriter<'k> {
    /// Starts a payload that will be at most `max_payload` bytes long when sealed.
    pub fn new(keyring: &'k Keyring, header: &Header, max_payload: usize) -> Self {
        let max_payload = max_payload.min(MAX_PAYLOAD);
        let mut bytes = Vec::with_capacity(max_payload);
        bytes.extend(MAGIC);
        bytes.extend([VERSION, keyring.key_id()]);
        bytes.extend(keyring.network().to_be_bytes());
        bytes.extend(header.sender.node.0.to_be_bytes());
        bytes.extend(header.sender.session.0.to_be_bytes());
        bytes.extend(header.sequence.to_be_bytes());
        bytes.extend(header.timeline.0.to_be_bytes());
        bytes.extend(header.time.as_nanos().to_be_bytes());
        bytes.push(header.algorithm.map_or(u8::MAX, AlgorithmKind::code));
        bytes.push(header.state.map_or(u8::MAX, State::code));
        Self { keyring, bytes, limit: max_payload.saturating_sub(TAG_LEN) }
    }

    /// The longest value that one more field can hold.
    pub fn room(&self) -> usize {
        self.limit.saturating_sub(self.bytes.len() + 2).min(u8::MAX.into())
    }

    /// Appends a field. Returns false, and appends nothing, if it does not fit.
    pub fn put(&mut self, kind: FieldKind, value: &[u8]) -> bool {
        let fits = self.bytes.len() + 2 <= self.limit && value.len() <= self.room();
        if fits {
            self.bytes.extend([kind.0, value.len() as u8]);
            self.bytes.extend(value);
        }
        fits
    }

    /// Fills the payload to its limit, or to within a byte.
    pub(crate) fn pad(&mut self) {
        while self.put(FieldKind::PADDING, &[0; u8::MAX as usize][..self.room()]) {}
    }

    /// Finishes the payload with its tag.
    pub fn seal(mut self) -> (Vec<u8>, Tag) {
        let tag = self.keyring.seal(&self.bytes);
        self.bytes.extend(tag.0);
        (self.bytes, tag)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::key::Key;
    use crate::link::MIN_PAYLOAD;

    const HEADER: Header = Header {
        sender: PeerId { node: NodeId(1), session: SessionId(2) },
        sequence: 3,
        timeline: TimelineId(4),
        time: NetworkTime::from_nanos(5),
        algorithm: Some(AlgorithmKind::Tsf),
        state: Some(State::Alone),
    };

    fn keyring(network: &str, byte: u8) -> Keyring {
        Keyring::keyed(network, &Key::new([byte; 32]), &[])
    }

    fn sealed(keyring: &Keyring) -> Vec<u8> {
        let mut writer = FrameWriter::new(keyring, &HEADER, MIN_PAYLOAD);
        assert!(writer.put(FieldKind(200), b"of a later release"));
        assert!(writer.put(FieldKind::BEACON, b"x"));
        writer.seal().0
    }

    fn check(payload: &[u8], keyring: &Keyring) -> Result<(), DropCause> {
        Frame::parse(payload)?.authenticate(keyring)
    }

    #[test]
    fn a_frame_reads_back_past_fields_of_unknown_kind() {
        let payload = sealed(&keyring("a", 1));
        let frame = Frame::parse(&payload).unwrap();
        assert_eq!(frame.header, HEADER);
        assert_eq!(frame.fields.get(FieldKind::BEACON), Some(&b"x"[..]));
        assert_eq!(frame.authenticate(&keyring("a", 1)), Ok(()));
    }

    #[test]
    fn no_changed_bit_and_no_cut_goes_unnoticed() {
        for keyring in [keyring("a", 1), Keyring::open("a")] {
            let payload = sealed(&keyring);
            for bit in 0..payload.len() * 8 {
                let mut changed = payload.clone();
                changed[bit / 8] ^= 1 << (bit % 8);
                assert!(check(&changed, &keyring).is_err(), "bit {bit}");
                assert!(check(&payload[..bit / 8], &keyring).is_err());
            }
        }
    }

    #[test]
    fn outsiders_are_told_apart() {
        let payload = sealed(&keyring("a", 1));
        assert_eq!(check(&payload, &keyring("b", 1)), Err(DropCause::OtherNetwork));
        assert_eq!(check(&payload, &keyring("a", 2)), Err(DropCause::WrongKey));
        assert_eq!(check(&payload, &Keyring::open("a")), Err(DropCause::WrongKey));
        assert_eq!(check(b"hello", &keyring("a", 1)), Err(DropCause::Foreign));
        assert_eq!(check(b"mt\x02", &keyring("a", 1)), Err(DropCause::Version));
    }

    #[test]
    fn a_second_key_is_accepted_while_keys_change() {
        let both = Keyring::keyed("a", &Key::new([2; 32]), &[Key::new([1; 32])]);
        assert_eq!(check(&sealed(&keyring("a", 1)), &both), Ok(()));
        assert_eq!(check(&sealed(&both), &keyring("a", 2)), Ok(()));
    }

    #[test]
    fn a_full_frame_is_exactly_as_long_as_the_link_allows() {
        let keyring = Keyring::open("a");
        let mut writer = FrameWriter::new(&keyring, &HEADER, MIN_PAYLOAD);
        assert_eq!(writer.room(), MIN_PAYLOAD - HEADER_LEN - TAG_LEN - 2);
        assert!(writer.put(FieldKind::BEACON, &vec![0; writer.room()]));
        assert!(!writer.put(FieldKind::BEACON, &[]));
        assert_eq!(writer.seal().0.len(), MIN_PAYLOAD);
    }
}
