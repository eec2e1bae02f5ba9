from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from coeffit.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def command(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of the tests' names: an archive's hold a time, which differs by process."""
    return argname if isinstance(val, bytes) else None
