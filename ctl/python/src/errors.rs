//! The exceptions, one for each of the C library's codes that a clock can cause, and one for
//! retiming.

use meshtime_client::{Defect, Error as Cause};
use pyo3::exceptions::{PyException, PyValueError};
use pyo3::{PyErr, create_exception};

create_exception!(
    meshtime,
    Error,
    PyException,
    "There is no answer. The text has the cause and the cure."
);
create_exception!(
    meshtime,
    NoPageError,
    Error,
    "No daemon has run in this boot with that runtime folder."
);
create_exception!(
    meshtime,
    BadPageError,
    Error,
    "The page is unreadable, cut short, or another kind of file."
);
create_exception!(meshtime, VersionError, Error, "The page has a newer format than this package.");
create_exception!(meshtime, NoTimeError, Error, "The daemon is still listening for a network.");
create_exception!(
    meshtime,
    RestartedError,
    Error,
    "The daemon began a new time; open the clock again."
);
create_exception!(
    meshtime,
    NamespaceError,
    Error,
    "The daemon's time namespace has an unknown offset."
);
create_exception!(
    meshtime,
    RetimeError,
    Error,
    "The records cannot be read, or give a stamp no time."
);

pub fn raise(cause: Cause) -> PyErr {
    let exception = match cause {
        Cause::Missing(_) | Cause::EarlierBoot(_) => NoPageError::new_err,
        Cause::Defective(_, Defect::Version(_)) => VersionError::new_err,
        Cause::Unreadable(..) | Cause::Defective(..) | Cause::CuesUnreadable(..) => {
            BadPageError::new_err
        }
        Cause::CueName(_) => PyValueError::new_err,
        Cause::NoTime => NoTimeError::new_err,
        Cause::Restarted => RestartedError::new_err,
        Cause::Namespace(_) => NamespaceError::new_err,
        _ => Error::new_err,
    };
    exception(cause.to_string())
}
