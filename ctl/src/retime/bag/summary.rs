//! The start and the duration in rosbag2's description of a bag, which a player goes by.
//!
//! It stands in `metadata.yaml`, and again inside each file. Only those numbers are replaced, so
//! that all else stays as it was written.

/// The first and the last log time in one file.
pub type Times = (u64, u64);

/// `yaml` with the times of `files`, which are the last that it lists.
pub fn with_times(yaml: &str, files: &[Times]) -> String {
    let whole = files.iter().copied().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let mut lines = Vec::from_iter(yaml.split_inclusive('\n').map(str::to_owned));
    let start: fn(Times) -> u64 = |times| times.0;
    let keys = [
        ("starting_time:", "nanoseconds_since_epoch:", start),
        ("duration:", "nanoseconds:", |times| times.1 - times.0),
    ];
    for (parent, key, value) in keys {
        let is_place = |&at: &usize| {
            lines[at].trim_start().starts_with(key)
                && lines[at - 1].trim().trim_start_matches("- ") == parent
        };
        let indent = |at: usize| lines[at].len() - lines[at].trim_start().len();
        let places = Vec::from_iter((1..lines.len()).filter(is_place).map(|at| (at, indent(at))));
        // The bag's own entry is the least indented, and the others are its files'.
        let top = places.iter().map(|place| place.1).min();
        let mut files = files.iter().copied().rev();
        for (at, indent) in places.into_iter().rev() {
            if let Some(times) = if Some(indent) == top { whole } else { files.next() } {
                let end = &lines[at][lines[at].trim_end().len()..];
                lines[at] = format!("{:indent$}{key} {}{end}", "", value(times));
            }
        }
    }
    lines.concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bag_and_each_file_get_their_own_times() {
        let yaml = |[all, first, second]: [u64; 3], start: u64| {
            format!(
                "duration:\n  nanoseconds: {all}\nfiles:\n- duration:\n    nanoseconds: {first}\n\
                 - path: b\n  duration:\n    nanoseconds: {second}\ndeadline:\n  nanoseconds: 1\n\
                 starting_time:\n  nanoseconds_since_epoch: {start}"
            )
        };
        assert_eq!(with_times(&yaml([0; 3], 0), &[(10, 13), (15, 19)]), yaml([9, 3, 4], 10));
    }
}
