//! The three rounds of a change of keys, as edits that keep a key file's comments.
//!
//! Each round refuses to go out of turn, and the last two may be repeated, so that a script which
//! is run twice does no harm.

use meshtime_protocol::key::Key;
use meshtime_text::internal::{RETIRED, has_retired_key, holds_key};
use meshtime_text::{MAX_KEY_FILE, TextError, decode, parse_key_file};

const RELOAD: &str = "reload the daemon: sudo systemctl reload meshtimed";

#[derive(Debug)]
pub struct KeyFile {
    /// Each line, and its key if it has one.
    lines: Vec<(String, Option<Key>)>,
}

impl KeyFile {
    pub fn parse(bytes: &[u8]) -> Result<Self, TextError> {
        let (first, others) = parse_key_file(bytes, Key::new)?;
        let mut keys = [first].into_iter().chain(others);
        let line = |line: &str| (line.to_owned(), holds_key(line).then(|| keys.next()).flatten());
        Ok(Self { lines: decode(bytes, MAX_KEY_FILE)?.lines().map(line).collect() })
    }

    pub fn text(&self) -> String {
        self.lines.iter().flat_map(|(line, _)| [line, "\n"]).collect()
    }

    /// The one that seals is first.
    pub fn keys(&self) -> Vec<Key> {
        self.lines.iter().filter_map(|(_, key)| key.clone()).collect()
    }

    /// Appends `key`, and says what to do next.
    pub fn add(&mut self, key: Key) -> Result<String, TextError> {
        if self.keys().len() > 1 {
            let next = if self.is_promoted() { "--drop" } else { "--promote" };
            let cure = format!("finish that first, with {next}");
            return Err(TextError::new("a change of keys is under way", cure));
        }
        let added = key.fingerprint();
        self.lines.push((key.to_hex(), Some(key)));
        self.check_length()?;
        Ok(format!(
            "Added key {added}. Copy this file to every other node, and keep it secret.\n\
             On each node, {RELOAD}\n\
             When `meshtimectl fleet` says that round 1 is complete, go on with --promote."
        ))
    }

    /// Lets the last key seal and retires the first, and says what to do next.
    pub fn promote(&mut self) -> Result<String, TextError> {
        if let ([first, .., last], false) = (&self.positions()[..], self.is_promoted()) {
            self.lines.swap(*first, *last);
            self.lines[*last].0 += &format!(" {RETIRED}");
            self.check_length()?;
        } else if !self.is_promoted() {
            let cure = "add one with --add on one node, and copy that node's file here";
            return Err(TextError::new("the file holds no second key to promote", cure));
        }
        Ok(format!(
            "Key {} seals now. Do the same on every node, and {RELOAD}\n\
             When `meshtimectl fleet` says that round 2 is complete, go on with --drop.",
            self.keys()[0].fingerprint()
        ))
    }

    /// Leaves only the key that seals, and says what to do next.
    pub fn drop_retired(&mut self) -> Result<String, TextError> {
        let others = &self.positions()[1..];
        if !others.is_empty() && !self.is_promoted() {
            let cure = "use --promote first; to give the new key up instead, delete its line";
            return Err(TextError::new(
                "the added key has not been promoted, and would be lost",
                cure,
            ));
        }
        others.iter().rev().for_each(|&position| drop(self.lines.remove(position)));
        let kept = self.keys()[0].fingerprint();
        Ok(format!("Only key {kept} is left. Do the same on every node, and {RELOAD}"))
    }

    fn is_promoted(&self) -> bool {
        has_retired_key(self.text().as_bytes())
    }

    fn positions(&self) -> Vec<usize> {
        (0..self.lines.len()).filter(|&index| self.lines[index].1.is_some()).collect()
    }

    fn check_length(&self) -> Result<(), TextError> {
        let cause = format!("the file would grow past {MAX_KEY_FILE} bytes");
        let fits = self.text().len() <= MAX_KEY_FILE;
        if fits { Ok(()) } else { Err(TextError::new(cause, "shorten its comments")) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rounds_go_only_in_turn_keep_comments_and_may_be_repeated() {
        let [old, new] = [1, 2].map(|byte| Key::new([byte; 32]));
        let text = format!("\u{feff}# ours\r\n{} # since May", old.to_hex());
        let mut file = KeyFile::parse(text.as_bytes()).unwrap();
        assert!(file.promote().is_err());

        file.add(new.clone()).unwrap();
        assert!(file.add(Key::new([3; 32])).is_err() && file.drop_retired().is_err());
        assert_eq!(file.keys(), [old.clone(), new.clone()]);

        for _ in 0..2 {
            file.promote().unwrap();
            let (new, old) = (new.to_hex(), old.to_hex());
            assert_eq!(file.text(), format!("# ours\n{new}\n{old} # since May # retired\n"));
        }
        for _ in 0..2 {
            file.drop_retired().unwrap();
            assert_eq!(file.text(), format!("# ours\n{}\n", new.to_hex()));
        }
    }
}
