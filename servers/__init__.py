"""Servers: each owns its resources and meters their use."""

from typing import TYPE_CHECKING

from apportion.protocol.exports import lazily

if TYPE_CHECKING:
    from apportion.servers.share.meter import LoadMeter

__all__ = ["LoadMeter"]

__getattr__ = lazily(__name__, {".share.meter": "LoadMeter"})
