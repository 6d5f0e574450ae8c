//! The settings whose values are words.

use std::fmt;

use serde::{Deserialize, Deserializer, de};

/// Declares an enum whose values are words in the settings, in any letter case.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident, $noun:literal: $($(#[$about:meta])* $value:ident = $word:literal),*) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$about])* $value),*
        }

        impl $name {
            /// The word in the settings and in JSON.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$value => $word),*
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let text = String::deserialize(deserializer)?;
                match text.trim().to_lowercase().replace('-', "").as_str() {
                    $($word => Ok(Self::$value),)*
                    _ => Err(de::Error::custom(format_args!(
                        "{text:?} is not a {}; write one of {}", $noun, [$($word),*].join(", ")
                    ))),
                }
            }
        }
    };
}

words! {
    /// How a link reaches its neighbors.
    LinkKind, "kind of link":
    /// Raw 802.11 frames, on a monitor interface.
    Wifi = "wifi",
    /// 802.15.4 data frames.
    Wpan = "wpan",
    /// Ethernet frames, on a wire or a Wi-Fi network.
    Ether = "ether",
    /// UDP: broadcast or multicast, and unicast.
    Udp = "udp"
}

words! {
    /// The 802.11 frame that a `wifi` link sends. It receives both.
    WifiFrame, "kind of frame":
    /// A beacon with a vendor element.
    Beacon = "beacon",
    /// A vendor action frame.
    Action = "action"
}
