//! All of the crate's `unsafe`, behind safe functions.

#![allow(unsafe_code)]

mod clocks;
mod guard;
mod latest;
mod mapping;

pub(crate) use clocks::{RawClock, SharpTimers, asleep, raw_and, sleep, system_seconds};
pub(crate) use latest::Latest;
pub(crate) use mapping::Mapping;
