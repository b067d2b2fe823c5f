"""The address of a user's database server, which may hold a password."""

import re

_URL = re.compile(r"postgres(?:ql)?://(?:[^?/]*@)?(?P<place>[\w.,:%\[\]-]*(?:/[^?@\s]*)?)(?:\?(?P<query>[^@\s]*))?")


def without_credentials(url: object) -> str:
    """A PostgreSQL URL with only its host, port and database, which are enough to tell one server from another."""
    if not (isinstance(url, str) and (found := _URL.fullmatch(url.strip()))):
        raise ValueError(
            "url should be like postgresql://user:password@host:5432/database, with special characters percent-encoded"
        )
    kept = [pair for pair in (found["query"] or "").split("&") if pair.partition("=")[0] in ("host", "port", "dbname")]
    return f"postgresql://{found['place']}{'?' * bool(kept)}{'&'.join(kept)}"


def hidden(message: str) -> str:
    """Cut a message short at any PostgreSQL URL or password, since it may quote a config."""
    return re.sub(r"(postgres(?:ql)?://|password=).*", r"\1…", message)
