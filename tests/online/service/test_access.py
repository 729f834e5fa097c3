import logging
import shutil
import ssl
import subprocess
from contextlib import AsyncExitStack

import pytest
import trio
from websockets.exceptions import InvalidStatus

from online.errors import InputError
from online.service.access import Endpoint, Tokens, issue, server_tls
from online.service.clock import RunClock
from online.service.connection import Address, Connection
from tests.online.service.rig import request, running

ELSEWHERE = ["0.0.0.0", "::", "", "192.0.2.7", "localhost.example", "127.0.0.1.example"]


@pytest.fixture
def tokens(tmp_path):
    return tmp_path / "tokens.txt"


@pytest.mark.parametrize("host", ELSEWHERE)
def test_an_endpoint_beyond_loopback_cannot_be_built_unprotected(host, tokens):
    """An `Endpoint` is only a description: nothing here opens a socket."""
    issue(tokens, "ev", "a")
    with pytest.raises(InputError, match="--tokens is required"):
        Endpoint(host, tls_waived=True)
    with pytest.raises(InputError, match="--cert and --key are required"):
        Endpoint(host, tokens=Tokens(tokens))
    assert Endpoint(host, tokens=Tokens(tokens), tls_waived=True).host == host


@pytest.mark.parametrize(
    ("url", "token", "cause"),
    [
        ("ws://192.0.2.7:1", None, "beyond loopback, use wss"),
        ("ws://me:SECRET@127.0.0.1:1", None, "no user and no query"),
        ("ws://127.0.0.1:1/?token=SECRET", None, "no user and no query"),
        ("ws://127.0.0.1:99999", None, "out of range"),
        ("ws://127.0.0.1:1", "SECRET\r\nX: y", "has a space"),
    ],
)
def test_an_unsafe_address_is_refused_without_repeating_it(url, token, cause):
    with pytest.raises(InputError, match=cause) as refused:
        Address(url, token)
    assert "SECRET" not in str(refused.value)


def test_the_token_file_is_private_and_holds_no_token(tokens):
    token = issue(tokens, "ev", "depot 7-*")
    grant = Tokens(tokens).grant(token)
    assert (grant.role, grant.covers("depot 7-a"), grant.covers("depot 8-a")) == ("ev", True, False)
    assert Tokens(tokens).grant(token[:-1]) is None
    assert token not in tokens.read_text()
    assert tokens.stat().st_mode & 0o077 == 0
    tokens.write_text(f"{tokens.read_text()}{token} ev b\n")
    with pytest.raises(InputError, match="line 3") as refused:
        Tokens(tokens)
    assert token not in str(refused.value)


def test_no_token_is_added_to_a_file_of_another_kind(tokens):
    tokens.write_text("my notes\n")
    with pytest.raises(InputError, match="line 1"):
        issue(tokens, "ev", "a")
    assert tokens.read_text() == "my notes\n"


async def refusal(server, role, token=None, **options):
    with pytest.raises(InvalidStatus) as refused:
        await AsyncExitStack().enter_async_context(server.client(role, token, **options))
    return refused.value.response.status_code


async def test_a_token_speaks_for_its_own_role_and_name_and_reaches_no_log(tokens, tmp_path, caplog, capfd):
    ev, west, monitor = (issue(tokens, *grant) for grant in (("ev", "a"), ("station", "west"), ("monitor", "*")))
    caplog.set_level(logging.DEBUG)
    ours = logging.Logger("the test's own clients")
    async with running(tmp_path / "journal", Endpoint(tokens=Tokens(tokens)), connections_per_name=1) as server:
        tried = [("ev", None), ("ev", ev + "x"), ("station", ev), ("utility", ev), ("ev", west)]
        assert [await refusal(server, *attempt, logger=ours) for attempt in tried] == [401, 401, 403, 403, 403]
        statuses = [(await server.get("/metrics", token))[0] for token in (None, ev, monitor)]
        assert statuses == [401, 403, 200]
        assert (await server.get("/healthz"))[0] == 200
        assert ev not in (await server.get(f"/{ev}?{ev}"))[1]

        async with server.client("ev", ev, logger=ours) as client:
            assert await refusal(server, "ev", ev, logger=ours) == 429
            other = {"ev": "b", "request": "r"}
            forged = [{"type": "reply", "version": 1, "station": None}, {"type": "ack", "expires_s": 1.0}]
            await client.say(request("b"), *({**message, **other} for message in forged), request("a"))
            assert (await client.expect("receipt"))["ev"] == "a"
            assert [(error["code"], error["ev"]) for error in client.heard] == 3 * [("forbidden", "b")]
        async with server.client("station", west, logger=ours) as client:
            await client.say({"type": "report", "station": "east", "poll": 1, "full": 0})
            assert (await client.expect("error"))["code"] == "forbidden"
        with pytest.raises(InputError, match="has the role ev, not utility") as refused:
            await Connection(Address(server.url, ev), "utility", RunClock(), print).run(None)
    written = caplog.text + "".join(capfd.readouterr()) + str(refused.value)
    written += (tmp_path / "journal").read_bytes().decode("latin-1")
    assert not [token for token in (ev, west, monitor) if token in written]


async def test_a_web_page_cannot_use_a_server_that_has_no_tokens(tmp_path):
    async with running(tmp_path / "journal") as server:
        assert await refusal(server, "ev", origin="https://page.example") == 403


@pytest.mark.skipif(not shutil.which("openssl"), reason="it makes the certificate")
async def test_tls_with_a_certificate_that_is_trusted_and_one_that_is_not(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
    command = ["openssl", *options.split(), "-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    await trio.run_process(command, stderr=subprocess.DEVNULL)
    with pytest.raises(InputError, match="its unencrypted key"):
        server_tls(cert, None)
    async with running(tmp_path / "journal", Endpoint(tls=server_tls(cert, key))) as server:
        assert server.url.startswith("wss://127.0.0.1:")
        async with server.client("ev", ssl=Address(server.url, ca=cert).tls()) as client:
            await client.say(request("a"))
            assert (await client.expect("receipt"))["gives_up_s"] == 3600
        with pytest.raises(InputError, match="certificate is not trusted"):
            await Connection(Address(server.url), "ev", RunClock(), print).run(ssl.create_default_context())
