//! Zstandard and LZ4, read as gzip is: frame after frame, and as far as a cut file goes.

use std::error::Error;
use std::io::{self, BufRead, ErrorKind, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// An empty last block, and a checksum.
const ZSTD_END: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];

pub struct Zstd<R> {
    input: R,
    decoder: FrameDecoder,
    /// What to report once all that was decoded before it has been read.
    fault: Option<io::Error>,
}

pub struct Lz4<R: Read>(lz4_flex::frame::FrameDecoder<R>);

impl<R: BufRead> Zstd<R> {
    pub fn new(input: R) -> Self {
        Self { input, decoder: FrameDecoder::new(), fault: None }
    }

    /// Decodes a block, or begins a frame. False at the end of the input.
    fn advance(&mut self) -> io::Result<bool> {
        let one_block = || BlockDecodingStrategy::UptoBlocks(1);
        if !self.decoder.is_finished() {
            if let Err(error) = self.decoder.decode_blocks(&mut self.input, one_block()) {
                self.fault = Some(self.explain(error));
                // The decoder holds the last megabytes back until their frame ends.
                let _ = self.decoder.decode_blocks(&ZSTD_END[..], one_block());
            }
            return Ok(true);
        }
        let stated = self.decoder.get_checksum_from_data();
        if stated.is_some() && stated != self.decoder.get_calculated_checksum() {
            return Err(damaged("zstd", "its checksum is wrong".into()));
        }
        if self.input.fill_buf()?.is_empty() {
            return Ok(false);
        }
        match self.decoder.init(&mut self.input) {
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                self.decoder = FrameDecoder::new();
                io::copy(&mut self.input.by_ref().take(length.into()), &mut io::sink())?;
            }
            begun => begun.map_err(|error| self.explain(error))?,
        }
        Ok(true)
    }

    fn explain(&mut self, error: FrameDecoderError) -> io::Error {
        match self.input.fill_buf() {
            Ok([]) => ErrorKind::UnexpectedEof.into(),
            Ok(_) => damaged("zstd", error.into()),
            Err(unreadable) => unreadable,
        }
    }
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoder.can_collect() == 0 {
            if let Some(fault) = &self.fault {
                return Err(io::Error::new(fault.kind(), fault.to_string()));
            }
            if !self.advance()? {
                return Ok(0);
            }
        }
        self.decoder.read(buffer)
    }
}

impl<R: BufRead> Lz4<R> {
    pub fn new(input: R) -> Self {
        Self(lz4_flex::frame::FrameDecoder::new(input))
    }
}

impl<R: BufRead> Read for Lz4<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.read(buffer) {
                // The decoder gives nothing at the end of each frame.
                Ok(0) if !buffer.is_empty() && !self.0.get_mut().fill_buf()?.is_empty() => {}
                Err(error) if error.kind() == ErrorKind::InvalidData => {
                    return Err(damaged("lz4", error.into()));
                }
                outcome => return outcome,
            }
        }
    }
}

fn damaged(packer: &str, cause: Box<dyn Error>) -> io::Error {
    io::Error::other(format!("its {packer} data cannot be unpacked ({cause})"))
}
