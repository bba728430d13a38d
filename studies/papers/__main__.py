"""`python -m apportion.studies.papers`, which `make papers` runs."""

import argparse
import os
import sys
from pathlib import Path

from apportion.deploy.api import RunError
from apportion.deploy.run_folder import REPORT, claim_new
from apportion.deploy.writing import write_for_user
from apportion.inputs.errors import InputError
from apportion.report.page import render
from apportion.studies.trials import StudyError

from .page import papers_page


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m apportion.studies.papers", description="Draw our counterpart of each paper's result figures."
    )
    parser.add_argument("--quick", action="store_true", help="make fewer and shorter runs")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="the page's folder; by default a new one in runs/")
    arguments = parser.parse_args()
    try:
        path = _claim(arguments.out)
        page = papers_page(quick=arguments.quick, on_progress=lambda text: print(text, file=sys.stderr))
        write_for_user({path: b"".join(render(page))})
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except (RunError, StudyError) as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    print(path)
    return 0


def _claim(out: Path | None) -> Path:
    """Returns the path of the page. A folder that cannot be used is refused here, before the runs."""
    try:
        folder = out or claim_new("papers")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
    if os.path.lexists(folder / REPORT):
        raise InputError(f"{folder}: already holds results, which are never overwritten. Choose another --out")
    return folder / REPORT


if __name__ == "__main__":
    sys.exit(main())
