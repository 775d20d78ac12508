"""The command line, with a worker that never refreshes exposure, the exits or the review queue."""

import runpy
from unittest.mock import patch

from offramp.worker.mitigation.assessor import Assessor

if __name__ == "__main__":
    with patch.object(Assessor, "after_planning", lambda *_: None):
        runpy.run_module("offramp.cli", run_name="__main__")
