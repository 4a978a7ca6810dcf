"""The command with small chunks, sending its process group a signal at a chosen point.

python -m tests.support.driver SIGNAL POINT ARGUMENT...
"""

import os
import signal
import sys
import time

from tiledthresh import cli
from tiledthresh.engine.sweep import Engine
from tiledthresh.write import output, pyramid, staging


def after(name, owner, attribute, due=lambda *_: True):
    original = getattr(owner, attribute)

    def wrapper(*arguments):
        result = original(*arguments)
        if due(*arguments):
            os.killpg(os.getpid(), getattr(signal, name))  # as a terminal does
            time.sleep(0.2)
        return result

    setattr(owner, attribute, wrapper)


def main(name, point):
    pyramid.CHUNK = 16
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
    if point == "finished":
        after(name, output.Output, "complete")
    elif point == "moved aside":
        after(name, os, "rename", lambda _, target: str(target).endswith("old"))
    elif point == "moved":
        after(name, staging.Staging, "commit")
    elif point == "copying":
        after(name, staging.Remote, "copy")
    else:
        after(name, Engine, "_report", lambda _, stage, done, total: stage == point and done > total / 2)
    cli.main()


if __name__ == "__main__":
    main(sys.argv.pop(1), sys.argv.pop(1))
