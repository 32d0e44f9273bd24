"""What reading a study's files has brought in, besides their values."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from sweepx.model_files.python_file import user_errors
from sweepx.text import WARNING


@dataclass(frozen=True)
class Provenance:
    """The digests, notes and Python files of what a study or job has read. Combine two with `+`."""

    #: A digest of each table, under the name that a message gives it. A changed table cannot resume a cube.
    digests: Mapping[str, str] = field(default_factory=dict)
    #: What the user should know about how the files were read, such as which rows were left out.
    notes: tuple[str, ...] = ()
    #: The user's Python files that were run. An exception from one of them is reported at its line.
    python_files: frozenset[str] = frozenset()

    @property
    def warnings(self) -> list[str]:
        """The notes that are doubts about the results, and so belong in the cube."""
        return [note.removeprefix(WARNING) for note in self.notes if note.startswith(WARNING)]

    def blame_python_files(self) -> contextlib.AbstractContextManager[None]:
        """Turns an exception that passed through one of `python_files` into an InputError at that line."""
        return user_errors(self.python_files)

    def __add__(self, other: "Provenance") -> "Provenance":
        # Experiments may read one file in several ways, so two digests under one name must both count.
        names = {**self.digests, **other.digests}
        return Provenance(
            {name: self.digests.get(name, "") + other.digests.get(name, "") for name in names},
            tuple(dict.fromkeys(self.notes + other.notes)),
            self.python_files | other.python_files,
        )
