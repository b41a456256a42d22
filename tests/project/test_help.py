import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

from hullreduce.cli.main import COMMANDS, main

EVERY_HELP = """
import sys
from hullreduce.cli.main import COMMANDS, main

for words in [[], *([name] for name in COMMANDS)]:
    main([*words, "--help"], standalone_mode=False)
print("loaded:", *sorted({"dask", "distributed", "numba", "scipy", "zarr"} & set(sys.modules)))
"""


def test_help_loads_no_heavy_library():
    done = subprocess.run([sys.executable, "-c", EVERY_HELP], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "loaded:"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_has_an_example(name):
    result = CliRunner().invoke(main, [name, "--help"])
    assert result.exit_code == 0
    assert re.search(rf"Example.*hullreduce {name}\b", result.output, re.DOTALL)
