"""sweepx beside the fastest tools that a user could pick instead, at equal measured error.

Peers are installed from PyPI into `.venv-peers/`, and plots go to `results/peers/`.
`python -m bench.peers WORK...` runs some of the rows.
"""


def main(quick: bool) -> None:
    # The peers' environments import this package, and have no sweepx.
    from bench.peers.rows import run

    run(quick)
