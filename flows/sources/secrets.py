"""Filling in a source's secrets, and keeping them out of every message."""

import contextlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote

from opcap.config.service import PLACEHOLDER
from opcap.core.errors import InputError, OpcapError, ServiceError

#: Drivers read these by themselves.
_AMBIENT = ("PGPASSWORD", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_ACCESS_KEY_ID")
_MAY_BE_SECRET = re.compile("auth|header|credential|private|cookie", re.IGNORECASE)
_PASSWORD = re.compile(r"://[^/:]*:(.+)@|(?:password|pwd)=([^&;]+)", re.IGNORECASE)


class Secrets:
    """Remembers each secret that it fills in, so that it can take them out of a driver's error."""

    def __init__(self) -> None:
        self._known = {os.environ.get(name, "") for name in _AMBIENT}

    def url(self, stated: str) -> str:
        """A secret inside a URL is quoted; one that stands alone is the URL."""
        if whole := PLACEHOLDER.fullmatch(stated.strip()):
            return self._value(whole)
        return PLACEHOLDER.sub(lambda found: quote(self._value(found), safe=""), stated)

    def options(self, stated: Any, name: str = "") -> Any:
        """With the placeholders filled in. `name` is the dotted name of the option that `stated` is."""
        if isinstance(stated, Mapping):
            return {key: self.options(value, f"{name}.{key}") for key, value in stated.items()}
        if isinstance(stated, list):
            return [self.options(value, name) for value in stated]
        if not isinstance(stated, str):
            return stated
        if _MAY_BE_SECRET.search(name):
            self._known.add(stated)
        return PLACEHOLDER.sub(self._value, stated)

    @contextlib.contextmanager
    def hidden(self, what: str) -> Iterator[None]:
        """Turn whatever a driver raises into an error with no secret in it, and no cause that has one."""
        try:
            yield
        except OpcapError as error:
            raise type(error)(self._without(str(error))) from None
        except ImportError as error:
            raise InputError(
                f"{what} needs a driver: {self._without(str(error))}. Install opcap with its postgres, s3 "
                "or sftp extra, or the driver of your own kind of source."
            ) from None
        except Exception as error:
            cause = getattr(error, "orig", None) or error
            reason = " ".join(self._without(f"{type(cause).__name__}: {cause}").split())[:500].rstrip(".")
            raise ServiceError(
                f"{what} failed, and what had come of it was discarded. {reason}. Check the server and "
                "[source] in opcap.toml."
            ) from None

    def _value(self, found: re.Match[str]) -> str:
        value = _variable(found["variable"]) if found["variable"] else _block(found["block"])
        passwords = [part for match in _PASSWORD.findall(value) for part in match]
        self._known |= {value, *passwords, *map(unquote, passwords)}
        return value

    def _without(self, text: str) -> str:
        forms = {
            form for each in self._known if each for form in (each, quote(each, safe=""), repr(each)[1:-1])
        }
        for form in sorted(forms, key=len, reverse=True):
            text = text.replace(form, "***")
        return text


def _variable(name: str) -> str:
    if not os.environ.get(name):
        raise InputError(
            f"[source] needs the environment variable {name}. Set it for `opcap serve` or the worker."
        )
    return os.environ[name]


def _block(name: str) -> str:
    from prefect.blocks.system import Secret

    try:
        block: Any = Secret.load(name)
    except ValueError:
        raise InputError(
            f"[source] needs the Prefect block secret/{name}. Create it in the UI, under Blocks."
        ) from None
    # `Secret.get` would read the text as JSON, and make 1234e5 a number.
    value = block.value.get_secret_value()
    if isinstance(value, float):
        raise InputError(
            f"The Prefect block secret/{name} holds a number, not the text that was typed. Save it as text."
        )
    return value if isinstance(value, str) else json.dumps(value)
