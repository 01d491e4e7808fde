//! A laptop that moves between the sites of a [`Lab`](super::lab::Lab).

use super::lab::{Host, Site};

impl Host {
    /// Leaves its network with no goodbye, and joins the one behind the router of `site` as
    /// 192.168.1.`last`. The host must have come from `Lab::on_lan`.
    pub fn move_to(&self, site: &Site, last: u8) {
        self.sh("ip link delete eth");
        site.edge.sh(&format!(
            "ip link add guest{last} type veth peer name eth netns {}
            ip link set guest{last} master lan up",
            self.name()
        ));
        self.sh(&format!(
            "ip addr add 192.168.1.{last}/24 dev eth; ip link set eth up
            ip route add default via 192.168.1.1"
        ));
    }
}
