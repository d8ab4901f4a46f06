"""Systems drawn at random, each with its equations in a form that SciPy can integrate.

A point drifts out from the origin. Hypothesis picks the kinds of part, and a seed their numbers.
"""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import clipenvs

# Shapes, each above 0 at the origin. `n` is a unit vector and `r` is about 1.
SHAPES = {
    "flat": lambda p, n, r: r - p @ n,
    "round": lambda p, n, r: r**2 - p @ p,
    "post": lambda p, n, r: np.linalg.norm(p - r * n) - 0.5 * r,
    "box": lambda p, n, r: r - abs(p).max(),
    "wavy": lambda p, n, r: r - p @ n + 0.2 * np.sin(2 * p[1]),
}
# Ways to write a height h that leave the surface where it is.
SIGNED = {
    "plain": lambda h: h,
    "kinked": lambda h: np.minimum(h, 3 * h),
    "jumping": lambda h: h + np.where(h > 0, 1.0, -2.0),
}
ONE_SIDED = {"level": lambda h: np.maximum(0, h), "steep": np.sqrt}
# Factors on the parts of a System. At 1 they leave its equations as SciPy has them.
FACTORS = dict.fromkeys(["drive", "cost", "prize", "boundary", "surface", "jump"], 1.0)


@dataclass(frozen=True)
class Recipe:
    seed: int
    integrator: str
    unit: float
    is_scaled: bool
    clock: str | None
    boundaries: list
    surfaces: list
    has_parameters: bool


def recipes(has_parameters=st.booleans()):  # noqa: B008
    shapes = st.sampled_from(list(SHAPES))
    boundary = st.tuples(shapes, st.sampled_from([*SIGNED, *ONE_SIDED]))
    surface = st.tuples(st.sampled_from(["switch", "jump"]), shapes, st.sampled_from(list(SIGNED)))
    return st.builds(
        Recipe,
        seed=st.integers(0, 2**32),
        integrator=st.sampled_from(["euler", "rk4"]),
        unit=st.sampled_from([1.0, 1e-3, 3e4]),
        is_scaled=st.booleans(),
        clock=st.sampled_from([None, "own", "end_time"]),
        boundaries=st.lists(boundary, min_size=1, max_size=2),
        surfaces=st.lists(surface, max_size=2, unique_by=lambda each: each[0]),
        has_parameters=has_parameters,
    )


class Generated:
    """The System of a recipe. Its clock ends on a whole step, where rounding does most harm."""

    def __init__(self, recipe, *, clip=True):
        self.recipe, self.rng = recipe, np.random.default_rng(recipe.seed)
        rng, unit = self.rng, recipe.unit
        self.dt = float(rng.choice([0.1, 0.15, 0.3]))
        self.steps = int(rng.integers(3, 12))
        self.end_time = round(self.steps * self.dt, 6)
        self.swirl, self.prizes = rng.uniform(-0.5, 0.5), rng.normal(size=(3, 2))
        self.ends = [self._shape(shape, 0.7, 1.2) for shape, _ in recipe.boundaries]
        self.surfaces = {kind: self._shape(shape, 0.3, 0.9) for kind, shape, _ in recipe.surfaces}

        def factor(p, name):
            return p.get(name, 1.0)

        def written(shape, form, kind):
            return lambda x, p: (SIGNED | ONE_SIDED)[form](shape(x[:2] / unit / factor(p, kind)))

        def dynamics(is_beyond):
            ticks = [1] * (recipe.clock == "own")
            return lambda x, u, p: [
                *unit * factor(p, "drive") * self.rates(x[:2] / unit, u, is_beyond)[:2],
                *ticks,
            ]

        def cost(is_beyond):
            return lambda x, u, p: factor(p, "cost") * self.rates(x[:2] / unit, u, is_beyond)[2]

        def jump(x, p):
            return [*unit * factor(p, "jump") * self.jumped(x[:2] / unit), *x[2:]]

        def surface(kind, form):
            height = written(self.surfaces[kind], form, "surface")
            if kind == "switch":
                return clipenvs.Switch(height, dynamics(True), cost(True))
            return clipenvs.Jump(height, jump)

        state = dict.fromkeys("xy", (-99 * unit, 99 * unit))
        boundaries = {
            f"end {i}": written(self.ends[i], form, "boundary")
            for i, (_, form) in enumerate(recipe.boundaries)
        }
        if recipe.clock == "own":
            state["t"], boundaries["late"] = (0, 9), lambda x: self.end_time - x[2]
        names = [*boundaries, *["end_time"] * (recipe.clock == "end_time")]
        corner = np.array([0.08 * unit, 0.08 * unit, 0][: len(state)])
        self.system = clipenvs.System(
            state=state,
            action={"speed": (0.5, 2), "heading": (-np.pi, np.pi)},
            dynamics=dynamics(False),
            cost=cost(False),
            terminal_cost={
                name: lambda x, p, i=i: factor(p, "prize") * self.prize(i, x[:2] / unit)
                for i, name in enumerate(names)
            },
            boundaries=boundaries,
            parameters=FACTORS if recipe.has_parameters else {},
            surfaces={kind: surface(kind, form) for kind, _, form in recipe.surfaces},
            end_time=self.end_time if recipe.clock == "end_time" else None,
            start=(-corner, corner),
            dt=self.dt,
            gamma=float(rng.choice([1, 0.9])),
            horizon=14,
            integrator=recipe.integrator,
            scale=rng.choice([0.1, 1 / 3, 1, 10], len(state)) / [unit, unit, 1][: len(state)],
        )
        self.env = clipenvs.ClippedEnv(self.system, clip=clip, scaled=recipe.is_scaled)
        self.sizes = np.array([unit, unit, 1][: len(self.system.state)])
        self.scale = np.array(self.system.scale if recipe.is_scaled else self.sizes * 0 + 1)

    def _shape(self, shape, *sizes):
        angle, size = self.rng.uniform(0, 2 * np.pi), self.rng.uniform(*sizes)
        return lambda p: SHAPES[shape](p, np.array([np.cos(angle), np.sin(angle)]), size)

    def rates(self, p, u, is_beyond):
        """Of the point and of the cost. Both sides of a switch share a heading: no chatter."""
        drift = u[0] * np.array([np.cos(u[1]), np.sin(u[1])])
        velocity = drift + self.swirl * np.array([-p[1], np.sin(p[0])])
        return np.array(
            [*velocity * (0.6 if is_beyond else 1), (2 if is_beyond else 1) + p[0] * u[0]]
        )

    def jumped(self, p):
        return 0.08 * np.sin(p[::-1])

    def prize(self, boundary, p):
        return 3 + self.prizes[boundary] @ p + p[0] * p[1]

    def is_at_the_mercy_of_rounding(self, state):
        """A clock written by hand may end on its last whole step, or on a sliver after it."""
        return self.recipe.clock == "own" and state[2] + self.dt > self.end_time - 1e-9

    def draw_action(self):
        """An action of the env, and the same in physical units."""
        share = self.rng.uniform(-0.95, 0.95, 2)
        physical = [1.25, 0] + share * [0.75, np.pi]
        return share if self.recipe.is_scaled else physical, physical

    def scipys_step(self, state, u):
        """The next point, cost, fraction, boundary and crossings, and the slowest approach.

        Under Euler, the rates stay as they were at the start of each part of the step.
        """
        z, time, crossings, least_speed = np.array([*state[:2] / self.recipe.unit, 0]), 0, 0, np.inf
        left = self.end_time - state[2] if self.recipe.clock else np.inf
        is_beyond = "switch" in self.surfaces and self.surfaces["switch"](z[:2]) < 0
        kinds = [*range(len(self.ends)), *self.surfaces]
        while True:

            def rates(t, at, first=z, is_beyond=is_beyond):
                at = first if self.recipe.integrator == "euler" else at
                return self.rates(at[:2], u, is_beyond)

            events = [lambda t, z, h=h: h(z[:2]) for h in (*self.ends, *self.surfaces.values())]
            for kind, event in zip(kinds, events, strict=True):
                event.terminal, event.direction = True, 1 if kind == "switch" and is_beyond else -1
            span = (time, min(self.dt, left))
            run = solve_ivp(
                rates, span, z, events=events, rtol=1e-10, atol=1e-12, max_step=self.dt / 8
            )
            z, time = run.y[:, -1].copy(), run.t[-1]
            met = next((i for i, times in enumerate(run.t_events) if len(times)), None)
            if met is None:
                boundary = len(self.ends) if left <= self.dt + 1e-9 else -1
                break
            least_speed = min(least_speed, abs(events[met](0, z - 1e-6 * rates(0, z))) / 1e-6)
            if met < len(self.ends):
                boundary = met
                break
            crossings += 1
            if kinds[met] == "jump":
                z[:2], is_beyond = self.jumped(z[:2]), False
            else:
                is_beyond = not is_beyond
        fraction = time / self.dt
        if boundary >= 0:
            z[2] += self.system.gamma**fraction * self.prize(boundary, z[:2])
        return z[:2], z[2], fraction, boundary, crossings, least_speed
