//! Samples in order and without repeats, in bounded memory.
//!
//! A [`Series`] gathers encoded samples into sorted blocks, and a [`Store`] keeps those: a few in
//! memory, and the rest in a temporary file. Blocks that overlap in time are merged at the end, so
//! the samples may come in any order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;

use meshtime_protocol::LocalTime;

/// The bytes of a block, before it is packed.
const BLOCK: usize = 32 << 10;

/// The packed bytes that stay in memory: a few hours of ten nodes.
const IN_MEMORY: usize = if cfg!(test) { 64 << 10 } else { 16 << 20 };

/// The sorted runs that are merged at a time.
const FAN_IN: usize = 64;

/// An encoded sample, under the instant at which it was taken.
pub(super) type Item = (LocalTime, Vec<u8>);

/// Blocks, one after another.
#[derive(Debug, Default)]
pub(super) struct Store {
    head: Vec<u8>,
    /// The rest, and its length. The file has no name, so nothing is left behind.
    tail: Option<(File, u64)>,
    /// Why a block could not be read back.
    pub fault: OnceLock<io::Error>,
}

/// The samples of one boot of one host.
#[derive(Debug, Default)]
pub(super) struct Series {
    blocks: Vec<Block>,
    open: Vec<Item>,
    /// The bytes in `open`.
    pub pending: usize,
}

#[derive(Clone, Copy, Debug)]
struct Block {
    at: u64,
    len: usize,
    first: LocalTime,
    last: LocalTime,
}

impl Store {
    fn put(&mut self, bytes: &[u8]) -> io::Result<u64> {
        let head = self.head.len();
        if self.tail.is_none() && head + bytes.len() <= IN_MEMORY {
            self.head.extend(bytes);
            return Ok(head as u64);
        }
        let (file, len) = match &mut self.tail {
            Some(tail) => tail,
            none => none.insert((temporary_file()?, 0)),
        };
        file.write_all_at(bytes, *len)?;
        Ok(head as u64 + std::mem::replace(len, *len + bytes.len() as u64))
    }

    fn get(&self, block: &Block) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; block.len];
        match block.at.checked_sub(self.head.len() as u64).zip(self.tail.as_ref()) {
            Some((at, (file, _))) => file.read_exact_at(&mut bytes, at)?,
            None => bytes.copy_from_slice(&self.head[block.at as usize..][..block.len]),
        }
        lz4_flex::decompress_size_prepended(&bytes).map_err(io::Error::other)
    }
}

/// /tmp is often kept in memory, and /var/tmp is not.
fn temporary_file() -> io::Result<File> {
    match std::env::var_os("TMPDIR") {
        Some(_) => tempfile::tempfile(),
        None => tempfile::tempfile_in("/var/tmp").or_else(|_| tempfile::tempfile()),
    }
}

impl Series {
    pub fn push(&mut self, store: &mut Store, item: Item) -> io::Result<()> {
        self.pending += item.1.capacity() + size_of::<Item>();
        self.open.push(item);
        if self.pending >= BLOCK { self.flush(store) } else { Ok(()) }
    }

    /// Makes a block of what is pending.
    pub fn flush(&mut self, store: &mut Store) -> io::Result<()> {
        let mut items = std::mem::take(&mut self.open);
        items.sort_by_key(|item| item.0);
        items.dedup_by_key(|item| item.0);
        let Some((first, last)) = items.first().zip(items.last()) else { return Ok(()) };
        let mut bytes = Vec::with_capacity(std::mem::take(&mut self.pending));
        for (raw, sample) in &items {
            bytes.extend(raw.as_nanos().to_le_bytes());
            bytes.extend((sample.len() as u32).to_le_bytes());
            bytes.extend(sample);
        }
        let packed = lz4_flex::compress_prepend_size(&bytes);
        let at = store.put(&packed)?;
        self.blocks.push(Block { at, len: packed.len(), first: first.0, last: last.0 });
        Ok(())
    }

    /// Puts all samples in order, and keeps the first of those with one instant.
    pub fn sort(&mut self, store: &mut Store) -> io::Result<()> {
        self.flush(store)?;
        loop {
            let blocks = std::mem::take(&mut self.blocks);
            let runs: Vec<&[Block]> = blocks.chunk_by(|a, b| a.last < b.first).collect();
            if runs.len() <= 1 {
                self.blocks = blocks;
                return Ok(());
            }
            runs.chunks(FAN_IN).try_for_each(|runs| self.merge(store, runs))?;
        }
    }

    fn merge(&mut self, store: &mut Store, runs: &[&[Block]]) -> io::Result<()> {
        let mut cursors: Vec<Cursor<'_>> = runs.iter().map(|run| Cursor::new(run)).collect();
        let (mut heads, mut last) = (BinaryHeap::new(), None);
        let mut due: Vec<usize> = (0..runs.len()).collect();
        loop {
            for run in due.drain(..) {
                heads.extend(
                    cursors[run].next(store)?.map(|(raw, it)| Reverse((raw, run, it.to_vec()))),
                );
            }
            let Some(Reverse((raw, run, sample))) = heads.pop() else { return self.flush(store) };
            if last.replace(raw) != Some(raw) {
                self.push(store, (raw, sample))?;
            }
            due.push(run);
        }
    }

    /// What `decode` makes of each sample, once they are sorted. A failure ends them, and is left
    /// in the store.
    pub fn read<'a, T>(
        &'a self,
        store: &'a Store,
        mut decode: impl FnMut(LocalTime, &[u8]) -> Option<T> + 'a,
    ) -> impl Iterator<Item = T> + 'a {
        let mut cursor = Cursor::new(&self.blocks);
        std::iter::from_fn(move || {
            let decoded = cursor.next(store).transpose()?.and_then(|(raw, sample)| {
                decode(raw, sample).ok_or_else(|| io::ErrorKind::InvalidData.into())
            });
            decoded.map_err(|error| store.fault.get_or_init(|| error)).ok()
        })
    }
}

/// A place in a run of blocks.
struct Cursor<'a> {
    blocks: std::slice::Iter<'a, Block>,
    bytes: Vec<u8>,
    at: usize,
}

impl<'a> Cursor<'a> {
    fn new(blocks: &'a [Block]) -> Self {
        Self { blocks: blocks.iter(), bytes: Vec::new(), at: 0 }
    }

    fn next(&mut self, store: &Store) -> io::Result<Option<(LocalTime, &[u8])>> {
        if self.at == self.bytes.len() {
            let Some(block) = self.blocks.next() else { return Ok(None) };
            (self.bytes, self.at) = (store.get(block)?, 0);
        }
        let item = self.bytes[self.at..].split_first_chunk().and_then(|(raw, rest)| {
            let (len, rest) = rest.split_first_chunk()?;
            let (sample, rest) = rest.split_at_checked(u32::from_le_bytes(*len) as usize)?;
            self.at = self.bytes.len() - rest.len();
            Some((LocalTime::from_nanos(i64::from_le_bytes(*raw)), sample))
        });
        item.map(Some).ok_or_else(|| io::ErrorKind::InvalidData.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_in_any_order_and_any_number_of_times_come_back_once_and_in_order() {
        const COUNT: i64 = 10_007;
        let sample = |n: i64| n.to_le_bytes().repeat(20);
        let (mut store, mut series) = (Store::default(), Series::default());
        for n in (0..COUNT).map(|n| n * 7_919 % COUNT).chain(0..COUNT).chain((0..COUNT).rev()) {
            series.push(&mut store, (LocalTime::from_nanos(n), sample(n))).unwrap();
        }
        series.sort(&mut store).unwrap();
        let read = series.read(&store, |raw, bytes| Some((raw.as_nanos(), bytes.to_vec())));
        assert!(read.eq((0..COUNT).map(|n| (n, sample(n)))));
        assert!(store.tail.is_some() && store.head.len() <= IN_MEMORY);
    }
}
