//! What access points, meshes and subnets ask of a scenario.

use meshtime_protocol::Span;

use super::check::{Flaw, require, under, within};
use super::{Attachment, Change, Equipment, Group, Hosts, Site};

impl Site {
    pub(super) fn check_network(&self) -> Result<(), Flaw> {
        if let Some(equipment) = &self.equipment {
            equipment.check()?;
        }
        for (index, (hosts, group)) in self.hosts.iter().zip(&self.scenario.groups).enumerate() {
            self.check_attachment(hosts, group).map_err(under("group", index))?;
        }
        for (index, load) in self.loads.iter().enumerate() {
            within("load.air", load.air, Span::ZERO..=Span::from_secs(1))
                .map_err(under("event", index))?;
        }
        for (index, incident) in self.incidents.iter().enumerate() {
            if let Some(change @ (Change::Load | Change::Scan(_) | Change::BroadcastLimit(_))) =
                incident.change()
            {
                let (cause, cure) = ("needs a network", "give every group an `attach`");
                require(self.equipment.is_some(), change.name(), cause, cure)
                    .map_err(under("event", index))?;
            }
            let Some(name) = &incident.roam else { continue };
            let subnet =
                self.subnet_of_access_point("roam", name).map_err(under("event", index))?;
            let can_roam = |it: &Hosts| {
                matches!(it.attach, Attachment::Station(_)) && self.subnet(it) == subnet
            };
            let (cause, cure) = ("names a subnet with no station", "roam within one subnet");
            require(self.hosts.iter().any(can_roam), "roam", cause, cure)
                .map_err(under("event", index))?;
        }
        Ok(())
    }

    fn check_attachment(&self, hosts: &Hosts, group: &Group) -> Result<(), Flaw> {
        let direct = hosts.attach == Attachment::Radio;
        let cure = "give every group an `attach`, or remove the access points, `[delays]` and all `attach`";
        require(direct == self.equipment.is_none(), "attach", "is missing", cure)?;
        require(!direct || hosts.peers.is_empty(), "peers", "need addresses", "set `attach`")?;
        let last = self.scenario.nodes() - 1;
        hosts.peers.iter().try_for_each(|&peer| within("peers", peer, 0..=last))?;

        let is_station = matches!(hosts.attach, Attachment::Station(_));
        let cure = "remove it, or set `attach.station`";
        require(is_station || hosts.doze_after.is_none(), "doze_after", "is for stations", cure)?;
        within("doze_after", hosts.doze_after, Span::from_millis(1)..=Span::from_secs(3600))?;
        let in_range = direct || hosts.attach == Attachment::Mesh;
        let (cause, cure) = ("lists links of hosts that have none", "set `attach = \"mesh\"`");
        require(in_range || hosts.links.is_none(), "layout", cause, cure)?;

        let Some(name) = hosts.attach.access_point() else {
            return require(
                !direct || hosts.subnet.is_none(),
                "subnet",
                "needs addresses",
                "set `attach`",
            );
        };
        let subnet = self.subnet_of_access_point("attach", name)?;
        let agrees = hosts.subnet.is_none_or(|own| own == subnet);
        require(agrees, "subnet", "is not that of their access point", "remove it")?;
        let alike = self.hosts.iter().filter(|other| other.attach == hosts.attach).count();
        let (cause, cure) = ("makes several hosts one access point", "keep one, with `nodes = 1`");
        require(is_station || (group.nodes, alike) == (1, 1), "attach", cause, cure)
    }

    fn subnet_of_access_point(&self, key: &str, name: &str) -> Result<u16, Flaw> {
        let mut known = self.equipment.iter().flat_map(|equipment| &equipment.access_points);
        let found = known.find(|access_point| access_point.name == name);
        let cure = format!("add an `[[access_point]]` with `name = {name:?}`");
        require(found.is_some(), key, "names an access point that there is not", cure)?;
        Ok(found.map_or(0, |access_point| access_point.subnet))
    }
}

impl Equipment {
    fn check(&self) -> Result<(), Flaw> {
        within("delays.per_port", self.per_port, Span::ZERO..=Span::from_millis(10))?;
        self.access_points.iter().enumerate().try_for_each(|(index, it)| {
            let first = self.find(&it.name) == Some(index);
            require(first, "name", "is that of another access point", "give each its own")
                .and_then(|()| within("dtim_period", it.habits.dtim_period, 1..=255))
                .map_err(under("access_point", index))
        })
    }
}
