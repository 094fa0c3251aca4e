import shutil
import subprocess
import sys
from pathlib import Path

import gnssins.base


def test_editing_a_callee_in_another_file_recompiles_the_kernel(tmp_path):
    package = tmp_path / "gnssins"
    shutil.copytree(Path(gnssins.base.__file__).parent, package / "base")
    (package / "__init__.py").touch()
    header = "from gnssins.base.jit import formula, kernel\n"
    (package / "caller.py").write_text(
        f"{header}from gnssins.callee import inner\n@kernel\ndef outer():\n    return inner()\n"
    )

    def answer_and_cache_hits(value):
        (package / "callee.py").write_text(f"{header}@formula\ndef inner():\n    return {value}\n")
        code = "from gnssins.caller import outer; print(outer(), len(outer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path).split()

    assert answer_and_cache_hits(1) == [b"1", b"0"]
    assert answer_and_cache_hits(1) == [b"1", b"1"]
    assert answer_and_cache_hits(2) == [b"2", b"0"]
