"""What the engine has to tell whoever is waiting. It goes to the `jaxppg` logger, and so by default to stderr."""

import logging
from functools import cache

LOGGER = logging.getLogger("jaxppg")
COMPILING = "compiling for this machine; it happens once, and may take half a minute"


@cache
def say_once(text: str) -> None:
    LOGGER.warning(text)
