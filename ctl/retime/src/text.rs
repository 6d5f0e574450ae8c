//! Times in messages.

use meshtime_protocol::{Span, UtcTime};

use crate::{Clock, ClockMap, Node};

/// An instant, to the second.
pub fn date_text(time: UtcTime) -> String {
    let since_1970 = time.since_origin().max(Span::ZERO).to_duration();
    humantime::format_rfc3339_seconds(std::time::UNIX_EPOCH + since_1970).to_string()
}

/// A date, if the stamp is too large for a time since boot, and otherwise seconds.
pub fn stamp_text(stamp: Span) -> String {
    match stamp > Span::from_secs(10 * 365 * 86_400) {
        true => date_text(UtcTime::ZERO + stamp),
        false => format!("{:.3} s", stamp.as_secs_f64()),
    }
}

/// Says which stamps the `map` of that node and clock covers.
pub fn coverage(node: &Node, clock: Clock, map: &ClockMap) -> String {
    let (from, until) = (stamp_text(*map.range().start()), stamp_text(*map.range().end()));
    format!("the records have the {clock} clock of {node} from {from} to {until}")
}
