import pytest

from bayesdfm.cli.main import main


@pytest.fixture
def run(capsys):
    """Run the command line; return its exit status, output and errors."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
