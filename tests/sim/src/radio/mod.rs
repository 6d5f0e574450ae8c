//! A scenario's radios as they run: where they are, the channel between them, and their counters.

mod channel;
mod counter;
mod space;

pub(crate) use channel::Channel;
pub(crate) use counter::Counter;
pub(crate) use space::Space;
