//! The one random generator of nodes and simulations.

/// Its output depends on the seed alone, so a seed gives the same run on every processor.
pub type Generator = rand_xoshiro::Xoshiro256PlusPlus;
