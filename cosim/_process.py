"""Start one of our modules as a process of its own, so that its faults stay its own.

`multiprocessing` would import the user's main script again, and a Dask worker may not use it.
"""

import os
import subprocess
import sys
from typing import IO, BinaryIO

# One thread each: the children share the cores, and sums then add up in one order.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def start_child(module: str, *arguments: str, stderr: IO[bytes] | int) -> subprocess.Popen[bytes]:
    """Run `module` with pipes to its input and output; Ctrl-C reaches the parent alone."""
    environment = {
        **os.environ,
        **dict.fromkeys(_THREAD_LIMITS, "1"),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    return subprocess.Popen(
        # -P: a user's controllers.py in the working folder must not shadow our package.
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env=environment,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def take_reply_pipe() -> BinaryIO:
    """In the child: return the pipe to the parent, and send what is printed to standard error.

    What an FMU or a user's class prints must not pass for a reply.
    """
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return replies
