//! The typed fields between a frame's header and its tag.

/// What a field holds. Receivers skip kinds that they do not know, and ignore bytes after the
/// part of a fixed-size value that they do. A number is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldKind(pub u8);

impl FieldKind {
    /// Frames that the sender heard and cannot tell from recordings.
    pub const CHALLENGES: Self = Self(1);
    /// Challenges that the sender heard.
    pub const ANSWERS: Self = Self(2);
    /// The sender's name, or a piece of it.
    pub const NAME: Self = Self(3);
    /// Zeros, which bring a unicast frame to its full length.
    pub const PADDING: Self = Self(4);
    /// The frame is a request or an answer, for one member alone.
    pub const EXCHANGE: Self = Self(5);
    /// The address of a member that the receiver may not know of.
    pub const MEMBER: Self = Self(6);
    /// The sender's clocks and its bound, on a witness link.
    pub const WITNESS: Self = Self(7);
    /// The time in the header is a beacon's timestamp (`tsf`, `atsp`, `asp`, `leader`).
    pub const BEACON: Self = Self(16);
    /// How often the sender's clock has adopted a timestamp (`asp`).
    pub const ADOPTIONS: Self = Self(17);
    /// The frame is a reference packet (`leader`).
    pub const REFERENCE: Self = Self(18);
    /// The sender's clocks as a reference packet arrived (`leader`).
    pub const REFERENCE_ARRIVAL: Self = Self(19);
    /// The sender's reference, and network time on its unadjusted clock (`chorus`).
    pub const ANNOUNCE: Self = Self(32);
    /// The earlier name of [`Self::ANNOUNCE`].
    #[deprecated(since = "0.2.0", note = "use `ANNOUNCE`")]
    pub const STANDING: Self = Self::ANNOUNCE;
    /// The sender's stamps of recent frames (`chorus`).
    pub const STAMPS: Self = Self(33);
    /// The earlier name of [`Self::STAMPS`].
    #[deprecated(since = "0.2.0", note = "use `STAMPS`")]
    pub const SIGHTINGS: Self = Self::STAMPS;
    /// The sender answers unicast requests, and how many (`chorus`).
    pub const SERVICE: Self = Self(34);
    /// The sender's `[tdma]` settings, and the slot that it holds.
    pub const SLOT_CLAIM: Self = Self(48);
    /// The slots in which the sender hears somebody, and whom.
    pub const SLOT_HOLDERS: Self = Self(49);
    /// The sender's pulse is the central one (`cricket`, `grasshopper`).
    pub const CENTRAL_PULSE: Self = Self(50);
    /// What UTC is, by one member's system clock.
    pub const UTC_LABEL: Self = Self(64);
    /// How far an anchor is from that.
    pub const UTC_ANCHOR_CONFLICT: Self = Self(65);
    /// The earlier name of [`Self::UTC_ANCHOR_CONFLICT`].
    #[deprecated(since = "0.2.0", note = "use `UTC_ANCHOR_CONFLICT`")]
    pub const UTC_DISSENT: Self = Self::UTC_ANCHOR_CONFLICT;
}

/// The fields of one frame, each a kind byte, a length byte and a value.
#[derive(Clone, Copy, Debug)]
pub struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    /// Accepts bytes that are a whole number of fields.
    pub(super) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut rest = Self(bytes);
        rest.by_ref().for_each(drop);
        rest.0.is_empty().then_some(Self(bytes))
    }

    /// The value of the first field of that kind.
    pub fn get(&self, kind: FieldKind) -> Option<&'a [u8]> {
        { *self }.find(|field| field.0 == kind).map(|field| field.1)
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = (FieldKind, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let (&[kind, length], rest) = self.0.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(length.into())?;
        self.0 = rest;
        Some((FieldKind(kind), value))
    }
}
