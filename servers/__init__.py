"""The servers' rules. A server owns resources and measures their use, or serves jobs."""

from typing import TYPE_CHECKING

from apportion.protocol.exports import lazily

if TYPE_CHECKING:
    from apportion.servers.share.meter import LoadMeter

__all__ = ["LoadMeter"]

__getattr__ = lazily(__name__, {".share.meter": "LoadMeter"})
