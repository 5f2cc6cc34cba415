from types import SimpleNamespace

import pytest

from ungrain import cli


@pytest.fixture
def run(capsys):
    """The command line, in this process."""

    def run(*arguments):
        status = cli.run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
