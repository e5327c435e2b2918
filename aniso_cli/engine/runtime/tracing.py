"""A formula's loop in C, from running the formula on stand-ins that write down what is done."""

import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

#: What a formula may use, with its spelling in lanes.h.
_OPERATIONS: dict[Any, str] = {
    np.add: "{} + {}",
    np.subtract: "{} - {}",
    np.multiply: "{} * {}",
    np.divide: "{} / {}",
    np.negative: "-{}",
    np.less: "{} < {}",
    np.greater: "{} > {}",
    np.minimum: "minimum({}, {})",
    np.maximum: "maximum({}, {})",
    np.square: "square({})",
    np.absolute: "absolute({})",
    np.sqrt: "root({})",
    np.copysign: "with_sign({}, {})",
    np.exp: "exponential({})",
    np.where: "where({}, {}, {})",
}
# The processor does not look past so many steps, and they wait for each other. Such a formula is
# written out for two registers abreast, with the register's number in the place of each @.
LONG = 64
_LOOP = """(const Pixels *a) {{
    Size columns = a->columns;
    float share = a->averaged ? 1.f / a->components : 1;
    {numbers}
    for (Size i = a->first; i < a->last; i++)
        for (Size c = 0; c < a->components; c++) {{
            int adds = a->averaged && c;
            {rows}
            for (Size j = 0; j < columns; j += {abreast} * WIDTH) {{
                {steps}
            }}
        }}
    return DONE;
}}
"""


class Loop(NamedTuple):
    #: It holds a checksum of the text, so the loop of an edited formula is not found.
    name: str
    text: str
    #: The axis of the formula's values: none for a plane, else the length of its tuple.
    values: tuple[int, ...]


class _Lanes(np.lib.mixins.NDArrayOperatorsMixin):
    """A variable of the loop. Making one adds its definition to the `steps`."""

    def __init__(self, steps: list[str], expression: str, kind: str = "Lanes") -> None:
        self.steps, self.name = steps, f"t{len(steps)}_@"
        steps.append(f"{kind} {self.name} = {expression};")

    def __array_ufunc__(self, function: Any, _method: str, *operands: Any, **_out: Any) -> "_Lanes":
        if function not in _OPERATIONS:
            raise TypeError(f"a formula cannot use {function.__name__}")
        kind = "Integers" if function in (np.less, np.greater) else "Lanes"
        return _Lanes(self.steps, _OPERATIONS[function].format(*map(_spelled, operands)), kind)

    def __array_function__(self, function: Any, _types: Any, operands: Any, _named: Any) -> Any:
        return self.__array_ufunc__(function, "__call__", *operands)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch; use np.where")


def _spelled(value: Any) -> str:
    return value.name if isinstance(value, _Lanes) else f"filled({float(np.float32(value))!r}f)"


@cache
def loop_of(formula: Callable[..., Any], planes: int, numbers: int) -> Loop:
    """For a formula that takes so many planes, and then so many numbers."""
    steps = ["Size j@ = j + @ * WIDTH < columns ? j + @ * WIDTH : j;"]
    loads = [f"load_part(row{k} + j@, columns - j@)" for k in range(planes)]
    result = formula(*[_Lanes(steps, x) for x in loads + [f"number{k}" for k in range(numbers)]])
    values = result if isinstance(result, tuple) else (result,)
    for k, value in enumerate(values, planes):
        put = f"put(row{k} + j@, columns - j@, {_spelled(value)}, share, adds);"
        steps.append(f"if (!@ || j@ != j) {put}")
    abreast = 2 if len(steps) > LONG else 1
    steps = [step.replace("@", str(n)) for step in steps for n in range(abreast)]
    rows = (f"float *row{k} = row_of(a, {k}, c, i);" for k in range(planes + len(values)))
    body = _LOOP.format(
        abreast=abreast,
        numbers="\n    ".join(
            f"Lanes number{k} = filled(a->numbers[{k}]);" for k in range(numbers)
        ),
        rows=("\n" + " " * 12).join(rows),
        steps=("\n" + " " * 16).join(steps),
    )
    name = f"each_{formula.__name__.strip('_<>')}_{zlib.crc32(body.encode()):08x}"
    return Loop(name, f"KERNEL {name}{body}", (len(values),) if values is result else ())
