"""`frozen` beside the standard library's frozen dataclass."""

import pickle
from dataclasses import KW_ONLY, dataclass, field, replace

import pytest

from aniso_cli.frozen import frozen
from aniso_cli.options import Settings


def defined(decorate):
    @decorate
    class Base:
        first: int
        items: tuple = field(default_factory=tuple)
        _: KW_ONLY
        hidden: int = field(default=0, compare=False, repr=False)

    @decorate
    class Point(Base):
        last: int = 3

    Point.__qualname__ = "Point"
    return Point


OURS, STANDARD = defined(frozen), defined(dataclass(frozen=True))


@pytest.mark.parametrize(
    ("values", "named"), [((1,), {}), ((1, (2,), 4), {"hidden": 5}), ((), {"last": 0, "first": 2})]
)
def test_a_record_behaves_like_a_dataclass(values, named):
    ours, standard = (kind(*values, **named) for kind in (OURS, STANDARD))
    assert list(vars(ours).items()) == list(vars(standard).items())
    assert (repr(ours), hash(ours)) == (repr(standard), hash(standard))
    assert ours == replace(ours, hidden=9) != replace(ours, last=9)
    assert ours != standard


@pytest.mark.parametrize(
    ("values", "named"), [((), {}), ((1, (), 2, 3), {}), ((1,), {"first": 1}), ((1,), {"x": 1})]
)
@pytest.mark.parametrize("kind", [OURS, STANDARD])
def test_wrong_arguments_are_refused(kind, values, named):
    with pytest.raises(TypeError):
        kind(*values, **named)


def test_a_record_reaches_a_worker():
    assert pickle.loads(pickle.dumps(Settings(noise=2.0))).values() == {"noise": 2.0}
