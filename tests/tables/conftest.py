from dataclasses import dataclass

import pytest

from fsgd._tables import Column, Options, Reader, lines


@dataclass
class Table:
    columns: dict
    notes: str

    def __getitem__(self, name):
        return self.columns[name]


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read some bytes or text as a file. `kinds` maps the wanted names to their kinds."""
    path = tmp_path_factory.mktemp("tables") / "data"

    def read(content, kinds=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        kinds = kinds or {"x": "feature", "y": "number"}
        wanted = {name: Column(name, kind) for name, kind in kinds.items()}
        notes = []
        with Reader(str(path), wanted, Options(**options), notes.append) as reader:
            batches = list(reader)
        reader.log.report_skipped()
        columns = {}
        for name in kinds:
            values = [value for batch in batches for value in batch[name].tolist()]
            levels = reader.levels(name)
            columns[name] = [levels[code] for code in values] if levels else values
        return Table(columns, "\n".join(notes))

    return read


@pytest.fixture
def small_blocks(monkeypatch):
    """A few hundred rows then span many blocks, as a few million otherwise do."""
    monkeypatch.setattr(lines, "BLOCK_BYTES", 512)
