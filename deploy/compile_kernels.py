"""Compile every filter's kernels into the installed package, so that a daemon starts without compiling."""

from typing import get_args

from filters.model.capabilities import FilterName
from filters.model.settings import Settings
from stream.update import warm_up

if __name__ == "__main__":
    for name in get_args(FilterName):
        warm_up(Settings(filter=name))
