# SPDX-License-Identifier: GPL-3.0-or-later
"""What a release offered can still be named, and called in the same way."""

import json
from pathlib import Path
from pkgutil import resolve_name

import pytest

import public_names

RELEASES = sorted((Path(__file__).parent / "data").glob("names_*.json"))


def broken_calls(then, now):
    """The ways in which a call that suited the signature `then` does not suit `now`."""
    if now is None:
        return ["it cannot be called"]
    faults = [f"{name} must be given" for name in now["required"] if name not in then["required"]]
    if now["places"][: len(then["places"])] != then["places"]:
        faults.append(f"its arguments were {then['places']}")
    faults += [
        f"{name} is gone"
        for name in [*then["required"], *then["defaults"]]
        if name not in now["required"] and name not in now["defaults"]
    ]
    return faults + [
        f"the default of {name} was {value}"
        for name, value in then["defaults"].items()
        if now["defaults"].get(name, value) != value
    ]


@pytest.fixture(params=RELEASES or ["no release is frozen"], ids=lambda path: Path(path).stem)
def release(request):
    return json.loads(Path(request.param).read_text())


def test_functions_and_classes_take_the_calls_that_they_took(release):
    faults = []
    for path, then in release["python"].items():
        try:
            item = resolve_name(path)
        except (AttributeError, ImportError):
            faults.append(f"{path} is gone")
            continue
        if then:
            faults += [f"{path}: {f}" for f in broken_calls(then, public_names.signature(item))]
    assert faults == []


def test_flags_blocks_and_profile_keys_keep_their_names_and_options(release):
    def flat(words):
        for owner, names in words.items():
            yield owner
            for name, options in names.items():
                yield from (f"{owner} {name} {option}" for option in ["", *options])

    assert sorted({*flat(release["words"])} - {*flat(public_names.words())}) == []


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, new=0, *, c=2, d=3: None, False),
        (lambda a=0, b=1, c=2: None, False),
        (lambda a, new=0, b=1, *, c=2: None, True),
        (lambda a, b=2, *, c=2: None, True),
        (lambda a, b, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=1: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
    ],
)
def test_a_changed_signature_is_told_from_an_extended_one(changed, breaks):
    then = public_names.signature(lambda a, b=1, *, c=2: None)
    assert bool(broken_calls(then, public_names.signature(changed))) == breaks
