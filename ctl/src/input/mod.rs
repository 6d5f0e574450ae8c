//! Files to be read as a stream: named or on standard input, plain or packed.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
pub use meshtime_record::internal::unpack;

use crate::output::plain;

/// What to call `path` in messages.
pub fn name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() }
}

/// Opens a file, or standard input for `-`. A progress bar shows only on a terminal.
pub fn open(path: &Path, show_progress: bool) -> Result<impl Read + use<>> {
    let (input, size): (Box<dyn Read>, _) = if path == Path::new("-") {
        ensure!(
            !io::stdin().is_terminal(),
            "standard input is a terminal\nhint: pipe a file in, or name it"
        );
        (Box::new(io::stdin()), None)
    } else {
        let file = File::open(path).with_context(|| format!("cannot open {}", name(path)))?;
        let metadata = file.metadata()?;
        ensure!(!metadata.is_dir(), "{} is a folder\nhint: name a file in it", name(path));
        (Box::new(file), metadata.is_file().then_some(metadata.len()))
    };
    let (bar, template) = match size {
        _ if !show_progress => (ProgressBar::hidden(), ""),
        Some(size) => {
            (ProgressBar::new(size), "{prefix} {wide_bar} {bytes} of {total_bytes}, {eta} left")
        }
        None => (ProgressBar::no_length(), "{prefix} {spinner} {bytes} read"),
    };
    let bar = bar
        .with_style(ProgressStyle::with_template(template)?)
        .with_prefix(format!("{:.30}", plain(&name(path))));
    Ok(bar.with_finish(ProgressFinish::AndClear).wrap_read(input))
}
