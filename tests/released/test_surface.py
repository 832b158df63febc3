"""Whatever a program could use in a release is still there, and means the same."""

import json
from functools import cache
from pathlib import Path

import pytest
from released import surface

RELEASES = {
    path.stem.removeprefix("surface_"): json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parent.glob("surface_*.json"))
}
each_release = pytest.mark.parametrize("release", RELEASES)


@each_release
def test_names_and_arguments(release):
    now = surface.names()
    assert [name for name in RELEASES[release]["names"] if name not in now] == []
    for name, released in RELEASES[release]["names"].items():
        if released is None:
            continue
        current = {argument: (kind, default) for argument, kind, default in now[name]}
        positional = [argument for argument, kind, _ in released if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(current)[: len(positional)] == positional, name
        for argument, kind, default in released:
            assert current.pop(argument) in [
                (kind, default),
                *gained_default(now[name], argument, default),
            ]
        assert [argument for argument, (_, default) in current.items() if default is None] == [], (
            name
        )


def gained_default(arguments, name, released_default):
    """An argument that was required may become optional."""
    return [
        (kind, default)
        for each, kind, default in arguments
        if each == name and released_default is None
    ]


@each_release
def test_flags(release):
    assert RELEASES[release]["flags"].items() <= surface.flags().items()


@cache
def present(part):
    return getattr(surface, part)()


@pytest.mark.parametrize(
    ("release", "part"),
    [
        pytest.param(release, part, marks=[pytest.mark.pymc] if "bayesian" in part else [])
        for release, parts in RELEASES.items()
        for part in parts
        if part not in ("names", "flags")
    ],
)
def test_columns_model_names_and_keys_stay_in_their_order(release, part):
    now = present(part)
    for name, released in RELEASES[release][part].items():
        assert [each for each in now[name] if each in released] == released, name
