"""Where the live page listens."""

from typing import Annotated

from pydantic import Field

from apportion.inputs.errors import Strict

LOOPBACK = "127.0.0.1"

_Port = Annotated[int, Field(ge=0, le=2**16 - 1)]


class PageAddress(Strict):
    """The address of the live page. The default is a free port on loopback."""

    host: Annotated[str, Field(min_length=1)] = LOOPBACK
    port: _Port = 0
    published: _Port = 0  # for an observer in a container, the port on the host's loopback that is mapped to `port`


def url_of(port: int) -> str:
    return f"http://{LOOPBACK}:{port}/"
