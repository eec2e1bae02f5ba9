import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

PATIENCE_SECONDS = 60


class Processes:
    """Starts processes, and ends whatever is left of them when the test is over."""

    def __init__(self):
        self.started = []

    def start(self, *arguments, module="coeffit", **options):
        return self.launch([sys.executable, "-m", module, *arguments], **options)

    def launch(self, command, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options
        # A shell's background job ignores Ctrl-C, and its children would inherit that.
        options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        process = subprocess.Popen(list(map(str, command)), start_new_session=True, **options)
        self.started.append(process)
        return process

    def finish(self, process):
        """Return the status and standard error. The pipe closes only when every child is gone."""
        _, err = process.communicate(timeout=PATIENCE_SECONDS)
        return process.returncode, err

    def wait_for(self, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (result := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.002)
        return result

    def close(self):
        for process in self.started:
            if process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    for child in psutil.Process(process.pid).children(recursive=True):
                        child.kill()
                process.kill()
                process.wait()


@pytest.fixture
def processes():
    started = Processes()
    yield started
    started.close()


@pytest.fixture
def pieces():
    """Map each piece of a checkpoint to its identity on disk, which a rewrite would change."""

    def listed(folder):
        stats = {path.name: path.stat() for path in folder.glob("*.jsonl")}
        return {name: (stat.st_ino, stat.st_mtime_ns) for name, stat in stats.items()}

    return listed
