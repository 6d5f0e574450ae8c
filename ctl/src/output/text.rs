//! Single values as text.

use std::fmt::{Display, Write};
use std::time::{SystemTime, UNIX_EPOCH};

use meshtime_protocol::path::PathKind;
use meshtime_protocol::{NodeId, Span, UtcTime};

/// Text from outside, with what a terminal would act on spelled out: `\u{1b}`.
pub fn plain(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for c in text.chars() {
        if is_active(c) { plain.extend(c.escape_default()) } else { plain.push(c) }
    }
    plain
}

/// The same JSON, with escapes for the active characters that JSON allows in strings.
pub(super) fn plain_json(json: &str) -> String {
    let mut plain = String::with_capacity(json.len());
    for c in json.chars() {
        if is_active(c) && c != '\n' {
            let _ = write!(plain, "\\u{:04x}", u32::from(c));
        } else {
            plain.push(c);
        }
    }
    plain
}

/// Control characters, line separators, and those that reorder the text around them.
fn is_active(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A node's id, with its name beside it if that is known: `0badcafe (mast-3)`. The id comes first,
/// so that no name can pass for another node's id.
pub fn named(node: NodeId, name: Option<&str>) -> String {
    name.map_or_else(|| node.to_string(), |name| format!("{node} ({})", plain(name)))
}

/// A value, or a dash where it is not known.
pub fn or_dash(value: Option<impl Display>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}

/// A count of nanoseconds in a unit that fits, or a dash.
pub fn nanos(nanos: Option<i64>) -> String {
    or_dash(nanos.map(Span::from_nanos))
}

/// The span of that many milliseconds.
pub fn millis(millis: u64) -> Span {
    Span::from_millis(millis.try_into().unwrap_or(i64::MAX))
}

/// An instant in the form that `humantime` prints; none before 1970.
pub fn date(time: UtcTime) -> Option<SystemTime> {
    UNIX_EPOCH.checked_add(time.since_origin().to_duration()).filter(|_| time >= UtcTime::ZERO)
}

/// A span that shows its sign: `+12.5 µs`.
pub fn signed(span: Span) -> String {
    format!("{}{span}", if span > Span::ZERO { "+" } else { "" })
}

/// Ten to that power of nanoseconds: `100 µs`.
pub fn decade_of_nanos(power: i32) -> String {
    let unit = (power / 3).clamp(0, 3);
    format!("{} {}", 10_f64.powi(power - 3 * unit), ["ns", "µs", "ms", "s"][unit as usize])
}

/// A share of one, in whole percent.
pub fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

/// A number with its noun: `1 frame`, `2 frames`.
pub fn count<N: Display + PartialEq + From<u8>>(number: N, noun: &str) -> String {
    format!("{number} {noun}{}", if number == N::from(1) { "" } else { "s" })
}

/// A kind of path in a word, and what that means; nothing while it is not known.
pub fn path_words(path: PathKind) -> Option<(&'static str, &'static str)> {
    match path {
        PathKind::Direct => Some(("direct", "broadcasts arrive at once, by air or by cable")),
        PathKind::Held => Some((
            "held",
            "broadcasts wait on the way, as at an access point while a station dozes",
        )),
        PathKind::Relayed => {
            Some(("relayed", "an access point, a switch or a mesh passes broadcasts on"))
        }
        PathKind::Routed => Some(("routed", "only unicast arrives, as across a router or a VPN")),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTILE: &str = "a\x1b[2J\u{9b}\x7f\r\n\u{202e}µ";

    #[test]
    fn outside_text_keeps_its_letters_and_loses_its_power() {
        assert_eq!(plain(HOSTILE), r"a\u{1b}[2J\u{9b}\u{7f}\r\n\u{202e}µ");
    }

    #[test]
    fn plain_json_reads_back_unchanged() {
        let json = plain_json(&serde_json::to_string(HOSTILE).unwrap());
        assert!(!json.chars().any(is_active));
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), HOSTILE);
    }
}
