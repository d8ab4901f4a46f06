"""A policy as an ONNX model from "observation" to "action", both float32, for any batch.

It computes in float64. An observation with a large offset, such as a distance from the Earth's
centre, is all but cancelled by a bias, and float32 would lose the rest.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from clipenvs._extras import require

from .._policy import Policy

_OPSET, _IR_VERSION = 13, 7  # old enough for any runtime in use


def onnx_model(policy: Policy, names: Mapping[str, Sequence[str]], usage: Iterable[str]) -> bytes:
    onnx = require("onnx", "onnx")
    helper, types = onnx.helper, onnx.TensorProto
    nodes: list[Any] = []
    constants: list[Any] = []

    def apply(operator: str, *inputs: Any, output: str = "", **attributes: Any) -> str:
        """Add a node, and return its output's name. An input is such a name, or a constant."""
        operands = [each if isinstance(each, str) else constant(each) for each in inputs]
        output = output or f"{operator.lower()}_{len(nodes)}"
        nodes.append(helper.make_node(operator, operands, [output], **attributes))
        return output

    def constant(value: Any) -> str:
        name = f"constant_{len(constants)}"
        constants.append(onnx.numpy_helper.from_array(np.asarray(value), name))
        return name

    def sums(units: str, layer: Any) -> str:
        return apply("Add", apply("MatMul", units, layer[:, 1:].T), layer[:, 0])

    *hidden, last = policy.shape.by_layer(policy.weights)
    units = apply("Cast", "observation", to=types.DOUBLE)
    for layer in hidden:  # each layer reads every earlier one
        units = apply("Concat", units, apply("Tanh", sums(units, layer)), axis=1)
    outputs = sums(units, last)
    bounded = apply("Tanh", outputs)
    if any(policy.angles):
        turns = apply("Floor", apply("Add", apply("Mul", outputs, 0.5), 0.5))
        wrapped = apply("Sub", outputs, apply("Mul", turns, 2.0))
        bounded = apply("Where", np.array(policy.angles), wrapped, bounded)
    centre, radius = policy.action_range
    actions = apply("Add", apply("Mul", bounded, radius), centre)
    apply("Cast", actions, output="action", to=types.FLOAT)

    observation, action = (
        helper.make_tensor_value_info(kind, types.FLOAT, ["batch", len(names[kind])])
        for kind in ("observation", "action")
    )
    model = helper.make_model(
        helper.make_graph(nodes, "policy", [observation], [action], constants),
        producer_name="clipenvs",
        doc_string="\n".join(usage),
        ir_version=_IR_VERSION,
        opset_imports=[helper.make_opsetid("", _OPSET)],
    )
    helper.set_model_props(model, {f"{kind}_names": json.dumps(names[kind]) for kind in names})
    return bytes(model.SerializeToString())
