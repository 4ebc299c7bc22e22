import re
import shlex
from dataclasses import replace

import pytest
import typer

from vetowatch_cli.commands.options import read_options
from vetowatch_cli.files.reader import read_table
from vetowatch_store.errors import FileError


class Reader:
    """Reads content as a file, giving each series' rows. A dict of contents is a folder."""

    def __init__(self, folder):
        self.folder, self.notes = folder, ""

    def __call__(self, content, flags="", **options):
        app = typer.Typer()
        app.command()(read_options)
        given = typer.main.get_command(app).main(shlex.split(flags), standalone_mode=False)
        with read_table(self.write(content), replace(given, **options)) as table:
            found = {name: [] for name in table.names}
            for series, rows in table:
                for number, row in zip(series, rows.tolist(), strict=True):
                    found[table.names[number]].append(row)
            self.notes, self.has_times = " ".join(table.notes), table.has_times
            return found

    def values(self, content, flags=""):
        return {name: [row[1] for row in rows] for name, rows in self(content, flags).items()}

    def refusal(self, content, flags=""):
        with pytest.raises(FileError) as error:
            self(content, flags)
        return str(error.value)

    def write(self, content, name="table"):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, dict):
            for inner, own in content.items():
                self.write(own, f"{name}/{inner}")
        elif callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    @staticmethod
    def advice(message, option):
        """The option as the message spells it."""
        return re.search(rf"{option} ('[^']*'|\S*[^\s.;])", message)[0]


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
