//! The wording of what can be wrong with the date, each with its cure.

use meshtime_protocol::control::{CorrectionStatus, OUTSIDE_STEPS};
use meshtime_protocol::utc::internal::AnchorFault;
use meshtime_protocol::{Node, Span, UtcTime};

use super::trouble::side;
use crate::logging::named;

/// NTP's date is worth a warning if it is further than this from the network's.
const NTP_DIFFERS: Span = Span::from_secs(2);

/// Why the kernel's answer keeps this node from being an anchor.
pub fn kernel_objects(vouched: nix::Result<bool>) -> Option<String> {
    match vouched {
        Ok(true) => None,
        Ok(false) => Some(no_anchor(
            "the kernel does not say that the system clock is synchronized",
            "check its GPS or NTP source; chronyd tells the kernel only with `rtcsync` set. \
             If it has none any more, let it follow: sudo meshtimectl setup --no-anchor",
        )),
        Err(error) => Some(no_anchor(
            &format!("cannot ask the kernel about the system clock: {error}"),
            "allow the daemon to call adjtimex; under systemd, install the drop-in anchor.conf",
        )),
    }
}

pub fn anchor_fault(node: &Node) -> Option<String> {
    Some(match node.anchor_fault()? {
        AnchorFault::LongPast => no_anchor(
            "its date is long before this release was made",
            "check its source: a GPS receiver whose week number has rolled over is 1,024 weeks behind",
        ),
        AnchorFault::LostTime(span) => no_anchor(
            &format!("the host stood still for {span}, and its system clock has not made that up"),
            "NTP or GPS will do so; `sudo chronyc makestep` is quicker",
        ),
    })
}

pub fn anchors_disagree(node: &Node) -> Option<String> {
    let (conflict, date) = node.anchor_conflict().zip(node.date())?;
    Some(format!(
        "anchors disagree: {} is {} {}, which the network goes by\n\
         hint: check the time sources of both, and remove `anchor` from the wrong one",
        named(node, conflict.anchor),
        side(conflict.difference),
        named(node, date.source),
    ))
}

pub fn correction_waits(node: &Node) -> Option<String> {
    CorrectionStatus::from(node.date_correction()?).warning()
}

pub fn neighbor_differs(node: &Node) -> Option<String> {
    let (neighbor, ahead) = node.neighbor_with_another_date()?;
    Some(format!(
        "the date of {} is {} this node's, though both share network time\n\
         hint: `meshtimectl date` on each shows whether a correction is under way; \
         members before release 0.3 take corrections at once",
        named(node, neighbor),
        side(ahead),
    ))
}

/// Of NTP's date, if the network is not even heading for it.
pub fn ntp_differs(node: &Node, date: UtcTime, ntp: UtcTime) -> Option<String> {
    let ahead = date + node.date_correction().map_or(Span::ZERO, |it| it.remaining) - ntp;
    (ahead.abs() > NTP_DIFFERS).then(|| {
        format!(
            "the network's date is {} that of this host's NTP servers\n\
             hint: if they are right, state the date with `sudo meshtimectl date --set DATE`, \
             or put the anchor right",
            side(ahead)
        )
    })
}

/// Of `count` steps from outside in a row, the last `by` so much. One is a person's right, unless
/// the clock is `fed`.
pub fn clock_is_being_set((by, count): (Span, u32), fed: bool) -> Option<String> {
    let times = if count == 1 { "once".to_owned() } else { format!("{count} times") };
    (fed || count > 1).then(|| {
        format!(
            "{OUTSIDE_STEPS} {times}, last by {by}; the network does not follow that\n\
             hint: stop that program. To change the network's date: sudo meshtimectl date --set DATE"
        )
    })
}

fn no_anchor(cause: &str, cure: &str) -> String {
    format!("this node does not count as an anchor: {cause}\nhint: {cure}")
}
