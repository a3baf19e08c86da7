"""Whose word is taken for the client's address."""

from collections.abc import Iterable, Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address
from typing import Any

from flask import Flask

Network = IPv4Network | IPv6Network


def trust_proxies(app: Flask, proxies: Sequence[Network]) -> None:
    """Werkzeug's ProxyFix counts hops and would believe a client that connects directly."""
    inner = app.wsgi_app

    def with_client_address(environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        environ["REMOTE_ADDR"] = client_of(environ, proxies)
        return inner(environ, start_response)

    app.wsgi_app = with_client_address  # type: ignore[method-assign]


def client_of(environ: dict[str, Any], proxies: Sequence[Network]) -> str:
    peer: str = environ.get("REMOTE_ADDR", "")
    is_plain = not proxies and ":" not in peer
    return peer if is_plain else client_address(peer, environ.get("HTTP_X_FORWARDED_FOR", ""), proxies)


def client_address(peer: str, forwarded: str, proxies: Sequence[Network]) -> str:
    """The nearest hop that is not a trusted proxy. What lies beyond it is the client's own claim."""
    address = _parse(peer)
    hops = forwarded.split(",") if forwarded else []
    while hops and address and any(address in network for network in proxies):
        address = _parse(hops.pop().strip())
    return str(address or "")


def _parse(hop: str) -> IPv4Address | IPv6Address | None:
    # Some proxies add the port: 192.0.2.1:4711 or [2001:db8::1]:4711.
    if hop.startswith("["):
        hop = hop[1:].partition("]")[0]
    elif hop.count(":") == 1:
        hop = hop.partition(":")[0]
    try:
        address = ip_address(hop.partition("%")[0])
    except ValueError:
        return None
    return (address.ipv4_mapped if isinstance(address, IPv6Address) else None) or address
