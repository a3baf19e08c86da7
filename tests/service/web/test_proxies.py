from ipaddress import ip_network

import pytest
from flask import request

from service.app import create_app
from service.web.proxies import client_address

PROXIES = [ip_network("10.0.0.0/8"), ip_network("::1")]


@pytest.mark.parametrize(
    ("peer", "forwarded", "client"),
    [
        ("192.0.2.1", "198.51.100.7", "192.0.2.1"),
        ("10.0.0.1", "", "10.0.0.1"),
        ("10.0.0.1", "198.51.100.7", "198.51.100.7"),
        ("10.0.0.1", "203.0.113.9, 198.51.100.7, 10.0.0.2", "198.51.100.7"),
        ("::ffff:10.0.0.1", "198.51.100.7:4711", "198.51.100.7"),
        ("::1", "[2001:db8::1]:4711", "2001:db8::1"),
        ("10.0.0.1", "198.51.100.7, unknown", ""),
    ],
)
def test_the_client_is_the_nearest_hop_that_is_not_a_trusted_proxy(peer, forwarded, client):
    assert client_address(peer, forwarded, PROXIES) == client


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("proxies", "seen"), [([], "127.0.0.1"), (["127.0.0.1"], "198.51.100.7")])
def test_routes_see_the_forwarded_address_only_behind_a_trusted_proxy(start, proxies, seen):
    app = create_app(start({"trusted_proxies": proxies}).runtime)
    app.add_url_rule("/client", "client", lambda: request.remote_addr)
    assert app.test_client().get("/client", headers={"X-Forwarded-For": "198.51.100.7"}).text == seen
