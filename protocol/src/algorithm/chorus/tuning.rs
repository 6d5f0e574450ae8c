//! The constants that several parts of `chorus` share. The others stand with the code that uses them.

use crate::time::{Skew, Span};

/// The bound is this many sigmas, and two estimates that are further apart contradict each other.
pub const SIGMAS: i64 = 4;

/// The reference's heartbeats come this far apart.
pub const HEARTBEAT: Span = Span::from_secs(1);

/// A neighbor that is more than this many heartbeats behind is cut off from the reference.
pub const STALE_HEARTBEATS: i64 = 3;

/// A node that has agreed with nobody for this long is on its own.
pub const ALONE_AFTER: Span = Span::from_secs(4);

/// Within one timeline, a gap of up to this is slewed away, in either direction.
pub const LARGEST_SLEW: Span = Span::from_millis(20);

/// A rate whose sigma is under this is worth telling.
pub const KNOWN_RATE: Skew = Skew::from_ppm(20.0);

/// A rate is known well enough to serve and to vote by once its sigma is under this.
pub const GOOD_RATE: Skew = Skew::from_ppm(1.0);

/// A sudden change of rate by more than this is a fault of a crystal.
pub const RATE_STEP: Skew = Skew::from_ppm(2.0);

/// After such a fault the bound allows for this change of rate, from [`ALARM_LASTS`] before.
pub const LARGEST_RATE_STEP: Skew = Skew::from_ppm(240.0);

/// A step in a clock's rate shows in the stamps within this time, and is measured within as long again.
pub const ALARM_LASTS: Span = Span::from_secs(5);

/// The bound allows for this drift while a heartbeat is overdue.
pub const HOLDOVER_DRIFT: Skew = Skew::from_ppm(1.0);

/// No two sound crystals differ by more.
pub const WIDEST_SKEW: Skew = Skew::from_ppm(1000.0);

/// On a bare radio link, a frame or a round trip that takes longer may be a recording.
pub const PROMPT: Span = Span::from_millis(50);

/// A broadcast that takes longer than this was held on its way.
pub const HELD: Span = Span::from_millis(20);

/// The longest that an access point holds a frame.
pub const LONGEST_HOLD: Span = Span::from_secs(2);

/// With no more neighbors than this, each has room to echo us, and common view with all is cheap.
pub const FEW_NEIGHBORS: usize = 8;
