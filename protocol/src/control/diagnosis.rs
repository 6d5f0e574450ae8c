//! Why a node agrees with nobody, in the daemon's own words.

use serde::{Deserialize, Serialize};

use super::Isolation;

/// The likeliest reason that a node agrees with nobody.
///
/// The daemon words it, since only the daemon knows the links, the addresses, and whether its user
/// gave flags or wrote settings.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Diagnosis {
    /// For programs: the word of an [`Isolation`], or one for a cause that it cannot name.
    pub kind: String,
    /// What is the matter, as a clause for people.
    pub cause: String,
    /// What to do about it.
    pub cure: String,
}

impl Diagnosis {
    /// A diagnosis of that kind.
    pub fn new(kind: &str, cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { kind: kind.to_owned(), cause: cause.into(), cure: cure.into() }
    }
}

impl From<Isolation> for Diagnosis {
    fn from(isolation: Isolation) -> Self {
        let kind = match isolation {
            Isolation::LinksDown => "links_down",
            Isolation::NothingHeard => "nothing_heard",
            Isolation::OnlyForeign => "only_foreign",
            Isolation::Damaged => "damaged",
            Isolation::OtherVersion => "other_version",
            Isolation::OtherNetwork => "other_network",
            Isolation::WrongKey => "wrong_key",
            Isolation::OtherAlgorithm => "other_algorithm",
            Isolation::NotHeard => "not_heard",
            Isolation::StepRefused => "step_refused",
            Isolation::NoAgreement => "no_agreement",
        };
        Self::new(kind, isolation.cause(), isolation.cure())
    }
}
