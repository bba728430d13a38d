"""Makes `python -m apportion.deploy` run the same command line as `python -m apportion.cli`."""

import runpy

runpy.run_module("apportion.cli", run_name="__main__")
