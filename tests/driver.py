"""The command with small chunks, sending itself a signal at a chosen point.

python -m tests.driver SIGNAL POINT ARGUMENT...
"""

import os
import signal
import sys
import time

from tiledthresh import cli
from tiledthresh.engine.sweep import Engine
from tiledthresh.flow import run
from tiledthresh.write import pyramid, staging

name, point = sys.argv.pop(1), sys.argv.pop(1)


def strike():
    os.kill(os.getpid(), getattr(signal, name))
    time.sleep(0.2)


def after(owner, attribute, due=lambda *_: True):
    original = getattr(owner, attribute)

    def wrapper(*arguments):
        result = original(*arguments)
        if due(*arguments):
            strike()
        return result

    setattr(owner, attribute, wrapper)


pyramid.CHUNK = 16
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
if point == "finished":
    after(run, "_finish")
elif point == "moved aside":
    after(os, "rename", lambda _, target: str(target).endswith("old"))
elif point == "moved":
    after(staging.Staging, "commit")
elif point == "copying":
    after(staging.Remote, "copy")
else:
    after(Engine, "_report", lambda _, stage, done, total: stage == point and done > total / 2)
cli.main()
