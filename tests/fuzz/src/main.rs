//! libFuzzer's entry point, for the target that `FUZZ_TARGET` names.

#![no_main]

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs};

use meshtime_fuzz::{GUIDANCE_SWITCH, TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").unwrap_or_default();
    let known = TARGETS.map(|target| target.name).join(", ");
    let found = TARGETS.iter().find(|target| target.name == name);
    found.unwrap_or_else(|| panic!("there is no target {name:?}; there are {known}"))
});

#[allow(unsafe_code, reason = "the gate is a variable of LLVM's")]
fn trace_comparisons(on: bool) {
    unsafe extern "C" {
        /// Instrumented code reports its comparisons while this is not zero.
        static mut __sancov_should_track: u64;
    }
    // SAFETY: LLVM defines it with this type, and only this thread runs instrumented code.
    unsafe { (&raw mut __sancov_should_track).write_volatile(on.into()) }
}

fn prepare() {
    GUIDANCE_SWITCH.get_or_init(|| trace_comparisons)(true);
    let Some(corpus) = env::var_os("FUZZ_CORPUS") else { return };
    for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        fs::write(Path::new(&corpus).join(format!("seed-{number}")), seed)
            .expect("a corpus folder");
    }
}

libfuzzer_sys::fuzz_target!(init: prepare(), |input: &[u8]| (TARGET.run)(input));
