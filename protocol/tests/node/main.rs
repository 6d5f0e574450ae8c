//! What a [`Node`](meshtime_protocol::Node) promises, checked through its public interface.

mod beacons;
mod fixtures;
mod fleet;
mod harness;
mod hostile;
mod outsiders;
mod pulses;
mod slots;
mod unicast;
mod utc;
