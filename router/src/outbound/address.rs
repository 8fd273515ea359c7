//! Which addresses the router may send to when a client or a feed chose the URL: the guard against server-side request
//! forgery. The ranges are those of IANA's special-purpose registries.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::{Arc, LazyLock};

use anyhow::{Result, anyhow};
use ipnet::IpNet;

/// Public addresses, and the networks that the operator has added to them.
#[derive(Clone, Default)]
pub(super) struct AllowedAddresses(Arc<[IpNet]>);

static NOT_PUBLIC: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let networks = [
        "0.0.0.0/8",       // "this host"
        "10.0.0.0/8",      // private
        "100.64.0.0/10",   // carrier-grade NAT
        "127.0.0.0/8",     // loopback
        "169.254.0.0/16",  // link-local
        "172.16.0.0/12",   // private
        "192.0.0.0/24",    // protocol assignments
        "192.0.2.0/24",    // documentation
        "192.88.99.0/24",  // 6to4 relays
        "192.168.0.0/16",  // private
        "198.18.0.0/15",   // benchmarks
        "198.51.100.0/24", // documentation
        "203.0.113.0/24",  // documentation
        "224.0.0.0/3",     // multicast, reserved and broadcast
        // In no registry: Azure's hosts serve their guests at this one.
        "168.63.129.16/32",
        "2001::/23",     // protocol assignments, Teredo among them
        "2001:db8::/32", // documentation
        "3fff::/20",     // documentation
    ];
    networks.iter().map(|network| network.parse().expect("these are networks")).collect()
});

impl AllowedAddresses {
    /// Each of `networks` is a network in CIDR notation, or one address.
    pub(super) fn new(networks: &[String]) -> Result<Self> {
        let parse = |text: &String| {
            let network = text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
            network.map_err(|_| anyhow!("{text:?} is not a network; write it as in 10.1.0.0/16 or fd00::/8"))
        };
        Ok(Self(networks.iter().map(parse).collect::<Result<_>>()?))
    }

    pub(super) fn contains(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        is_public(address) || self.0.iter().any(|network| network.contains(&address))
    }
}

fn is_public(address: IpAddr) -> bool {
    let is_special = NOT_PUBLIC.iter().any(|network| network.contains(&address));
    let IpAddr::V6(address) = address else { return !is_special };
    // Only 2000::/3 is given out, which leaves out loopback, unique-local, link-local, multicast and the rest.
    let is_global = address.segments()[0] >> 13 == 1 && !is_special;
    match address.segments() {
        // NAT64.
        [0x64, 0xff9b, 0, 0, 0, 0, ..] => is_public(embedded_ipv4(address, 0)),
        // 6to4.
        [0x2002, ..] => is_public(embedded_ipv4(address, 80)),
        // ISATAP.
        [_, _, _, _, 0 | 0x200, 0x5efe, ..] => is_global && is_public(embedded_ipv4(address, 0)),
        _ => is_global,
    }
}

/// The IPv4 address that ends `shift` bits before the end of `address`. A gateway would take a packet there.
fn embedded_ipv4(address: Ipv6Addr, shift: u32) -> IpAddr {
    Ipv4Addr::from_bits((address.to_bits() >> shift) as u32).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admitted<'a>(networks: &[&str], addresses: &'a str) -> Vec<&'a str> {
        let allowed =
            AllowedAddresses::new(&networks.iter().map(|&text| text.into()).collect::<Vec<_>>()).unwrap();
        addresses.split_whitespace().filter(|address| allowed.contains(address.parse().unwrap())).collect()
    }

    #[test]
    fn public_addresses_are_admitted_up_to_the_edges_of_the_special_ranges() {
        let public =
            "9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 223.255.255.255
            2001:200::1 2a00::1 ::ffff:11.0.0.1 64:ff9b::11.0.0.1 2002:b00:1::1";
        assert_eq!(admitted(&[], public), public.split_whitespace().collect::<Vec<_>>());
    }

    #[test]
    fn no_spelling_of_a_private_address_is_admitted() {
        let private =
            "0.0.0.0 10.0.0.1 100.64.0.0 127.255.0.1 169.254.0.1 172.31.255.255 192.0.0.1 192.168.1.1
            198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 ::127.0.0.1 ::ffff:127.0.0.1 ::ffff:0:10.0.0.1
            64:ff9b::10.0.0.1 64:ff9b:1::11.0.0.1 2002:7f00:1::1 2002:c0a8:101:: 2001::1 2001:db8::1
            2a00::5efe:10.0.0.1 100::1 fc00::1 fd12::1 fe80::1 fec0::1 ff02::1";
        assert_eq!(admitted(&[], private), [""; 0]);
    }

    #[test]
    fn the_operator_adds_exactly_the_networks_listed() {
        let addresses = "10.1.2.3 10.2.0.0 ::ffff:10.1.0.1 ::1 127.0.0.1";
        assert_eq!(admitted(&["10.1.0.0/16", "::1"], addresses), ["10.1.2.3", "::ffff:10.1.0.1", "::1"]);
        assert!(AllowedAddresses::new(&["10.1.0.0/33".into()]).is_err());
    }
}
