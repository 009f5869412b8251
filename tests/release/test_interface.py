import runpy
from pathlib import Path

import pytest

INTERFACE = runpy.run_path(str(Path(__file__).with_name("interface.py")))


@pytest.mark.parametrize("kind", INTERFACE["KINDS"])
def test_nothing_that_was_promised_has_gone_and_nothing_is_added_unawares(kind):
    lines = INTERFACE["PROMISED"].read_text("utf-8").splitlines()
    promised = {line for line in lines if line.startswith(f"{kind} ")}
    present = set(INTERFACE["KINDS"][kind]())
    still_callable = {line.removesuffix(", optional") for line in present}
    assert sorted(promised - present - still_callable) == [], "programs that use these would break"
    assert sorted(present - promised) == [], "if these are for good, run interface.py"
