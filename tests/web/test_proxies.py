"""What a reverse proxy in front of the server needs of it."""

import socket
import time
from urllib.parse import urljoin

import httpx
import pytest

from support.rating import page_study
from support.serving import TOKEN, served


def test_a_final_slash_is_dropped_without_losing_the_proxys_prefix():
    page_study()
    with served() as (_, client):
        for path in ("rate/", "try/", "go/", "api/status/"):
            sent = client.get(f"/{path}?participant=a%20b")
            public = urljoin(f"https://study.example/app/{path}", sent.headers["location"])
            assert public == f"https://study.example/app/{path.rstrip('/')}?participant=a%20b"
        started = client.post("/rate/?participant=ann", follow_redirects=True)
    assert "1 of 20" in started.text


@pytest.mark.parametrize(("trusted", "is_secure"), [(None, True), ("127.0.0.9", False)])
def test_cookies_are_secure_behind_a_proxy_on_another_address(trusted, is_secure):
    page_study()
    elsewhere = httpx.HTTPTransport(local_address="127.0.0.2")
    with (
        served(**({"FORWARDED_ALLOW_IPS": trusted} if trusted else {})) as (_, client),
        httpx.Client(base_url=client.base_url, transport=elsewhere) as proxy,
    ):
        for path in ("/rate", f"/?token={TOKEN}"):
            cookie = proxy.get(path, headers={"X-Forwarded-Proto": "https"}).headers["set-cookie"]
            assert ("Secure" in cookie) == is_secure


def test_an_idle_connection_outlasts_the_five_seconds_that_uvicorn_allows():
    page_study()
    with (
        served() as (_, client),
        socket.create_connection(("127.0.0.1", client.base_url.port)) as s,
    ):
        for pause in (5.5, 0):
            s.sendall(b"HEAD /robots.txt HTTP/1.1\r\nHost: x\r\n\r\n")
            assert s.recv(4096).startswith(b"HTTP/1.1 200")
            time.sleep(pause)
