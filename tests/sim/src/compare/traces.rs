//! The latencies of real hosts, which are not part of the project.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::model::{Latency, Trace};

/// Names a folder whose `traces` folder holds them.
pub(super) const SAMPLES: &str = "MESHTIME_SAMPLES";

/// The name and the latency of every trace, in order of name; `None` if [`SAMPLES`] is not set.
pub(super) fn all() -> Result<Option<Vec<(String, Latency)>>> {
    let Some(samples) = std::env::var_os(SAMPLES) else { return Ok(None) };
    let (folder, mut traces) = (Path::new(&samples).join("traces"), Vec::new());
    for entry in folder.read_dir().with_context(|| format!("cannot list {folder:?}"))? {
        let path = entry?.path();
        // The folder may hold other tables, but a trace that is damaged must not be passed over.
        if path.extension().is_some_and(|extension| extension == "csv") && Trace::is_meant(&path)? {
            let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
            traces.push((name, Latency::fit(&Trace::load(&path)?)));
        }
    }
    ensure!(!traces.is_empty(), "{folder:?} holds no trace\nhint: add one, or unset {SAMPLES}");
    traces.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(Some(traces))
}

/// The table of that name in one of the samples' folders.
pub(super) fn file(folder: &str, name: &str) -> PathBuf {
    let samples = PathBuf::from(std::env::var_os(SAMPLES).unwrap_or_default());
    std::path::absolute(&samples).unwrap_or(samples).join(folder).join(name).with_extension("csv")
}
