"""This machine's own addresses."""

from ipaddress import IPv4Interface

import ifaddr


def own_interfaces() -> list[IPv4Interface]:
    """Each IPv4 address with its network, loopback last."""
    found = (
        IPv4Interface(f"{each.ip}/{each.network_prefix}")
        for adapter in ifaddr.get_adapters()
        for each in adapter.ips
        if each.is_IPv4
    )
    return sorted(found, key=lambda interface: interface.is_loopback)
