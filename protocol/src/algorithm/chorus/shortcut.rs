//! Network time by common view with the reference, for a node that asks somebody else.
//!
//! In a crowd the reference can answer only a few, and round trips reach the rest over several
//! hops. But all stations of one access point hear the same transmissions as the reference does.
//! Round trips still say what is possible, and they alone are passed on.

use super::reference::Epoch;
use super::stamp::Belief;
use super::tuning::Tuning;
use crate::context::Context;
use crate::estimate::Estimate;
use crate::time::LocalTime;
use crate::time::scale::{Local, Network};

#[derive(Debug, Default)]
pub(super) struct Shortcut {
    view: Option<(Epoch, Belief)>,
    /// Until then it counts as false, because round trips have contradicted it.
    false_until: Option<LocalTime>,
    prevails: bool,
}

impl Shortcut {
    pub fn set(&mut self, epoch: Epoch, view: Belief) {
        self.view = Some((epoch, view));
    }

    /// Whether it has lately been better than what round trips could show.
    pub fn prevails(&self) -> bool {
        self.prevails
    }

    /// What round trips have `proven`, sharpened by the view if the two agree.
    pub fn sharpened(
        &mut self,
        cx: &Context,
        epoch: Epoch,
        proven: &Estimate<Local, Network>,
        tuning: &Tuning,
    ) -> Option<Estimate<Local, Network>> {
        self.prevails = false;
        let view = self.view.filter(|it| it.0 == epoch)?.1.local(cx);
        let allowed = (view.sigma + proven.sigma) * tuning.sigmas + tuning.path_tolerance;
        self.false_until.take_if(|until| cx.now > *until);
        if (view.line.to - proven.line.to).abs() > allowed {
            self.false_until = Some(cx.now + tuning.suspicion);
        }
        self.prevails = self.false_until.is_none() && view.sigma < proven.sigma;
        self.false_until.is_none().then(|| proven.fused(&view))
    }
}
