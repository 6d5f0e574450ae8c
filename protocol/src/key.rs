//! Network keys, and the tags that they put on frames.

use std::fmt;

use hmac::{Hmac, Mac};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sha2::{Digest, Sha256};
use siphasher::sip::SipHasher24;

/// Bytes in a key.
pub const KEY_LEN: usize = 32;

/// Bytes in a frame's tag.
pub const TAG_LEN: usize = 8;

/// The key id in the frames of an open network.
const OPEN_KEY_ID: u8 = 0;

/// A secret that all members of a network share.
#[derive(Clone, PartialEq, Eq)]
pub struct Key([u8; KEY_LEN]);

impl Key {
    /// A key from random bytes.
    pub const fn new(bytes: [u8; KEY_LEN]) -> Self {
        Self(bytes)
    }

    /// Reads the 64 hexadecimal digits of a key file's line.
    pub fn from_hex(text: &str) -> Option<Self> {
        let mut bytes = [0; KEY_LEN];
        hex::decode_to_slice(text, &mut bytes).ok()?;
        Some(Self(bytes))
    }

    /// The key as a line of a key file.
    pub fn to_hex(&self) -> String {
        hex::encode(self.0)
    }

    /// What people tell it from other keys by.
    pub fn fingerprint(&self) -> Fingerprint {
        let digest = self.hmac().chain_update("meshtime key fingerprint").finalize().into_bytes();
        Fingerprint(u32::from_be_bytes(std::array::from_fn(|i| digest[i])))
    }

    fn hmac(&self) -> Hmac<Sha256> {
        Hmac::new_from_slice(&self.0).expect("HMAC takes any length")
    }
}

/// A key's public name, written as eight hexadecimal digits. It gives nothing of the key away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint(pub u32);

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0)
    }
}

impl Serialize for Fingerprint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Fingerprint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let digits = String::deserialize(deserializer)?;
        u32::from_str_radix(&digits, 16).map(Self).map_err(de::Error::custom)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// A frame's SipHash-2-4. It also serves as the frame's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag(pub [u8; TAG_LEN]);

/// A network's name and keys: what it takes to seal and to check its frames.
#[derive(Clone)]
pub struct Keyring {
    network: u32,
    sealing: FrameKey,
    also_accepted: Vec<FrameKey>,
}

impl Keyring {
    /// A network without a key. Its tags use a key that anyone can derive, and only reveal damage.
    pub fn open(network: &str) -> Self {
        let sealing = FrameKey { id: OPEN_KEY_ID, ..FrameKey::derive(network, &Key([0; KEY_LEN])) };
        Self { network: network_id(network), sealing, also_accepted: Vec::new() }
    }

    /// A network that seals with `key` and, while keys are being changed, also accepts `others`.
    pub fn keyed(network: &str, key: &Key, others: &[Key]) -> Self {
        Self {
            network: network_id(network),
            sealing: FrameKey::derive(network, key),
            also_accepted: others.iter().map(|key| FrameKey::derive(network, key)).collect(),
        }
    }

    /// Whether anyone can send frames that this network accepts.
    pub fn is_open(&self) -> bool {
        self.sealing.id == OPEN_KEY_ID
    }

    /// The digest of the network's name that its frames carry.
    pub fn network(&self) -> u32 {
        self.network
    }

    /// The keys that it accepts, with the one that seals first. An open network has none.
    pub fn fingerprints(&self) -> Vec<Fingerprint> {
        self.secret_keys().map(|key| key.fingerprint).collect()
    }

    /// The key that frames with that id are sealed with, if only one here has it.
    pub(crate) fn fingerprint_of(&self, key_id: u8) -> Option<Fingerprint> {
        let mut keys = self.secret_keys().filter(|key| key.id == key_id);
        keys.next().filter(|_| keys.next().is_none()).map(|key| key.fingerprint)
    }

    fn secret_keys(&self) -> impl Iterator<Item = &FrameKey> {
        let keys = std::iter::once(&self.sealing).chain(&self.also_accepted);
        keys.filter(|key| key.id != OPEN_KEY_ID)
    }

    pub(crate) fn key_id(&self) -> u8 {
        self.sealing.id
    }

    pub(crate) fn seal(&self, bytes: &[u8]) -> Tag {
        Tag(self.sealing.mac.hash(bytes).to_le_bytes())
    }

    /// Whether `tag` is right for `bytes`, or `None` if no key here has that id.
    pub(crate) fn check(&self, key_id: u8, bytes: &[u8], tag: Tag) -> Option<bool> {
        std::iter::once(&self.sealing)
            .chain(&self.also_accepted)
            .filter(|key| key.id == key_id)
            // Two words compare in constant time, so a forger learns nothing from a near miss.
            .map(|key| key.mac.hash(bytes) == u64::from_le_bytes(tag.0))
            .reduce(|a, b| a || b)
    }
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Keyring({:08x}, key {})", self.network, self.sealing.id)
    }
}

/// The digest of a network's name that its frames carry.
pub fn network_id(name: &str) -> u32 {
    let digest = Sha256::digest(name);
    u32::from_be_bytes(std::array::from_fn(|i| digest[i]))
}

/// A key bound to one network's name, so that networks which share a key stay apart.
#[derive(Clone)]
struct FrameKey {
    id: u8,
    mac: SipHasher24,
    fingerprint: Fingerprint,
}

impl FrameKey {
    fn derive(network: &str, key: &Key) -> Self {
        let hmac = key.hmac();
        let derive = |purpose: &str| {
            hmac.clone().chain_update(purpose).chain_update(network).finalize().into_bytes()
        };
        let frame_key = derive("meshtime frames ");
        let mac = SipHasher24::new_with_key(&std::array::from_fn(|i| frame_key[i]));
        Self { id: derive("meshtime key id ")[0] % 255 + 1, mac, fingerprint: key.fingerprint() }
    }
}
