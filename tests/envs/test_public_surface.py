"""What a user, or another library, finds on the package and on an env from `gym.make`."""

import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import clipenvs
from clipbench._cli import main

LANDER = "VerticalLander-v0"


def test_the_package_and_the_command_give_the_projects_version(capsys):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    assert clipenvs.__version__ == project["project"]["version"]
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"clipenvs {clipenvs.__version__}\n"


def test_the_types_that_public_functions_return_are_exported():
    assert isinstance(gym.make_vec(LANDER), clipenvs.ClippedVectorEnv)
    assert isinstance(clipenvs.check_gradients(LANDER, episodes=1), clipenvs.GradientCheck)
    assert all(hasattr(clipenvs, name) for name in clipenvs.__all__)
    assert not hasattr(clipenvs, "nonsense")


def test_importing_the_package_loads_no_compiler():
    code = "import sys, clipenvs; print('llvmlite' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("name", ["frameskip", "from_pixels"])
def test_a_keyword_that_torchrl_offers_is_refused_in_the_words_that_it_looks_for(make, name):
    with pytest.raises(TypeError, match=f"got an unexpected keyword argument '{name}'.*allowed"):
        make(LANDER, **{name: 1})


@pytest.mark.parametrize("name", ["gamma", "dt"])
def test_a_physical_constant_cannot_be_set_to_no_effect(name):
    env = gym.make("DurationCartPole-v0")
    with pytest.raises(AttributeError, match=f"make a new env with {name}=5"):
        env.set_wrapper_attr(name, 5)
    env.set_wrapper_attr("label", 5)
    assert env.get_wrapper_attr("label") == 5


def test_autoreset_mode_on_gymnasiums_vector_env_is_pointed_to_its_place():
    with pytest.raises(TypeError, match="vector_kwargs"):
        gym.make_vec(LANDER, 2, vectorization_mode="sync", autoreset_mode="SameStep")


def test_a_flat_batch_of_actions_at_one_observation_is_told_its_shape():
    jacobians, obs = gym.make(LANDER).unwrapped.model_jacobians, [0.5, 0, 0.5]
    with pytest.raises(ValueError, match=r"action\[:, None\]"):
        jacobians(obs, np.zeros(5))
    assert jacobians(obs, np.zeros(5)[:, None]).reward.shape == (5,)
