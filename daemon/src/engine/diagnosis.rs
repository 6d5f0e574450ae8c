//! From what a lone node hears, and what its links know, to the likeliest cause in words.

use std::net::IpAddr;

use meshtime_protocol::control::{Diagnosis, Isolation};
use meshtime_radio::{CellKind, IpOnly, LinkConfig, LinkError, LinkKind, Sending};

use super::links::Open;

/// What the links that should carry time can tell. Each fact is that of the first link to have it.
#[derive(Debug, Default)]
pub struct Clues {
    /// There are none, but witness links.
    pub only_witnesses: bool,
    /// Why frames are refused, as a cause and a cure.
    pub send_error: Option<(String, String)>,
    /// How a route or a channel has moved, likewise.
    pub moved: Option<(String, String)>,
    /// A UDP port on which the host's own broadcasts do not come back.
    pub blocked_port: Option<u16>,
    /// A link's multicast group, and whether members have been heard on that link.
    pub group: Option<(IpAddr, bool)>,
    /// The interface of an `ether` link that has never heard a member, and what may be in its way.
    pub ip_only: Option<(String, IpOnly)>,
    /// The access point that a link goes through.
    pub access_point: Option<String>,
    /// A link's `peers`.
    pub peers: Option<String>,
    /// The port of a `udp` link that leads off this host.
    pub udp_port: Option<u16>,
    /// A link that gives its frames to a radio, with no sign that they go out.
    pub unconfirmed: Option<String>,
    /// Every neighbor that was asked by unicast has failed to answer.
    pub unicast_fails: bool,
    /// A link that has a `latency`, and on which a neighbor's clock seems faulty.
    pub suspect_latency: Option<String>,
}

impl Clues {
    pub fn add(&mut self, open: &Open) {
        let (config, health) = (open.link.config(), open.link.health());
        let words = |error: LinkError| (format!("on {config}, {}", error.cause), error.hint);
        let port = outward_port(config);
        let cell = health.cell.filter(|cell| cell.kind == CellKind::AccessPoint);
        let peers: Vec<String> = config.peers.iter().map(ToString::to_string).collect();
        let injects = config.kind == LinkKind::Wifi;

        first(&mut self.send_error, health.send_error.map(words));
        first(&mut self.moved, health.moved.map(words));
        let blocked = config.address.filter(|_| open.loopback.is_blocked());
        first(&mut self.blocked_port, blocked.map(|address| address.port()));
        let group = config.address.map(|address| address.ip()).filter(IpAddr::is_multicast);
        first(&mut self.group, group.map(|group| (group, health.has_heard)));
        let unproven = config.kind == LinkKind::Ether && !health.has_heard;
        let suspect =
            |name: &String| Some((name.clone(), IpOnly::suspect(name, health.driver.as_deref())?));
        first(&mut self.ip_only, config.interface.as_ref().filter(|_| unproven).and_then(suspect));
        first(&mut self.access_point, cell.filter(|_| !injects).map(|cell| cell.to_string()));
        first(&mut self.peers, (!peers.is_empty()).then(|| peers.join(", ")));
        first(&mut self.udp_port, port);
        let unconfirmed = injects && health.sending == Sending::Unconfirmed;
        first(&mut self.unconfirmed, unconfirmed.then(|| config.to_string()));
    }

    /// The likeliest cause. What is certain goes before what is only common.
    pub fn explain(self, heard: Isolation) -> Diagnosis {
        use Isolation::{NoAgreement, NotHeard, NothingHeard, OnlyForeign};
        if self.only_witnesses {
            let cure = "add a link without `witness`";
            return Diagnosis::new("only_witness", "no time passes over a witness link", cure);
        }
        let specific = match (heard, &self.send_error) {
            (NothingHeard | OnlyForeign | NotHeard | NoAgreement, Some((cause, cure))) => {
                Some(Diagnosis::new("sends_fail", format!("sends fail: {cause}"), cure))
            }
            (NothingHeard | OnlyForeign, None) => self.explain_silence(heard),
            (NotHeard | NoAgreement, None) => self.explain_no_reply(heard),
            _ => None,
        };
        specific.unwrap_or_else(|| heard.into())
    }

    fn explain_silence(self, heard: Isolation) -> Option<Diagnosis> {
        Some(if let Some(port) = self.blocked_port {
            let cause =
                "a firewall on this host drops the link's frames: not even its own come back";
            Diagnosis::new("firewall", cause, format!("let UDP port {port} in"))
        } else if let Some((cause, cure)) = self.moved {
            Diagnosis::new("route_moved", format!("nobody is heard any more: {cause}"), cure)
        } else if let Some((group, true)) = self.group {
            let cause = format!(
                "nobody is heard any more on {group}: a switch may have dropped that group"
            );
            let cure = "if the other nodes still run, give the switch an IGMP or MLD querier, or use \
                        a broadcast address";
            Diagnosis::new("multicast_lost", cause, cure)
        } else if let Some((interface, obstacle)) = self.ip_only {
            let (place, cure) = match obstacle {
                IpOnly::Container => ("is a container's", "use the host's network, or"),
                _ => ("seems to lead to a repeater", "if another node runs behind it,"),
            };
            let cause =
                format!("no node is heard on {interface}, which {place} and may pass only IP");
            Diagnosis::new("only_ip", cause, format!("{cure} give every node a `udp` link"))
        } else if let Some(cell) = self.access_point {
            let cause =
                format!("no node is heard through the {cell}, which may isolate its clients");
            let cure = "if another node runs there, turn off client isolation on the access point, \
                        or leave its guest network; behind a repeater, use `udp` links";
            Diagnosis::new("client_isolation", cause, cure)
        } else if let Some(peers) = self.peers {
            let cure = "check that a node runs there with this network's name and key, and that no \
                        firewall on the way drops its UDP port";
            Diagnosis::new("peers_silent", format!("no peer answers: {peers}"), cure)
        } else {
            let (cure, port) = (heard.cure(), self.udp_port?);
            let group = self.group.map(|(group, _)| format!(" and no switch the group {group}"));
            let group = group.unwrap_or_default();
            with_cure(heard, format!("{cure}, and that no firewall drops UDP port {port}{group}"))
        })
    }

    fn explain_no_reply(self, heard: Isolation) -> Option<Diagnosis> {
        if self.unicast_fails && heard == Isolation::NoAgreement {
            let cause =
                "the neighbors' broadcasts arrive, but frames to their own addresses get no answer";
            let cure =
                "turn off client isolation on the access point, and check each host's firewall";
            return Some(Diagnosis::new("unicast_blocked", cause, cure));
        }
        if let Some(link) = self.suspect_latency.filter(|_| heard == Isolation::NoAgreement) {
            let cause = format!(
                "the neighbors' stamps do not fit this node's: the `latency` of {link} may be so \
                 large that frames seem to arrive before they are sent"
            );
            let cure = "check its unit, or remove it and run `meshtimectl verify --calibrate`";
            return Some(Diagnosis::new("latency_too_large", cause, cure));
        }
        let injection = self.unconfirmed.map(|link| {
            format!("{link} may be dropping its frames: check it with `meshtimectl probe --send`")
        });
        let firewall = self
            .udp_port
            .map(|port| format!("let UDP port {port} through the other hosts' firewalls"));
        injection
            .or(firewall)
            .filter(|_| heard == Isolation::NotHeard)
            .map(|it| with_cure(heard, it))
    }
}

fn with_cure(heard: Isolation, cure: String) -> Diagnosis {
    let mut diagnosis = Diagnosis::from(heard);
    diagnosis.cure = cure;
    diagnosis
}

fn outward_port(config: &LinkConfig) -> Option<u16> {
    match config.address {
        Some(address) => (!address.ip().is_loopback()).then_some(address.port()),
        None => config.port,
    }
}

fn first<T>(known: &mut Option<T>, new: Option<T>) {
    *known = known.take().or(new);
}

#[cfg(test)]
mod tests {
    use super::*;
    use Isolation::{NoAgreement, NotHeard, NothingHeard, OnlyForeign, WrongKey};

    #[test]
    fn what_is_certain_is_named_before_what_is_only_common() {
        let fault = || Some(("cause".to_owned(), "cure".to_owned()));
        let on_udp = || Clues { udp_port: Some(4790), ..Clues::default() };
        let on_access_point = || Clues { access_point: Some("cell".to_owned()), ..on_udp() };
        let overcorrected = || Clues { suspect_latency: Some("eth0".to_owned()), ..on_udp() };
        let group = |has_heard| Some((IpAddr::from([239, 255, 47, 90]), has_heard));
        let repeater = Some(("wlan0".to_owned(), IpOnly::Repeater));
        for (clues, heard, kind) in [
            (Clues { group: group(false), ..on_udp() }, NothingHeard, "nothing_heard"),
            (Clues { group: group(true), ..on_access_point() }, NothingHeard, "multicast_lost"),
            (Clues { ip_only: repeater, ..on_access_point() }, NothingHeard, "only_ip"),
            (on_udp(), NothingHeard, "nothing_heard"),
            (on_udp(), NotHeard, "not_heard"),
            (Clues { peers: Some("pi".to_owned()), ..on_udp() }, NothingHeard, "peers_silent"),
            (on_access_point(), OnlyForeign, "client_isolation"),
            (on_access_point(), WrongKey, "wrong_key"),
            (on_access_point(), NoAgreement, "no_agreement"),
            (Clues { unicast_fails: true, ..on_access_point() }, NoAgreement, "unicast_blocked"),
            (overcorrected(), NoAgreement, "latency_too_large"),
            (overcorrected(), WrongKey, "wrong_key"),
            (Clues { moved: fault(), ..on_access_point() }, NothingHeard, "route_moved"),
            (Clues { blocked_port: Some(4790), ..on_access_point() }, NothingHeard, "firewall"),
            (Clues { send_error: fault(), ..on_access_point() }, NotHeard, "sends_fail"),
            (Clues { only_witnesses: true, ..Clues::default() }, NothingHeard, "only_witness"),
        ] {
            assert_eq!(clues.explain(heard).kind, kind);
        }
        for heard in [NothingHeard, NotHeard] {
            assert!(on_udp().explain(heard).cure.contains("firewall"));
        }
    }
}
