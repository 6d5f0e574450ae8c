//! MCAP, as one file or as the folder that ROS 2 records: every time in it is replaced.

mod copy;
mod headers;
mod reader;
mod summary;

use std::fs::{self, File};
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use mcap::records::Record;
use meshtime_protocol::Span;
use meshtime_retime::{Alignment, Survey};

use super::source::Reading;
use super::{Draft, Source, Tally, Wish};
use crate::output;
use copy::Copier;
use reader::{Next, Start};

/// What a file's header names as its writer.
const LIBRARY: &str = "meshtimectl retime";

const DESCRIPTION: &str = "metadata.yaml";

/// The first messages show whose bag it is. A later one that does not fit is refused when it comes.
const SAMPLED_MESSAGES: usize = 16;

#[derive(Debug)]
pub struct Bag {
    /// In the order in which they were recorded.
    pub files: Vec<PathBuf>,
    folder: Option<PathBuf>,
}

impl Bag {
    /// None if `path` is a file, and not MCAP.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let mut bag = Self { files: vec![path.to_owned()], folder: None };
        if path.is_dir() {
            let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
            bag =
                Self { files: entries.collect::<io::Result<_>>()?, folder: Some(path.to_owned()) };
            bag.files.retain(|file| {
                let name = file.file_name().unwrap_or_default().to_string_lossy();
                !name.starts_with('.') && name.trim_end_matches(".zstd").ends_with(".mcap")
            });
            // They are numbered without leading zeros.
            bag.files.sort_by_key(|file| (file.as_os_str().len(), file.clone()));
            ensure!(
                !bag.files.is_empty(),
                "the folder has no MCAP file\n\
                 hint: name a CSV file or a bag; `ros2 bag convert` makes MCAP of a .db3 bag"
            );
        } else if Start::of(path).is_none() {
            return Ok(None);
        }
        ensure!(
            !bag.files.iter().any(|file| Self::is_retimed(file)),
            "it is retimed already\nhint: give the bag as it was recorded"
        );
        Ok(Some(bag))
    }

    pub fn is_retimed(path: &Path) -> bool {
        Start::of(path).is_some_and(|start| start.library == LIBRARY)
    }

    /// Finds whose stamps it has.
    pub fn settle<'a>(&self, wish: &Wish<'_>, alignment: &'a Alignment) -> Result<Source<'a>> {
        let mut sample = Vec::new();
        self.each_log_time(|stamp| {
            sample.push(stamp);
            if sample.len() < SAMPLED_MESSAGES { Next::More } else { Next::Enough }
        })?;
        ensure!(!sample.is_empty(), "it has no whole message");
        let words = "log times".to_owned();
        let reading = Reading { how: (), words, is_allowed: true, stamps: sample };
        Ok(wish.settle(alignment, &[reading])?.0)
    }

    pub fn rewrite(&self, source: &Source<'_>, draft: &Draft) -> Result<Tally> {
        let mut survey = Survey::new(&source.map);
        if source.map.repeats() {
            self.each_log_time(|stamp| {
                survey.push(stamp);
                Next::More
            })?;
        }
        let mut copier = Copier::new(source, survey.finish());
        let is_one_file =
            self.files.len() == 1 && draft.target().extension() == Some("mcap".as_ref());
        match self.folder.as_ref().filter(|_| !is_one_file) {
            None => copy(&mut copier, &self.files[0], (&draft.path(), draft.target()), draft)?,
            Some(folder) => {
                fs::create_dir(draft.path())?;
                for file in &self.files {
                    let place = draft.path().join(file.file_name().unwrap_or_default());
                    copy(&mut copier, file, (&place, file), draft)?;
                }
                match fs::read_to_string(folder.join(DESCRIPTION)) {
                    Ok(yaml) => fs::write(
                        draft.path().join(DESCRIPTION),
                        summary::with_times(&yaml, &copier.times),
                    )?,
                    Err(error) => output::warn(format!(
                        "cannot read the bag's {DESCRIPTION}: {error}\nhint: `ros2 bag reindex` makes one"
                    )),
                }
            }
        }
        copier.warn();
        Ok(copier.tally)
    }

    fn each_log_time(&self, mut each: impl FnMut(Span) -> Next) -> Result<()> {
        for file in &self.files {
            reader::read(file, |record| match record {
                Record::Message { header, .. } => Ok(each(stamp(header.log_time))),
                _ => Ok(Next::More),
            })?;
        }
        Ok(())
    }
}

/// Copies `file` to `place`, and packs it as a whole if its final `name` says so.
fn copy(
    copier: &mut Copier<'_>,
    file: &Path,
    (place, name): (&Path, &Path),
    draft: &Draft,
) -> Result<()> {
    let out = File::create_new(place)?;
    if !name.extension().is_some_and(|it| it == "zstd" || it == "zst") {
        return copier.copy(file, out);
    }
    let mut plain = draft.spare_file()?;
    copier.copy(file, plain.try_clone()?)?;
    plain.rewind()?;
    zstd::stream::copy_encode(plain, out, 0).context("cannot pack the output")
}

fn stamp(nanos: u64) -> Span {
    nanos.try_into().map_or(Span::MAX, Span::from_nanos)
}
