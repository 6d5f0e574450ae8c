//! What happens to the last station on an air.

use meshtime_air::Load;
use meshtime_rig::Span;

/// The default is no trouble.
#[derive(Clone, Debug, Default)]
pub struct Trouble {
    /// Its other traffic, which only an access point plays.
    pub load: Option<Load>,
    /// The load lasts for the first span at the end of each period, which is the second.
    pub bursts: Option<(Span, Span)>,
    pub heat: Option<Heat>,
}

/// A crystal whose rate ramps up, and stays there.
///
/// All hosts share one clock, so the air plays it: a clock that has gained some time stamps
/// arrivals that much later, and its frames seem to take that much less. That treats every program
/// alike, for as long as the gain is less than the station's shortest delay in sending.
#[derive(Clone, Copy, Debug)]
pub struct Heat {
    pub at: Span,
    pub lasting: Span,
    pub ppm: f64,
}

impl Trouble {
    /// The load that long after the air's start.
    pub fn load_at(&self, age: Span) -> Option<&Load> {
        let is_on = |(burst, period): (Span, Span)| {
            age.as_nanos() % period.as_nanos() >= (period - burst).as_nanos()
        };
        self.load.as_ref().filter(|_| self.bursts.is_none_or(is_on))
    }

    /// What the station's clock has gained by then.
    pub fn gain_at(&self, age: Span) -> Span {
        let Some(Heat { at, lasting, ppm }) = self.heat else { return Span::ZERO };
        let warm_for = (age - at).max(Span::ZERO);
        let ramp = warm_for.min(lasting);
        let during_ramp = ramp.mul_f64(ramp.as_secs_f64() / lasting.as_secs_f64() / 2.0);
        (during_ramp + (warm_for - ramp)).mul_f64(ppm / 1e6)
    }
}
