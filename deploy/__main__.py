"""Lets `python -m apportion.deploy` run the command line, which is `python -m apportion.cli`."""

import runpy

runpy.run_module("apportion.cli", run_name="__main__")
