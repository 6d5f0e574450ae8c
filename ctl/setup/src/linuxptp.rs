//! What differs between the releases of linuxptp.

/// A release, by its major and minor number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Linuxptp(u32, u32);

impl Linuxptp {
    /// Reads what `ptp4l -v` prints, such as `3.1.1` or `4.2-00012-gabcdef`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut numbers = text.trim().split(|c: char| !c.is_ascii_digit()).map(str::parse);
        Some(Self(numbers.next()?.ok()?, numbers.next()?.ok()?))
    }

    /// Whether ptp4l opens a second socket for management, which is read-only.
    pub fn has_read_only_socket(self) -> bool {
        self >= Self(4, 0)
    }

    /// Whether ptp4l takes `--ptp_minor_version`.
    pub fn can_choose_version(self) -> bool {
        self >= Self(4, 2)
    }

    /// Whether ptp4l marks its messages as PTP 2.1, and cannot be told otherwise.
    pub fn sends_only_version_2_1(self) -> bool {
        self >= Self(4, 0) && !self.can_choose_version()
    }
}
