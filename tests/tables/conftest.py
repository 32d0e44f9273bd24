import openpyxl
import pytest
from table_helpers import KNOWN

from sweepx.config.node import ConfigNode
from sweepx.tables.load import load_table


@pytest.fixture
def load(tmp_path):
    def load(content, known=KNOWN, **keys):
        path = tmp_path / "log.csv"
        if isinstance(content, openpyxl.Workbook):
            content.save(path := tmp_path / "log.xlsx")
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_table(ConfigNode.from_python({"file": path, **keys}), known)

    return load
