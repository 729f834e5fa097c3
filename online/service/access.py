"""Who may connect, and for whom they may speak. The server keeps only a hash of each token."""

import hashlib
import ipaddress
import os
import re
import secrets
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import cast, get_args

from online.errors import InputError
from online.protocol.wire import Role

_HEADER = "gridswap-tokens 1"
_LINE = re.compile(rf"([0-9a-f]{{64}}) ({'|'.join(get_args(Role))}) (\S.*)")


@dataclass(frozen=True)
class Grant:
    """The role that a token gives, and the names that it may speak for."""

    role: Role
    name: str
    """The name of one EV or station. With a final `*`, it is a prefix that covers many names."""

    @property
    def is_wildcard(self) -> bool:
        return self.name.endswith("*")

    def covers(self, name: str) -> bool:
        return name.startswith(self.name[:-1]) if self.is_wildcard else name == self.name


class Tokens:
    """A text file with a line for each token: its SHA-256, its role and the name that it speaks for."""

    def __init__(self, path: Path) -> None:
        try:
            lines = path.read_text("utf-8-sig").splitlines()
        except OSError as error:
            raise InputError(f"--tokens: cannot read the file ({error.strerror})") from None
        except UnicodeError:
            lines = []
        if lines[:1] != [_HEADER]:
            raise InputError(f"{path}, line 1: expected {_HEADER!r}; `gridswap token` writes such a file")
        self._grants: dict[str, Grant] = {}
        for number, line in enumerate(lines[1:], 2):
            if found := _LINE.fullmatch(line.strip()):
                self._grants[found[1]] = Grant(cast(Role, found[2]), found[3])
            elif line.strip() and not line.startswith("#"):
                # The line is not shown: someone may have pasted a token into it.
                raise InputError(f"{path}, line {number}: expected a SHA-256 in hex, a role and a name")

    def grant(self, token: str) -> Grant | None:
        return self._grants.get(_digest(token))


def issue(path: Path, role: str, name: str) -> str:
    """Add a new token to the file, which is made if it is missing, and return it."""
    if role not in get_args(Role):
        raise InputError(f"unknown role {role!r}; use {', '.join(get_args(Role))}")
    if not name or name != name.strip() or not name.isprintable() or "*" in name[:-1]:
        raise InputError(f"{name!r}: a name is printable text, with no space around it and `*` only at its end")
    token, prefix = f"gs_{secrets.token_urlsafe(32)}", f"{_HEADER}\n"
    if path.exists():
        Tokens(path)  # This raises unless it is a token file, so no other file is appended to.
        prefix = "" if path.read_bytes().endswith(b"\n") else "\n"
    with open(path, "a", encoding="utf-8", opener=lambda file, flags: os.open(file, flags, 0o600)) as file:
        file.write(f"{prefix}{_digest(token)} {role} {name}\n")
    return token


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def is_loopback(host: str) -> bool:
    """Whether the host is this machine. Names are never resolved, so `localhost` is the only local one."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Endpoint:
    """Where the server listens. Beyond loopback it needs tokens, and TLS unless that is waived."""

    host: str = "127.0.0.1"
    port: int = 0
    tokens: Tokens | None = None
    tls: ssl.SSLContext | None = None
    tls_waived: bool = False

    def __post_init__(self) -> None:
        if is_loopback(self.host):
            return
        if self.tokens is None:
            raise InputError(f"--host {self.host}: beyond loopback, --tokens is required; see `gridswap token`")
        if self.tls is None and not self.tls_waived:
            raise InputError(
                f"--host {self.host}: beyond loopback, --cert and --key are required, "
                "or --no-tls if a proxy or a tunnel does the encrypting"
            )


def server_tls(cert: Path, key: Path | None) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        cause = "expected a PEM chain and its unencrypted key" if isinstance(error, ssl.SSLError) else None
        raise InputError(f"{cert}, {key or 'no --key'}: {cause or error.strerror}") from error
    return context
