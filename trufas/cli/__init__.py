"""The command line, one module a group of commands. Exit status: 0 done, 1 failed, 2 wrong usage."""

import os
import sys

# Work is spread over processes, where BLAS threads only contend. This must precede NumPy's import.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
# Arrow's own allocator keeps what it has mapped, which counts against a cap on memory.
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

_OBJECTS_A_COLLECTION = 50_000


def main(args: list[str] | None = None) -> None:
    """Run one command and exit. A failure is one line, with a traceback only under `--verbose`."""
    import atexit
    import errno
    import gc
    import signal

    # Imports make a million objects that stay. The collector would walk them often, and at the exit.
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)

    from trufas.cli import output
    from trufas.cli.app import command
    from trufas.pipeline.errors import TrufasError
    from trufas.servers.disk import FULL_DISK_ADVICE
    from trufas.settings.load import FlagError

    # Unwinding, unlike the default action, stops the servers and workers that we started.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        command()(args, prog_name="trufas")
    except Exception as failure:
        if os.environ.get("TRUFAS_VERBOSE"):
            raise
        if isinstance(failure, TrufasError):
            output.error(str(failure))
        elif isinstance(failure, OSError) and failure.errno in (errno.ENOSPC, errno.EDQUOT):
            place = f" of {failure.filename}" if failure.filename else ""
            output.error(f"the disk{place} is full ({failure.strerror}). {FULL_DISK_ADVICE}")
        elif isinstance(failure, OSError) and failure.strerror:
            output.error(f"{failure.filename}: {failure.strerror}" if failure.filename else failure.strerror)
        else:
            output.error(f"{type(failure).__name__}: {failure}\n`trufas --verbose ...` shows the traceback.")
        sys.exit(2 if isinstance(failure, FlagError) else 1)
