import sys

import pytest

from gnssins import cli


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs gnssins in an empty folder; gives the exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gnssins", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return run
