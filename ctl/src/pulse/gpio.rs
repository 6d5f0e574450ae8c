//! Finding a GPIO line and taking it, through the kernel's character devices.

use std::fmt;
use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, anyhow, bail, ensure};
use gpiocdev::chip::{Chip, chips};
use gpiocdev::line::{EdgeDetection, Value};
use gpiocdev::request::{Builder, Request};

/// What `gpioinfo` shows as the line's user.
const CONSUMER: &str = "meshtime";

/// Edges that the kernel keeps until they are read.
const EDGE_BACKLOG: u32 = 1024;

/// `CHIP:LINE`, as the user wrote it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// A number, a device's name or path, or a label.
    chip: String,
    /// An offset or a name.
    line: String,
}

impl Line {
    /// Takes the line as an output, which starts out inactive.
    pub fn output(&self, active_low: bool) -> Result<Request> {
        let mut request = self.request()?;
        if active_low {
            request.as_active_low();
        }
        request.as_output(Value::Inactive).request().map_err(|error| {
            anyhow!("cannot drive {self}: {error}\nhint: choose a line that can be an output")
        })
    }

    /// Takes the line as an input whose edges the kernel stamps on `CLOCK_MONOTONIC`.
    pub fn input(&self, edges: EdgeDetection) -> Result<Request> {
        let mut request = self.request()?;
        request.with_edge_detection(edges).with_kernel_event_buffer_size(EDGE_BACKLOG);
        request.request().map_err(|error| {
            anyhow!("cannot watch {self}: {error}\nhint: choose a line that can raise interrupts")
        })
    }

    fn request(&self) -> Result<Builder> {
        let chip = self.open_chip()?;
        let about = chip.info().with_context(|| format!("cannot examine {}", chip.name()))?;
        let (name, count) = (&about.name, about.num_lines);
        let line = match self.line.parse() {
            Ok(offset) => chip.line_info(offset).ok(),
            Err(_) => chip.find_line_info(&self.line),
        };
        let Some(line) = line else {
            bail!(
                "{name} has no line {:?}\nhint: give a number under {count}, or a name that \
                 `gpioinfo` lists. The number is not that of the header's pin",
                self.line
            );
        };
        ensure!(
            !line.used,
            "{self} is in use by {:?}\nhint: stop that program or remove its overlay, or choose \
             another line",
            line.consumer
        );
        let mut request = Request::builder();
        request.on_chip(chip.path()).with_consumer(CONSUMER).with_line(line.offset);
        Ok(request)
    }

    fn open_chip(&self) -> Result<Chip> {
        let path = match self.chip.parse::<u32>() {
            Ok(number) => PathBuf::from(format!("/dev/gpiochip{number}")),
            // This leaves a whole path as it is.
            Err(_) => Path::new("/dev").join(&self.chip),
        };
        if path.exists() {
            return open(&path);
        }
        let mut known = Vec::new();
        for path in chips().unwrap_or_default() {
            let chip = open(&path)?;
            let label = chip.info().map(|it| it.label).unwrap_or_default();
            if label == self.chip {
                return Ok(chip);
            }
            known.push(format!("{} ({label})", chip.name()));
        }
        let cure = match known.is_empty() {
            true => "this host shows none; load its GPIO driver, or pass /dev/gpiochip0 to the \
                     container"
                .to_owned(),
            false => format!("this host has {}", known.join(", ")),
        };
        bail!("there is no GPIO chip {:?}\nhint: {cure}", self.chip)
    }
}

impl FromStr for Line {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // A label may hold colons, as in `INT34C5:00`.
        match text.rsplit_once(':').map(|(chip, line)| (chip.trim(), line.trim())) {
            Some((chip, line)) if !chip.is_empty() && !line.is_empty() => {
                Ok(Self { chip: chip.to_owned(), line: line.to_owned() })
            }
            _ => Err("write the chip and the line, as in gpiochip0:17"),
        }
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.chip, self.line)
    }
}

fn open(path: &Path) -> Result<Chip> {
    let name = path.display();
    ensure!(
        gpiocdev::chip::is_chip(path).is_ok(),
        "{name} is not a GPIO chip\nhint: name one that `gpiodetect` lists, as in gpiochip0:17"
    );
    Chip::from_path(path).map_err(|error| match File::open(path).map_err(|it| it.kind()) {
        Err(ErrorKind::PermissionDenied) => anyhow!(
            "this user may not open {name}\nhint: run it as root, or join the device's group, \
             which is `gpio` on a Raspberry Pi"
        ),
        _ => anyhow!("cannot open {name}: {error}"),
    })
}
