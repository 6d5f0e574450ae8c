//! A serial port that sentences are written to.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use nix::libc;
use nix::sys::termios::{self, BaudRate, ControlFlags, FlushArg, InputFlags, SetArg};

const BAUD_RATES: [(&str, BaudRate); 6] = [
    ("4800", BaudRate::B4800),
    ("9600", BaudRate::B9600),
    ("19200", BaudRate::B19200),
    ("38400", BaudRate::B38400),
    ("57600", BaudRate::B57600),
    ("115200", BaudRate::B115200),
];

#[derive(Debug)]
pub struct Port {
    path: PathBuf,
    baud: BaudRate,
    /// `None` after a failure, as when a USB adapter is pulled out.
    file: Option<File>,
}

impl Port {
    /// Opens it with eight data bits, no parity, one stop bit and no flow control.
    pub fn open(path: &Path, baud: BaudRate) -> Result<Self> {
        Ok(Self { path: path.to_owned(), baud, file: Some(open(path, baud)?) })
    }

    /// Writes without waiting. After a failure, the next call opens the port anew.
    pub fn write(&mut self, sentence: &str) -> Result<()> {
        let mut file = self.file.take().map_or_else(|| open(&self.path, self.baud), Ok)?;
        // What is left of an earlier sentence would name the wrong second.
        let flushed = termios::tcflush(&file, FlushArg::TCOFLUSH).map_err(io::Error::from);
        flushed
            .and_then(|()| file.write_all(sentence.as_bytes()))
            .with_context(|| format!("cannot write to {}", self.path.display()))?;
        self.file = Some(file);
        Ok(())
    }
}

pub fn baud_rate(text: &str) -> Result<BaudRate> {
    let found = BAUD_RATES.iter().find(|(name, _)| *name == text.trim());
    let names = || BAUD_RATES.map(|(name, _)| name).join(", ");
    found.map(|&(_, rate)| rate).with_context(|| format!("give one of {}", names()))
}

fn open(path: &Path, baud: BaudRate) -> Result<File> {
    let name = path.display();
    let mut options = OpenOptions::new();
    options.write(true).custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK);
    let file = options.open(path).map_err(|error| {
        let cure = match error.kind() {
            ErrorKind::PermissionDenied => "run it as root, or join the group `dialout`",
            ErrorKind::ResourceBusy => "stop the program that holds it, such as gpsd or a getty",
            _ => "plug the adapter in, or enable the port; on a Raspberry Pi it is /dev/serial0",
        };
        anyhow!("cannot open {name}: {error}\nhint: {cure}")
    })?;
    ensure!(
        file.is_terminal(),
        "{name} is not a serial port\nhint: name one, such as /dev/ttyUSB0, or a pseudo-terminal"
    );
    let configure = || {
        let mut settings = termios::tcgetattr(&file)?;
        termios::cfmakeraw(&mut settings);
        settings.control_flags.insert(ControlFlags::CLOCAL);
        settings.control_flags.remove(ControlFlags::CRTSCTS | ControlFlags::CSTOPB);
        settings.input_flags.remove(InputFlags::IXOFF);
        termios::cfsetspeed(&mut settings, baud)?;
        termios::tcsetattr(&file, SetArg::TCSANOW, &settings)
    };
    configure().with_context(|| format!("cannot set the speed of {name}"))?;
    Ok(file)
}
