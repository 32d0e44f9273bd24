"""One module for each key under `reactor`. Each defines `read(node) -> Reactor`."""
