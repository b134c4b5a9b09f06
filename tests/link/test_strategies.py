# SPDX-License-Identifier: GPL-3.0-or-later
"""Strategies on plain arrays: what they are given, what may come back, and how they are found."""

import doctest
import textwrap

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gdmrelay as gdm
from gdmrelay.link import strategy
from gdmrelay.link.burst import Header
from gdmrelay.link.chain import Chain
from gdmrelay.link.codec import Codec
from gdmrelay.link.strategy_loading import load_strategy
from gdmrelay.phy.fading import propagate
from gdmrelay.phy.reports import SILENT

FMT = gdm.FrameFormat(4, 16, 160)


def chain(which, code="none", fmt=FMT, **receiver):
    return Chain(Codec(fmt, code), gdm.ReceiverSettings(**receiver), which)


def packets(codec, count, seed=1):
    rows = np.random.default_rng(seed).integers(256, size=(count, codec.data_len))
    return codec.encode(rows)


def written(folder, body, header="class Mine(gdmrelay.Strategy):", **saving):
    text = f"import numpy as np\nimport gdmrelay\n\n{header}\n" + textwrap.indent(body, "    ")
    (folder / "mine.py").write_text(text, **saving)
    return f"{folder / 'mine.py'}:Mine"


class Inherited(gdm.Strategy):
    def forward(self, fmt, link):
        return super().forward(fmt, link)

    def combine(self, fmt, links):
        return super().combine(fmt, links)


def test_docstring_example():
    outcome = doctest.testmod(strategy)
    assert outcome.attempted and not outcome.failed


@given(
    order=st.sampled_from([2, 4, 8, 64]),
    code=st.sampled_from(["none", "1/2"]),
    detector=st.sampled_from(["nmld", "amld", "mrc"]),
    reference=st.sampled_from(gdm.REFERENCES),
    reliability=st.sampled_from(gdm.RELIABILITIES),
)
def test_super_is_the_built_in_strategy_with_the_networks_settings(order, code, **receiver):
    fmt = gdm.FrameFormat(order, 16, 160)
    ours, theirs = (
        chain(each, code, fmt, relay_ser=0.03, **receiver) for each in ("df", Inherited())
    )
    sent = gdm.modulate(fmt, packets(ours.codec, 2))
    heard = gdm.Link(propagate(sent, order / 2, 1), 1.0)
    forwarded = ours.forward(heard)
    for mine, expected in zip(theirs.forward(heard), forwarded, strict=True):
        assert_array_equal(mine, expected)
    links = [heard, gdm.Link(propagate(forwarded.frames, order, 2), 1.0, forwarded.reports)]
    assert np.mean(theirs.symbols(links) != ours.symbols(links)) < 0.002  # ties may round apart
    assert_allclose(theirs.llrs(links), ours.llrs(links), rtol=1e-3, atol=2e-3)


def test_a_strategy_gets_copies_in_one_form_and_nothing_else():
    seen = []

    class Vandal(gdm.Strategy):
        def forward(self, fmt, link):
            seen.append(link._replace(frames=link.frames.copy()))
            sizes = np.abs(link.frames).mean(axis=-1, keepdims=True)
            link.frames[0] = 0
            return link.frames / sizes  # 0/0 for the erased frame

    frames = propagate(gdm.modulate(FMT, packets(Codec(FMT), 3)), 5, 1)
    frames[2, 7] = np.nan
    before = frames.copy()
    forwarded = chain(Vandal()).forward(gdm.Link(frames))
    (link,) = seen
    assert link._fields == ("frames", "noise_var", "reports")
    assert_allclose(link.noise_var, 1, rtol=0.5)
    assert link.reports.tolist() == [gdm.NO_REPORT] * 3 and not link.frames[2].any()
    assert_array_equal(frames, before)
    assert forwarded.reports.tolist() == [SILENT, gdm.NO_REPORT, SILENT]
    assert not forwarded.frames[[0, 2]].any()


def test_amplify_and_forward_is_its_equation():
    sent = gdm.modulate(FMT, packets(Codec(FMT), 4))
    heard = propagate(sent, [3, 1j, 30, 0], 1)
    heard[3] = 0
    af = chain("af", reference="plain")
    forwarded = af.forward(gdm.Link(heard)).frames
    assert_allclose(
        forwarded[:3],
        heard[:3] / np.sqrt(np.mean(abs(heard[:3]) ** 2, axis=1, keepdims=True)),
        rtol=1e-5,
    )
    assert not forwarded[3].any()
    direct, via = propagate(sent, 2, 2), propagate(forwarded, 9, 3)
    branch_noise = np.maximum(gdm.estimate_link(FMT, via).noise_var, 1)
    assert_allclose(branch_noise[0], 1 + 81 / 10, rtol=0.45)
    total = gdm.likelihoods(FMT, direct, 1.0) + gdm.likelihoods(FMT, via, branch_noise)
    assert_array_equal(af.symbols([gdm.Link(direct, 1.0), gdm.Link(via, 1.0)]), total.argmax(-1))


@pytest.mark.parametrize("code", ["none", "1/2"])
def test_selective_sends_exactly_the_packets_that_are_right(code):
    selective = chain("selective", code)
    symbols = packets(selective.codec, 60)
    sent = gdm.modulate(FMT, symbols)
    gains = np.repeat(np.linspace(0.5, 6, 60), selective.span)
    forwarded = selective.forward(gdm.Link(propagate(sent, gains, 1), 1.0))
    spoke = forwarded.frames.any(axis=1)
    assert 0.2 < spoke.mean() < 0.95
    assert_array_equal(forwarded.frames[spoke, :-4], sent[spoke, :-4])  # the last may be padding
    assert_array_equal(forwarded.reports == SILENT, ~spoke)


def test_reported_silence_is_an_erasure_at_the_destination():
    sent = gdm.modulate(FMT, packets(Codec(FMT), 5))
    direct = gdm.Link(propagate(sent, 2, 1), 1.0)
    loud_noise = gdm.Link(9 * propagate(sent, 0, 2), 1.0, np.full(5, SILENT, np.uint8))
    for which in ("af", "selective", Inherited()):
        assert_array_equal(
            chain(which).symbols([direct, loud_noise]), chain(which).symbols([direct])
        )


@pytest.mark.parametrize("max_peak_db", [None, 0])
def test_amplified_noise_fits_a_burst_with_less_distortion_than_noise(max_peak_db):
    fmt = gdm.FrameFormat(max_peak_db=max_peak_db)
    burst_format, af = gdm.BurstFormat(fmt), chain("af", fmt=fmt)
    frames = af.forward(gdm.Link(propagate(gdm.modulate(fmt, packets(af.codec, 8)), 1, 1))).frames
    samples = gdm.BurstTransmitter(burst_format).send(Header(0, 1, 8), frames)
    (heard,) = gdm.BurstReceiver(burst_format).feed(np.pad(samples, 500))
    assert abs(samples.view(np.float32)).max() <= 1
    assert np.mean(abs(heard.frames - frames) ** 2) < 0.05  # a tenth of the relay's own noise


FORWARD, COMBINE = "def forward(self, fmt, link):\n", "def combine(self, fmt, links):\n"
ELL = "    ell = gdmrelay.likelihoods(fmt, links[0].frames)\n"


@pytest.mark.parametrize(
    ("body", "line", "words"),
    [
        (FORWARD + "    x = 1\n    return link.frames[:, 1:]", 7, r"shape \(2, 159\).*\(2, 160\)"),
        (FORWARD + "    return link.frames * np.nan\n    return 0", 6, "NaN"),
        (FORWARD + "    return link.frames * 1e30", 6, "mean power is 1"),
        (FORWARD + "    link.frames * 2", 6, "returned None"),
        (FORWARD + "    return np.ones((2, 160), int)", 6, "int64 values"),
        (FORWARD + "    return [[1j], [1j, 1j]]", 6, "list"),
        (
            FORWARD + "    return gdmrelay.Forwarded(link.frames, None, [0.1, 0.1])",
            6,
            "encode_report",
        ),
        (FORWARD + "    return link.symbols", 6, "AttributeError"),
        (
            FORWARD + "    x = 1\n    return gdmrelay.modulate(fmt, [x])",
            7,
            "symbols must have shape",
        ),
        (FORWARD + "    return self.help()\ndef help(self):\n    return 1 / 0", 8, "ZeroDivision"),
        (FORWARD + "    raise SystemExit(0)", 6, "SystemExit"),
        ("def forward(self, link):\n    return link", 5, "TypeError"),
        (COMBINE + ELL + "    return ell.argmax(-1)", 7, r"\(2, 159, 4\)"),
        (COMBINE + ELL + "    return ell / ell", 7, "NaN"),
        (COMBINE + ELL + "    return 1j * ell", 7, "complex64 values"),
        (COMBINE + "    return (", 6, "SyntaxError"),
        ("x = undefined", 5, "NameError"),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_fault_gives_one_error_with_the_users_line(tmp_path, body, line, words):
    link = gdm.Link(gdm.modulate(FMT, packets(Codec(FMT), 2)), 1.0)
    with pytest.raises(gdm.StrategyError, match=rf"mine\.py:{line}\b") as caught:
        faulty = chain(written(tmp_path, body))
        faulty.forward(link)
        faulty.symbols([link])
    assert caught.match(words) and "\n" not in str(caught.value)


def test_an_impossible_symbol_may_have_minus_infinity():
    class Hard(gdm.Strategy):
        def combine(self, fmt, links):
            return np.log(np.eye(fmt.order)[gdm.demodulate(fmt, links[0].frames)])

    hard = chain(Hard())
    _, ok = hard.decode([gdm.Link(gdm.modulate(FMT, packets(hard.codec, 2)))])
    assert ok.all()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", [":Mine", ":mine", ""])
def test_a_file_loads_as_editors_save_it(tmp_path, encoding, ending):
    spec = written(tmp_path, FORWARD + "    return 'Güte'", encoding=encoding, newline="\r\n")
    assert load_strategy(spec.removesuffix(":Mine") + ending).forward(0, 0) == "Güte"


@pytest.mark.parametrize(
    ("header", "body", "name", "words"),
    [
        ("class Mine:", "pass", "Mine", r"class Mine\(gdmrelay.Strategy\)"),
        ("class Mine(gdmrelay.Strategy):", "pass", "Other", "one of Mine"),
        ("class Mine(gdmrelay.Strategy):", "def foward(s): pass", "Mine", "neither forward nor"),
        ("class Mine(gdmrelay.Strategy):", "def __init__(s, level): pass", "Mine", "defaults"),
    ],
)
def test_a_file_without_a_usable_class_says_what_to_write(tmp_path, header, body, name, words):
    with pytest.raises(ValueError, match=words):
        load_strategy(written(tmp_path, body, header).removesuffix("Mine") + name)


@pytest.mark.parametrize(
    ("spec", "words"),
    [("selectiv", "did you mean selective"), ("no.py:X", "not exist"), (7, "FILE.py")],
)
def test_other_names_are_refused(spec, words):
    with pytest.raises((ValueError, TypeError), match=words):
        load_strategy(spec)
