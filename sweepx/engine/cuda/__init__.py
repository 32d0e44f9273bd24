"""The `cuda` back end: the program that `lanes` compiles, as one GPU kernel with a thread for each sample.

`compiler` turns that program into PTX, which the driver compiles for its card. `driver` is all that calls the
driver's API, and `runner` launches a kernel through it.
"""


class CardError(Exception):
    """The GPU could not compute some rows. The message says why."""


class OverdueError(CardError):
    """A launch was cut short, before the watchdog of the card's display would have reset it."""
