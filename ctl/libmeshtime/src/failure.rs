//! Errors as C sees them: a code, and a message that the thread can ask for.

use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int};

use meshtime_client::{Defect, Error};

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
}

/// Why a call failed.
pub enum Failure {
    Clock(Error),
    NullPointer,
    UnknownClock,
    NoDate,
    NoSlot,
    NoCue,
    Interrupted,
    TimedOut,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Clock(error)
    }
}

impl Failure {
    /// Leaves the message for this thread, and returns the code that meshtime.h names.
    #[cold]
    pub fn report(self) -> c_int {
        let (code, message) = match self {
            Self::NullPointer => (-1, "an argument that must not be NULL is NULL".into()),
            Self::UnknownClock => (
                -1,
                "only CLOCK_MONOTONIC_RAW, _MONOTONIC, _REALTIME and _BOOTTIME can be converted"
                    .into(),
            ),
            Self::Clock(error) => {
                let code = match error {
                    Error::CueName(_) => -1,
                    Error::Missing(_) | Error::EarlierBoot(_) => -2,
                    Error::Defective(_, Defect::Version(_)) => -4,
                    Error::NoTime => -5,
                    Error::Restarted => -6,
                    Error::Namespace(_) => -10,
                    _ => -3,
                };
                (code, error.to_string())
            }
            Self::NoDate => {
                (-7, "the node has not learned a date yet\nhint: try again in a moment".into())
            }
            Self::NoSlot => (-8, "the node holds no slot\nhint: see `meshtimectl slots`".into()),
            Self::NoCue => {
                (-11, "no such cue has come\nhint: give it with `meshtimectl cue`".into())
            }
            Self::TimedOut => (
                -12,
                "the node is not synchronized as asked\nhint: see `meshtimectl status`".into(),
            ),
            Self::Interrupted => (-9, "a signal interrupted the sleep".into()),
        };
        // A thread that is ending has lost its message already, and gets only the code.
        let _ = MESSAGE.try_with(|slot| slot.replace(CString::new(message).unwrap_or_default()));
        code
    }

    /// This thread's last message.
    pub fn last_message() -> *const c_char {
        MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
    }
}
