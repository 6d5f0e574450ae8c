//! Characters that come along when a value is pasted, and make it another than it seems to be.

use crate::fault::Fault;

/// Refuses a value of `setting` that holds such a character.
///
/// It is not mended silently, since other nodes or programs may go by the value as it is written.
pub fn check(setting: &str, value: &str) -> Result<(), Fault> {
    let Some((found, what)) = value.chars().find_map(|c| Some((c, describe(c)?))) else {
        return Ok(());
    };
    let key = setting.rsplit('.').next().unwrap_or(setting);
    let spell = |c| describe(c).map_or(c.to_string(), |_| format!("<U+{:04X}>", u32::from(c)));
    let shown: String = value.chars().map(spell).collect();
    let cause = format!("`{key}` holds {what}, U+{:04X}: \"{shown}\"", u32::from(found));
    Err(Fault::new(setting, cause, "type the value again by hand, without pasting it"))
}

fn describe(c: char) -> Option<&'static str> {
    match c {
        '\u{a0}' | '\u{2007}' | '\u{202f}' => Some("a no-break space"),
        '\u{2010}' | '\u{2011}' => Some("a typesetter's hyphen"),
        // Unicode's default ignorable code points, and the blank of Braille.
        '\u{ad}'
        | '\u{34f}'
        | '\u{61c}'
        | '\u{115f}'..='\u{1160}'
        | '\u{17b4}'..='\u{17b5}'
        | '\u{180b}'..='\u{180f}'
        | '\u{200b}'..='\u{200f}'
        | '\u{202a}'..='\u{202e}'
        | '\u{2060}'..='\u{206f}'
        | '\u{2800}'
        | '\u{3164}'
        | '\u{fe00}'..='\u{fe0f}'
        | '\u{feff}'
        | '\u{ffa0}'
        | '\u{fff0}'..='\u{fff8}'
        | '\u{1bca0}'..='\u{1bca3}'
        | '\u{1d173}'..='\u{1d17a}'
        | '\u{e0000}'..='\u{e0fff}' => Some("an invisible character"),
        _ if c.is_control() => Some("a control character"),
        _ if c.is_whitespace() && c != ' ' => Some("an unusual space"),
        _ => None,
    }
}
