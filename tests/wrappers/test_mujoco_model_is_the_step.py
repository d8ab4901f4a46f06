"""On awkward and on generated MuJoCo models, the model is MuJoCo's own step and its derivative."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs
from clipagents import BPTT

mujoco = pytest.importorskip("mujoco")

MODELS = 48  # that are generated
SLIDER = """<mujoco><option timestep="0.02" gravity="0 0 0"/><worldbody><body>
<joint name="x" type="slide" axis="1 0 0" {spring}/><joint name="y" type="slide" axis="0 1 0"/>
<geom size=".1" mass="2"/></body></worldbody>
<actuator><motor joint="y" ctrlrange="-0.3 0.4"/></actuator></mujoco>"""
CRATE = """<mujoco><option timestep="0.005" {options}/><worldbody><geom type="plane" size="1 1 1"/>
<body pos="0 0 .16"><freejoint/><geom type="box" size=".15 .1 .15" mass="2"/>
<site name="hook"/></body>
</worldbody>
<actuator><motor site="hook" gear="25 5 0 0 0 1" ctrlrange="-1 1"/></actuator></mujoco>"""


@pytest.fixture(autouse=True)
def _away_from_the_project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # MuJoCo logs its warnings to a file there


def make(text, **keywords):
    return clipenvs.from_mjcf(text, **{"reward": lambda x, u: -(x[0] ** 2)} | keywords)


def test_a_spring_with_no_linear_term_is_felt():
    env = make(SLIDER.format(spring='stiffness="0 0 50"'))
    assert env.model_jacobians([2, 0, 0, 0], [0]).f_x[2, 0] == pytest.approx(-3 * 50 * 4 * 0.01)
    hiding_it = make(
        SLIDER.format(spring='stiffness="0 0 50"'), reward=lambda x, u: 0, unobserved=[0]
    )
    with pytest.raises(ValueError, match="leaves out a position"):
        hiding_it.model_jacobians([0, 0, 0], [0])


def test_an_action_has_its_whole_slope_at_a_limit_that_float32_rounds_and_none_past_it():
    env = make(SLIDER.format(spring=""))
    actions = [*env.action_space.low, -0.3, *env.action_space.high, 0.4, 0.41]
    slopes = env.model_jacobians(np.zeros(4), np.array(actions)[:, None]).f_u[:, 3, 0]
    assert_allclose(slopes, [0.01, 0.01, 0.01, 0.01, 0], rtol=1e-7)


def test_a_force_that_the_user_applies_moves_the_model_too():
    env = make(SLIDER.format(spring=""), start_noise=0)
    env.reset()
    env.unwrapped.data.qfrc_applied[0], env.unwrapped.data.xfrc_applied[1, 1] = 3, 5
    assert_allclose(env.model_jacobians(np.zeros(4), [0]).next_obs[2:], [0.03, 0.05])
    obs = env.step([0])[0]
    env.unwrapped.data.xfrc_applied = 0
    assert_array_equal(env.model_jacobians().next_obs, obs)


def test_a_step_that_the_model_does_not_take_is_refused_as_the_episode_runs():
    env = make(SLIDER.format(spring=""))
    simulate = env.unwrapped.do_simulation
    env.unwrapped.do_simulation = lambda action, frames: simulate(action / 2, frames)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="miss the step just taken"):
        [env.step([0.3]) for _ in range(200)]


def test_with_an_unconverged_solver_a_step_from_elsewhere_warns_and_learners_are_exact():
    text = CRATE.format(options='iterations="1" ls_iterations="3"')
    env = make(text, start_noise=0, frame_skip=2, max_episode_steps=15)
    agent = BPTT(env, seed=0, hidden=())
    weights, way = agent.weights, np.random.default_rng(0).standard_normal(len(agent.weights))
    ahead, behind = (agent.value_and_grad(weights + h * way, episodes=1)[0] for h in (1e-7, -1e-7))
    assert agent.value_and_grad(episodes=1)[1] @ way == pytest.approx(
        (ahead - behind) / 2e-7, rel=1e-3
    )

    env.reset()
    seen = [env.step([1])[0] for _ in range(15)]
    with pytest.warns(UserWarning, match="iterations"):
        env.model_jacobians(seen, [1])


@pytest.mark.parametrize("options", ["", 'iterations="2" ls_iterations="4"', 'solver="PGS"'])
def test_check_gradients_passes_a_crate_that_is_dragged_along_the_floor(options):
    env = make(CRATE.format(options=options), frame_skip=3, max_episode_steps=40)
    result = clipenvs.check_gradients(env, episodes=2)
    assert result, result
    right = env.model_jacobians
    env.model_jacobians = lambda *at: replace(jac := right(*at), f_u=1.01 * jac.f_u)
    assert clipenvs.check_gradients(env, episodes=1).worst.error > 0.005


@pytest.mark.parametrize("exact_slopes", [True, False])
def test_a_weak_motor_is_felt_though_the_solver_stops_at_its_warm_start(exact_slopes):
    text = SLIDER.format(spring='frictionloss="1"').replace('mass="2"', 'mass="900"')
    simulation, u = make(text, reward=lambda x, u: x[3])._simulation(), np.array([[0.2]])
    after = make(text, start_noise=0)._start_rows([0])
    with simulation.running(1, is_rough=not exact_slopes):
        for _ in range(3):
            rows, (after, *_, memo) = after, simulation.advance(after, u)
        nothing = np.zeros((1, 4)), np.zeros((1, simulation.state_size))
        by_action = simulation.pull_back(simulation.slopes(rows, u, memo), *nothing, np.ones(1))[2]
    assert by_action == pytest.approx(0.02 / 900, rel=1e-3)


def generated(rng):
    """A random tree of bodies above a floor, with random ties, motors and solver."""

    def pick(*options):
        return options[rng.integers(len(options))]

    def numbers(low, high, count=1):
        return " ".join(f"{x:.3f}" for x in rng.uniform(low, high, count))

    bodies, scalars, count = "", [], int(rng.integers(2, 4))
    for i in range(count):
        kind = "hinge" if i == 1 else pick("slide", "hinge", "ball", *["free"] * 2 * (i == 0))
        extra = ""
        if kind in ("slide", "hinge"):
            scalars.append(f"j{i}")
            extra = pick(
                "", 'range="-.05 .05"', 'stiffness="0 3 40"', 'frictionloss=".2"', 'damping=".1 .1"'
            )
        shape = pick(
            'size=".09"',
            'type="capsule" size=".05 .06"',
            'type="box" size=".08 .06 .09"',
            'type="cylinder" size=".07 .09"',
        )
        bodies += (
            f'<body name="b{i}" pos="{numbers(0.2, 0.3)} 0 {0 if i else 0.1}"><site name="s{i}"/>'
            f'<joint name="j{i}" type="{kind}" axis="{numbers(0.1, 1, 3)}" armature=".02" {extra}/>'
            f'<geom {shape} mass="{numbers(0.5, 2)}" condim="{pick(1, 3, 3, 4, 6)}"/>'
        )
    joint, tie = pick(*scalars), pick("", 'range="0 1.05"', 'stiffness="20"')
    limit = pick("", 'forcerange="-.5 .5"')
    weld = pick("", "", '<equality><connect body1="b1" anchor="0 0 .1"/></equality>')
    tendon = pick(
        f'<fixed name="t" stiffness="5"><joint joint="{joint}" coef="2"/></fixed>',
        f'<spatial name="t" {tie}><site site="anchor"/><site site="s1"/></spatial>',
    )
    motors = [
        f'<motor joint="{joint}" gear="3" {limit}/>',
        f'<position joint="{joint}" kp="8" timeconst=".05"/>',
        f'<intvelocity joint="{joint}" kp="5" actrange="-.03 .03"/>',
        '<motor tendon="t" gear="4"/>',
        '<motor site="s0" gear="9 3 1 0 1 0"/>',
    ]
    return f"""<mujoco><compiler angle="radian"/>
<option timestep=".004" integrator="{pick("Euler", "RK4", "implicit", "implicitfast")}"
solver="{pick("Newton", "Newton", "CG", "PGS")}" iterations="{pick(1, 4, 100)}"
tolerance="{pick(1e-8, 1e-8, 1e-3)}" cone="{pick("pyramidal", "elliptic")}"
noslip_iterations="{pick(0, 0, 3)}" viscosity="{pick(0, 0.1)}"/>
<default><general ctrlrange="-0.7 1.1"/></default>
<worldbody><geom type="plane" size="1 1 1"/><site name="anchor" pos="0 0 1"/>
{bodies}{"</body>" * count}</worldbody>
<tendon>{tendon}</tendon>{weld}
<actuator>{"".join(rng.choice(motors, 2, replace=False))}</actuator>
<sensor><framepos name="tip" objtype="site" objname="s1"/></sensor></mujoco>"""


class Plain:
    """MuJoCo with nothing of ours. A point is the state, the action and one body's mass."""

    def __init__(self, text):
        self.model = model = mujoco.MjModel.from_xml_string(text)
        self.data, self._spare, self._scratch = (mujoco.MjData(model) for _ in range(3))
        self._cuts = np.cumsum([model.nq, model.nv, model.na, model.nu])

    def step(self, point, data):
        model = self.model
        *state, data.ctrl, model.body("b1").mass = np.split(point, self._cuts)
        data.qpos, data.qvel, data.act = state
        mujoco.mj_setConst(model, self._scratch)
        mujoco.mj_step(model, data, 3)
        mujoco.mj_forward(model, data)
        reward = data.site("s1").xpos[2] - data.ctrl @ data.ctrl
        return np.r_[data.qpos, data.qvel, data.act, reward]

    def one_sided_slopes(self, point):
        """Four estimates, by (estimate, output, input), of the next step's."""

        def tried(point):
            mujoco.mj_copyData(self._spare, self.model, self.data)
            return self.step(point, self._spare)

        centre, ways = tried(point), np.eye(len(point))
        lengths = (3e-7, -3e-7, 2e-8, -2e-8)
        return np.array(
            [[(tried(point + h * way) - centre) / h for way in ways] for h in lengths]
        ).transpose(0, 2, 1)

    def blows_up(self, rng):
        for _ in range(64):
            self.model.body("b1").mass = rng.uniform(0.5, 2)
            mujoco.mj_setConst(self.model, self._scratch)
            mujoco.mj_resetData(self.model, self.data)
            self.data.qvel, self.data.ctrl = (
                rng.normal(0, 0.01, self.model.nv),
                rng.uniform(-1, 1, 2),
            )
            mujoco.mj_step(self.model, self.data, 100)
            if self.data.warning.number.any():
                return True
        return False


def compare(text, rng):
    """Hold an episode to plain MuJoCo's. Returns the share of slopes that MuJoCo's step has."""
    reward, mass = lambda x, u, s: s["tip"][2] - u @ u, {"body/b1/mass": (0.5, 2)}
    env, plain = make(text, reward=reward, frame_skip=3, parameters=mass), Plain(text)
    (obs, _), shares = env.reset(seed=0), []
    for t in range(20):
        action = rng.uniform(-0.69, 1.09, 2)
        point = np.r_[obs, action, env.parameters["body/b1/mass"]]
        sides = plain.one_sided_slopes(point) if t % 10 == 9 else None
        obs, reward, *_ = env.step(action)
        expected = plain.step(point, plain.data)
        assert_allclose(np.append(obs, reward), expected, rtol=1e-9, atol=1e-12)
        if sides is not None:
            jac, by_mass = env.model_jacobians(), env.parameter_jacobians()
            assert_allclose(np.append(jac.next_obs, jac.reward), expected, rtol=1e-9, atol=1e-12)
            slopes = np.block([[jac.f_x, jac.f_u, by_mass.f_p], [jac.r_x, jac.r_u, by_mass.r_p]])
            allowed = 1e-3 * np.abs(sides[0]) + 1e-4
            is_smooth = np.ptp(sides, axis=0) < allowed / 2
            assert (np.abs(slopes - sides[0]) <= allowed)[is_smooth].all(), text
            shares.append(is_smooth.mean())
    return np.mean(shares)


def as_advised(text, warning):
    """The model with what the warning says to write."""
    if exclusion := re.search("<contact>.*</contact>", warning):
        return text.replace("</mujoco>", exclusion[0] + "</mujoco>")
    if options := re.search("<option .*/>", warning):
        return text.replace("<default>", options[0] + "<default>")
    assert "The equality 0" in warning, warning
    return re.sub("<equality>.*</equality>", "", text)


def verdict(seed):
    """A model is "noisy" only if it agrees once its warnings have been heeded."""
    text = generated(rng := np.random.default_rng(seed))
    for changes in range(4):
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                share = compare(text, rng)
        except ValueError as error:
            is_true = "is unstable" in str(error) and Plain(text).blows_up(rng)
            return "unstable" if is_true else f"{seed}: {error}"
        told = [str(each.message) for each in caught if "mostly noise" in str(each.message)]
        if not told:
            return f"{seed}: silent" if share <= 0.5 else "noisy" if changes else "agrees"
        text = as_advised(text, told[0])
    return f"{seed}: not cured by {told[0]}"


def test_generated_models_agree_with_plain_mujoco_or_say_why_not():
    verdicts = [verdict(seed) for seed in range(MODELS)]
    assert set(verdicts) <= {"agrees", "unstable", "noisy"}
    assert verdicts.count("agrees") >= 0.75 * MODELS


@pytest.mark.parametrize("seed", [82, 226])
def test_a_solver_whose_error_is_smooth_only_at_tiny_scales_is_named(seed):
    assert verdict(seed) == "noisy"
