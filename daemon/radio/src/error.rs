//! Why a link does not work, and what to do about it.

use std::io;

/// Why a link does not work, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}\nhint: {hint}")]
pub struct LinkError {
    /// What is wrong.
    pub cause: String,
    /// The cure.
    pub hint: String,
    /// Waiting will not help: the settings or the host must change.
    pub(crate) lasting: bool,
}

impl LinkError {
    /// Waiting will not help: the settings or the host must change.
    pub fn is_lasting(&self) -> bool {
        self.lasting
    }

    /// A fault that the user must mend.
    pub(crate) fn lasting(cause: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { cause: cause.into(), hint: hint.into(), lasting: true }
    }

    /// A fault that may go away by itself, as when an adapter is plugged in.
    pub(crate) fn passing(cause: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { cause: cause.into(), hint: hint.into(), lasting: false }
    }

    /// The kernel refused to do `what`, which needs `capability`.
    pub(crate) fn denied(what: &str, capability: &str, error: &io::Error) -> Self {
        if error.kind() != io::ErrorKind::PermissionDenied {
            return Self::system(what, error);
        }
        Self::lasting(
            format!("cannot {what}: this process lacks {capability}"),
            format!(
                "run it as root or through its systemd unit, or grant the capability: \
                 setcap cap_net_raw,cap_net_admin+ep {}",
                std::env::current_exe().unwrap_or_else(|_| "meshtimed".into()).display()
            ),
        )
    }

    /// The kernel failed to do `what`.
    pub(crate) fn system(what: &str, error: &io::Error) -> Self {
        let cause = format!("cannot {what}: {error}");
        match error.raw_os_error() {
            Some(libc::EAFNOSUPPORT) => Self::lasting(
                cause,
                "load the kernel's module for this kind of socket, and allow it in the unit's \
                 RestrictAddressFamilies",
            ),
            Some(libc::ERFKILL) => Self::passing(cause, "unblock the radio: rfkill unblock all"),
            _ => Self::passing(cause, "the kernel's log may say more: dmesg"),
        }
    }
}
