//! Reading the files that users name.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use meshtime_text::TextError;

/// A file's bytes, up to one more than `limit`, so that decoding can tell that it is too long.
pub fn read(path: &Path, limit: usize) -> Result<Vec<u8>, TextError> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes)) {
        Ok(_) => Ok(bytes),
        Err(error) => {
            Err(TextError::new(format!("cannot read it: {error}"), "check the path").in_file(path))
        }
    }
}
