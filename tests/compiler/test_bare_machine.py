"""A machine with the plainest CPU and nowhere to write.

One process serves all these tests. It compiles the training loop afresh, and shows its code.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from compiler import sample_work
from compiler.machine_code import arithmetic_in_assembly, arithmetic_in_ir, unsafe_flags
from numpy.testing import assert_allclose

import clipagents
import clipenvs

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the home folder is set through HOME")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    # Permissions do not bind root, so a file stands wherever a cache folder would be made.
    machine = tmp_path_factory.mktemp("machine")
    for package in (clipenvs, clipagents):
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(package.__path__[0], machine / package.__name__, ignore=skipped)
    for module in list(machine.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (machine / "home").touch()
    installed = set(machine.rglob("*"))

    environment = {
        k: v for k, v in os.environ.items() if not k.startswith(("CLIPENVS_", "XDG_"))
    } | {
        "HOME": str(machine / "home"),
        "CLIPENVS_CPU": "generic",
        "NUMBA_DISABLE_JIT": "1",  # it once stopped the loop
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path]),
    }
    report = tmp_path_factory.mktemp("report") / "report.json"
    command = [sys.executable, "-m", "compiler.sample_work", report]
    done = subprocess.run(
        command, cwd=machine, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return SimpleNamespace(
        **json.loads(report.read_text()),
        machine=machine.resolve(),
        new_files=set(machine.rglob("*")) - installed,
        printed=(done.stdout, done.stderr),
    )


def test_a_read_only_install_and_home_folder_run_uncached(run):
    assert [Path(file).resolve().parents[1] for file in run.packages] == [run.machine] * 2
    assert run.new_files == set()


def test_nothing_is_printed_but_that_it_is_compiling(run):
    out, err = run.printed
    assert out == ""
    assert re.fullmatch(r"(clipenvs: compiling .*\n)*", err)


@pytest.mark.parametrize("work", ["learning", "stepping"])
def test_a_generic_cpu_gives_the_same_results_to_rounding(run, work):
    assert run.cpu == ["generic", ""]
    assert_allclose(getattr(run, work), getattr(sample_work, work)(), rtol=1e-10, atol=1e-13)


def test_the_vector_maths_needs_no_fused_multiply_add_to_stay_within_4_ulp(run):
    assert max(run.ulps.values()) <= 4, run.ulps


def test_the_training_loop_works_on_vectors_and_calls_no_scalar_tanh(run):
    vector, _ = arithmetic_in_ir(run.loop_ir)
    assert re.search(r"= fdiv [a-z ]*<\d+ x double>", run.loop_ir)  # the last step of tanh
    assert not re.search(r"@(llvm\.)?(tanh|exp)\b", run.loop_ir)
    assert vector > 30


def test_most_of_its_arithmetic_becomes_vector_instructions(run):
    vector, scalar = arithmetic_in_assembly(run.loop_assembly)
    assert vector > scalar  # the optimiser and the noise are scalar


def test_no_flag_in_it_assumes_away_nan(run):
    assert unsafe_flags(run.loop_ir) == set()
