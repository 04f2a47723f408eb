"""Step a controller from your own loop: no Modelica, FMU, study file or C compiler.

Gas lifts oil from a well. More gas lightens the column, until friction takes the gain back. The
controller's model underrates that friction, and the amount of water that comes up with the oil,
which is limited. Run it with `python controllers_alone.py`.
"""

import casadi as ca
import numpy as np

from plantloop import Condition, Input, Model, Output, Problem, Sample, State, make_controller

SAMPLE_TIME, SAMPLES = 60.0, 120  # seconds, and how many
GAS_PRICE = 0.5  # kg of oil that a kg of gas costs
MOST_WATER = 5.0  # kg/s
NOISE = 0.02  # kg/s, on both readings


class Well:
    """The real plant. Replace it by your own simulator, or by calls to your own I/O."""

    def __init__(self, gas):
        self.flows = self.at_rest(gas)
        self._random = np.random.default_rng(0)

    @staticmethod
    def at_rest(gas):
        """Return the flows of oil and water, in kg/s."""
        return np.array([4 + 6 * gas / (1 + 0.5 * gas) - 0.12 * gas**2, 2 + 0.7 * gas])

    def read(self):
        return self.flows + self._random.normal(0, NOISE, 2)

    def hold(self, gas, seconds):
        self.flows += (self.at_rest(gas) - self.flows) * (1 - np.exp(-seconds / 240))


def build_problem():
    """Describe the controller's model, and the cost to minimise."""
    flows, gas, price = ca.SX.sym("flows", 2), ca.SX.sym("gas"), ca.SX.sym("price")
    at_rest = ca.vertcat(4 + 5 * gas / (1 + 0.3 * gas) - 0.03 * gas**2, 2 + 0.4 * gas)
    model = Model(
        dynamics=ca.Function(
            "dynamics", [flows, gas], [(at_rest - flows) / 200], ["x", "u"], ["f"]
        ),
        measure=ca.Function("measure", [flows], [flows]),
        states=[State("oil", start=8), State("water", start=2.4)],
        inputs=[Input("gas", min=0.5, max=7, start=1, max_move=0.5)],
        outputs=[Output("oil", noise=NOISE), Output("water", max=MOST_WATER, noise=NOISE)],
        parameters=[Condition("gas_price", start=GAS_PRICE)],
    )
    cost = ca.Function(
        "cost", [flows, gas, price], [price * gas - flows[0]], ["y", "u", "p"], ["J"]
    )
    return Problem(model, cost, SAMPLE_TIME)


def close_loop(problem, method):
    """Return the mean gas flow over the last quarter of a run."""
    controller = make_controller(problem, method)
    inputs, applied = problem.start_inputs, []
    well = Well(inputs[0])
    for index in range(SAMPLES):
        sample = Sample(
            time=index * SAMPLE_TIME,
            outputs=well.read(),
            inputs=inputs,  # those applied since the last sample
            disturbances=np.empty(0),
            parameters=np.array([GAS_PRICE]),
            limits=problem.limits,
        )
        decision = controller.step(sample)
        if decision.failure:
            print(f"{sample.time:.0f} s: the inputs are held, because {decision.failure}")
        for event in decision.events:
            print(f"{sample.time:.0f} s: {event.message}")
        inputs = decision.inputs
        well.hold(inputs[0], SAMPLE_TIME)
        applied.append(inputs[0])
    return np.mean(applied[-SAMPLES // 4 :])


def profit(gas):
    return Well.at_rest(gas)[0] - GAS_PRICE * gas


if __name__ == "__main__":
    problem = build_problem()
    found = {method: close_loop(problem, method) for method in ("none", "adaptive")}

    # For comparison only: the controller never sees the well's equations.
    allowed = [gas for gas in np.linspace(0.5, 7, 651) if Well.at_rest(gas)[1] <= MOST_WATER]
    found["optimum"] = max(allowed, key=profit)
    for name, gas in found.items():
        water = Well.at_rest(gas)[1]
        print(f"{name:9} gas {gas:.2f} kg/s, water {water:.2f} kg/s, profit {profit(gas):.3f}")
