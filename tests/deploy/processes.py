"""Programs that run beside a check."""

import subprocess
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def running(command, log, **options):
    """Runs in the folder of its `log`, and is ended with its children on leaving."""
    with log.open("w") as file:
        process = subprocess.Popen(
            [*map(str, command)], stdout=file, stderr=file, cwd=log.parent, **options
        )
    try:
        yield process
    finally:
        alive = process.poll() is None
        children = psutil.Process(process.pid).children(recursive=True) if alive else []
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(10)
        for each in process, *children:
            with suppress(psutil.NoSuchProcess):
                each.kill()
        process.wait()
        print(f"The end of {log}:\n{log.read_text(errors='replace')[-4000:]}")
