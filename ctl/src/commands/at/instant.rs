//! An instant as users write it.

use std::str::FromStr;
use std::time::UNIX_EPOCH;

use meshtime_protocol::{NetworkTime, Span, UtcTime};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instant {
    Network(NetworkTime),
    FromNow(Span),
    Utc(UtcTime),
}

impl FromStr for Instant {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(span) = text.trim().strip_prefix('+') {
            return span.parse().map(Self::FromNow).map_err(|error| error.to_string());
        }
        if let Ok(span) = text.parse::<Span>() {
            return Ok(Self::Network(NetworkTime::ZERO + span));
        }
        let date = humantime::parse_rfc3339(&text.trim().to_uppercase().replacen(' ', "T", 1));
        match date.ok().and_then(|date| date.duration_since(UNIX_EPOCH).ok()) {
            Some(since_1970) => Ok(Self::Utc(UtcTime::ZERO + Span::from(since_1970))),
            None if text.trim().parse::<f64>().is_ok() => {
                Err("a network time needs its unit; add s or ns".into())
            }
            None => Err("write a network time with its unit, such as 3600.5s, a span from now, such as +5s, \
                 or a date in UTC that ends in Z, such as 2030-01-31T12:00:00Z"
                .into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_instant_is_taken_as_the_other_commands_print_it() {
        let network = Instant::Network(NetworkTime::from_nanos(86_400_123_456_789));
        for text in ["86400.123456789 s", "86400123456789ns"] {
            assert_eq!(text.parse(), Ok(network), "{text}");
        }
        assert_eq!("+1 min 8 s".parse(), Ok(Instant::FromNow(Span::from_secs(68))));
        let utc = Instant::Utc(UtcTime::from_nanos(1_000_000_000_250_000_000));
        for text in ["2001-09-09T01:46:40.250000Z", "2001-09-09 01:46:40.25z"] {
            assert_eq!(text.parse(), Ok(utc), "{text}");
        }
    }

    #[test]
    fn an_instant_that_could_mean_two_things_is_refused() {
        for text in
            ["4000000000", "+5", "12:00", "2030-01-31T12:00:00", "2030-01-31T12:00:00+02:00"]
        {
            assert!(text.parse::<Instant>().is_err(), "{text}");
        }
    }
}
