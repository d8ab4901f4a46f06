"""The pages that are made from the code: the reference, the gallery of envs, and the README."""

import importlib.util
import inspect
import re
import shutil
from pathlib import Path
from typing import Any

import gymnasium
import jinja2
from PIL import Image
from sphinx.application import Sphinx

import clipagents
import clipenvs
from clipenvs._interface import ENTRY_POINT

_MODULES = ["clipenvs", "clipagents", "clipagents.reference"]
_MODULES += [f"clipenvs.{name}" for name in ("wrappers", "sb3", "torch", "jax")]
_STEPS_PICTURED = 12
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _generate)
    app.connect("autodoc-process-bases", _hide_private_bases)


def _hide_private_bases(*event: Any) -> None:
    kind, bases = event[2], event[-1]
    ours = {*clipenvs.__all__, *clipagents.__all__}
    public = (
        each
        for each in kind.__mro__[1:]
        if each.__name__ in ours or not each.__module__.startswith("clip")
    )
    bases[:] = [next(public)]


def _modules() -> list[str]:
    return [name for name in _MODULES if importlib.util.find_spec(name)]


def _generate(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "_generated"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()

    def write(name: str, template: str, **fields: Any) -> None:
        page = _TEMPLATES.get_template(f"{template}.jinja").render(**fields)
        (folder / name).write_text(page, "utf-8")

    readme = (folder.parents[1] / "README.md").read_text("utf-8")
    readme = readme.replace("# clipenvs", "# Overview", 1)
    (folder / "overview.md").write_text(re.sub(r"\]\((?![a-z]+:|#)", "](../../", readme), "utf-8")

    # autodoc does not see a name that is imported on first use.
    vars(clipenvs).update({name: getattr(clipenvs, name) for name in clipenvs.__all__})
    write("reference.md", "reference.md", modules=_modules())
    for module in _modules():
        write(f"{module}.rst", "module.rst", module=module)

    specs = [spec for spec in gymnasium.registry.values() if spec.entry_point == ENTRY_POINT]
    envs = [_described(spec, folder) for spec in specs]
    write("gallery.md", "gallery.md", envs=envs)
    for env in envs:
        write(f"{env['id']}.md", "env.md", **env)


def _described(spec: Any, folder: Path) -> dict[str, Any]:
    """What the template says of an env. Its picture is saved in `folder`."""
    with gymnasium.make(spec.id, render_mode="rgb_array") as env:
        env.reset(seed=0)
        env.action_space.seed(0)
        for _ in range(_STEPS_PICTURED):
            if any(env.step(env.action_space.sample())[2:4]):
                break
        Image.fromarray(env.render()).save(folder / f"{spec.id}.png")
    statement = gymnasium.envs.registration.load_env_creator(spec.kwargs["system"])
    keywords = inspect.signature(statement).parameters.values()
    summary, _, details = inspect.getdoc(statement).partition("\n\n")
    return {
        "id": spec.id,
        "env": env.unwrapped,
        "summary": " ".join(summary.split()),
        "details": re.sub(r"\n(?=\w+:)", "\n\n", details),
        "keywords": {each.name: repr(each.default) for each in keywords},
        "time_limit": spec.max_episode_steps,
        "optimum": clipenvs.optima().get(spec.id),
        "source": inspect.getsource(inspect.getmodule(statement)),
    }
