//! libFuzzer learns magic values from the operands of comparisons. Showing it all of them slows a
//! target many times over, so a target hides those that its input has no part in.

use std::sync::OnceLock;

/// Turns the tracing of comparisons on or off. Only the fuzzer has one.
pub static GUIDANCE_SWITCH: OnceLock<fn(bool)> = OnceLock::new();

/// Does `work` with comparisons hidden.
pub fn unguided<T>(work: impl FnOnce() -> T) -> T {
    with(false, work)
}

/// Shows them again, within [`unguided`].
pub fn guided<T>(work: impl FnOnce() -> T) -> T {
    with(true, work)
}

fn with<T>(shown: bool, work: impl FnOnce() -> T) -> T {
    let switch = |on| GUIDANCE_SWITCH.get().map(|switch| switch(on));
    switch(shown);
    let result = work();
    switch(!shown);
    result
}
