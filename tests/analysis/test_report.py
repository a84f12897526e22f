"""Sampling, the page and its findings, through the command."""

import dataclasses
import html
import json
import math
import os
import re
import shutil
import subprocess
import types
from html.parser import HTMLParser

import asan
import pytest

import musik
from musik.analysis.report import charts
from musik.analysis.report.findings import findings
from musik.analysis.report.panels import time_uses
from musik.analysis.report.recording import Recording
from musik.cli.main import main
from musik.examples import phold
from musik.runtime import telemetry

SPECULATIVE = {"ranks": 3, "transport": "simulated", "chaos": 1, "sync": "optimistic"}
ODD = """</title><b id="injected">`x` & 'é\N{SNOWMAN}"""
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


class Hare(musik.SimProcess):
    def init(self):
        self.send(self.id, 0.1)

    def execute(self, event):
        if event.source == self.id:
            self.send(self.id, 0.1)


class Tortoise(musik.ConservativeProcess):
    """It sends only what is safe, so always into the past of a hare that runs ahead."""

    lookahead = 0.25

    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        self.send(self.id, 1.0)
        self.send(0, 0.25)


def race():
    """Hare 0 is on the first of three ranks, and tortoise 11 on the last. The rest do nothing."""
    model = musik.Model()
    model.add(type(ODD, (Hare,), {})())
    model.add_many(10, lambda i: musik.SimProcess())
    model.add(Tortoise(), name=ODD)
    return model


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "\n"

    def ids(self):
        return {attributes["id"] for _, attributes in self.elements if "id" in attributes}

    def count(self, tag, style=""):
        return sum(name == tag and style in attributes.get("class", "") for name, attributes in self.elements)


def report(folder, *flags):
    assert main(["report", str(folder), *map(str, flags)]) == 0
    text = (folder / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"\b(nan|inf)\b", text)
    return Page(text)


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("race")
    result = musik.run(race(), 40, out=folder, trace=True, **SPECULATIVE)
    assert result.stats.rolled_back > 0
    return folder, result


@pytest.fixture
def copied(raced, tmp_path):
    return shutil.copytree(raced[0], tmp_path / "run")


def test_the_recording_agrees_with_the_result(raced):
    folder, result = raced
    run = Recording(folder)
    assert (run.start, run.end, run.reason, run.processes) == (0, 40, "until", 12)
    for rank, stats in zip(run.ranks, result.rank_stats, strict=True):
        last = rank.samples[-1]
        assert (last.committed, last.rolled_back, last.lbts) == (stats.committed, stats.rolled_back, 40)
        assert sum(time_uses(rank, run.seconds)) == pytest.approx(run.seconds)
        for column in "clock", "lbts", "committed", "working":
            values = [getattr(sample, column) for sample in rank.samples]
            assert values == sorted(values)
    assert [rank.sent_to for rank in run.ranks] == [{}, {}, {0: 39}]


def test_samples_are_taken_between_breaks(tmp_path, monkeypatch):
    monkeypatch.setattr(telemetry, "_SHORTEST_GAP", 0.0)
    monkeypatch.setattr(telemetry, "_GAP_SHARE", 0.0)
    musik.run(race(), 10, out=tmp_path, **SPECULATIVE)
    samples = Recording(tmp_path).ranks[0].samples
    assert len({sample.lbts for sample in samples}) >= 10
    assert any(sample.local_time > sample.lbts and sample.history for sample in samples)


def test_the_tortoise_is_blamed_for_the_hares_rollbacks_without_a_trace(tmp_path):
    result = musik.run(race(), 40, out=tmp_path, **SPECULATIVE)
    run = Recording(tmp_path)
    assert run.worst("caused")[0][0] == 11
    ((victim, undone),) = run.worst("suffered")
    assert victim == 0
    assert result.stats.rolled_back / 2 < undone <= result.stats.rolled_back
    page = report(tmp_path)
    assert f"One process, {ODD} (11), caused" in page.text
    assert "spacetime" not in page.ids()


def test_the_tally_of_blame_is_bounded_and_keeps_the_worst():
    context = types.SimpleNamespace()
    blame = telemetry._Blame(context)
    for pid in range(20_000):
        for context.id, source in (pid, pid), (7, 9):
            blame.rolled_back(types.SimpleNamespace(source=source), 1)
    assert max(len(blame.caused), len(blame.suffered)) <= telemetry._MOST_TALLIED
    assert (blame.suffered[7], blame.caused[9]) == (20_001, 20_001)


def test_the_page_has_every_panel_and_names_stay_text(raced):
    page = report(raced[0])
    sampled = {"findings", "progress", "leads", "time", "traffic", "rates", "memory", "caused", "suffered"}
    assert page.ids() == sampled | {"bound", "path", "spacetime"}
    assert f"{ODD} (11)" in page.text
    assert f"{ODD} 0" in page.text
    assert not [tag for tag, attributes in page.elements if tag in ("script", "b") or {"src", "href"} & set(attributes)]


def test_the_diagram_shows_the_chosen_span_and_processes(raced):
    page = report(raced[0], "--span", 9.5, 14.5, "--processes", ODD)
    assert (page.count("circle"), page.count("path", "rollback")) == (5, 0)
    page = report(raced[0], "--span", 0, "inf", "--processes", 0, 11)
    stats = raced[1].stats
    assert page.count("circle") == stats.committed
    assert page.count("path", "rollback") == stats.primary_rollbacks + stats.secondary_rollbacks
    assert "no such event" in report(raced[0], "--processes", 5).text


def test_many_processes_on_many_ranks_give_a_small_page(tmp_path):
    model = phold.build(processes=20_000, population=1, lookahead=0.01, remote=0.9)
    result = musik.run(model, 0.5, out=tmp_path, trace=True, **SPECULATIVE | {"ranks": 20})
    assert result.stats.rolled_back > 0
    assert "median of 20 ranks" in report(tmp_path).text
    assert (tmp_path / "report.html").stat().st_size < 150_000


@pytest.mark.parametrize("until", [0, 5, math.inf])
@pytest.mark.parametrize("inputs", [0, 1])
def test_a_run_with_next_to_nothing_in_it_has_a_page(tmp_path, until, inputs):
    model = musik.Model()
    model.add(Hare() if until == 0 else Idle())
    for _ in range(inputs):
        model.schedule(0, 0.0)
    musik.run(model, until, out=tmp_path, trace=True)
    assert "1 process on 1 rank" in report(tmp_path, "--perfetto", tmp_path / "trace.json").text
    assert json.loads((tmp_path / "trace.json").read_text())["traceEvents"]


class Idle(musik.SimProcess):
    def execute(self, event):
        pass


def test_a_resumed_run_has_a_part_for_each_start(tmp_path):
    model, folder = phold.build(processes=12, population=2), tmp_path / "run"
    with musik.Simulation(model, out=folder, trace=True, **SPECULATIVE) as simulation:
        early = simulation.run(10)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved", out=folder, trace=True, ranks=2, transport="simulated") as resumed:
        late = resumed.run(25)
    parts = [Recording(folder, 1), Recording(folder)]
    assert [(len(part.ranks), part.start, part.end) for part in parts] == [(3, 0, 10), (2, 10, 25)]
    assert [part.stats.committed for part in parts] == [
        early.stats.committed,
        late.stats.committed - early.stats.committed,
    ]
    assert "part 2 of 2" in report(folder).text
    assert "part 1 of 2" in report(folder, "--part", 1).text


def test_files_cut_off_by_a_crash_are_read_as_far_as_they_go(copied):
    for name in "1-0.samples", "1-0.trace", "1-0.undone":
        path = copied / "telemetry" / name
        path.write_bytes(path.read_bytes()[:-5])
    assert "spacetime" in report(copied).ids()


class Doomed(Hare):
    def execute(self, event):
        self.send(self.id, 1.0 if self.now < 20 else -1.0)


def test_a_run_that_failed_has_a_page_that_says_so(tmp_path):
    model = musik.Model()
    model.add(Doomed())
    with pytest.raises(musik.ModelError):
        musik.run(model, out=tmp_path, trace=True, **SPECULATIVE)
    page = report(tmp_path)
    assert "The run failed." in page.text
    assert page.count("circle") == 20


def edit_notes(folder, **changes):
    path = folder / "telemetry" / "1-0.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("spoil", "flags", "message"),
    [
        (shutil.rmtree, [], "is not a folder; give the folder from"),
        (lambda folder: shutil.rmtree(folder / "telemetry"), [], "has no telemetry"),
        (lambda folder: (folder / "telemetry/1-2.json").unlink(), [], "1-2.json is missing"),
        (lambda folder: (folder / "telemetry/1-1.json").write_text("[1"), [], "1-1.json is damaged"),
        (lambda folder: (folder / "telemetry/1-1.samples").write_text("1 2\n"), [], "1-1.samples is damaged"),
        (lambda folder: edit_notes(folder, stats=3), [], "1-0.json is damaged"),
        (lambda folder: edit_notes(folder, version=99), [], "version 99"),
        (lambda folder: edit_notes(folder, trace=None), ["--span", "1", "2"], "run it again with --trace"),
        (None, ["--part", "2"], "no part 2; choose from 1 to 1"),
        (None, ["--span", "9", "3"], "between 0 and 40"),
        (None, ["--span", "50", "60"], "between 0 and 40"),
        (None, ["--processes", "12"], "there is no process 12"),
        (None, ["--processes", "hare"], "there is no process 'hare'"),
        (None, ["--processes", *["1"] * 41], "room for 40"),
    ],
)
def test_bad_input_is_named(copied, capsys, spoil, flags, message):
    if spoil:
        spoil(copied)
    assert main(["report", str(copied), *flags]) == 1
    assert message in capsys.readouterr().err


HEALTHY = {"committed": 100_000, "executed": 100_000, "working_seconds": 0.9, "lbts_rounds": 100}


@pytest.mark.parametrize(
    ("changes", "topics", "flag"),
    [
        ({}, {"nothing"}, "--ranks"),
        ({"executed": 200_000, "rolled_back": 100_000, "primary_rollbacks": 9}, {"rollbacks"}, "--sync adaptive"),
        (
            {"executed": 200_000, "rolled_back": 100_000, "secondary_rollbacks": 9},
            {"rollbacks", "cascades"},
            "--cancellation lazy",
        ),
        ({"states_saved": 100_000, "saving_seconds": 0.5}, {"saving"}, "--saving periodic"),
        ({"setup_seconds": 5.0}, {"set-up"}, "add_many"),
        ({"remote_sent": 60_000}, {"traffic"}, "placement"),
        ({"working_seconds": 0.3, "lbts_rounds": 20_000}, {"lookahead"}, "--sync optimistic"),
        ({"working_seconds": 0.3, "peak_history": 100}, {"history"}, "--history-limit"),
        ({"working_seconds": 0.3}, {"waiting"}, "fewer `--ranks`"),
    ],
)
def test_each_symptom_has_its_finding(raced, changes, topics, flag):
    run = Recording(raced[0])
    run.simulated, run.compiled, run.seconds, run.worst = False, True, 1.0, lambda tally: []
    run.options |= {"history_limit": 100, "sync": None}
    run.could_speculate, run.added_singly = True, run.processes
    for rank in run.ranks:
        rank.stats = dataclasses.replace(musik.Stats(**HEALTHY), **changes)
    run.stats = musik.result.total(rank.stats for rank in run.ranks)
    found = findings(run, None)
    assert {finding.topic for finding in found} == topics
    assert any(flag in finding.advice for finding in found)


def test_waiting_is_reported_when_an_imbalance_too_slight_to_mention_explains_part_of_it(raced):
    run = Recording(raced[0])
    run.simulated, run.compiled, run.seconds = False, True, 1.0
    for rank in run.ranks:
        rank.stats = musik.Stats(**HEALTHY | {"working_seconds": 0.55 if rank.number else 0.8})
    run.stats = musik.result.total(rank.stats for rank in run.ranks)
    assert [finding.topic for finding in findings(run, None)] == ["waiting"]


def test_a_lopsided_and_sequential_model_is_told_so(raced, capsys):
    report(raced[0])
    printed = capsys.readouterr().out
    assert "no number of ranks gains more than" in printed
    assert "Rank 0 did 92% of the work" in printed  # 399 + 39 events of 477


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0, 0), (-3, 7e9), (1e9, 1e9 + 0.01), (0, 1e-9), (1e300, 1e300)])
def test_ticks_are_distinct_and_on_the_axis(low, high):
    scale = charts.Scale.over([low, high], 0, 100)
    ticks = scale.ticks(6)
    assert 2 <= len({text for _, text in ticks}) == len(ticks) <= 7
    assert all(-0.1 <= scale(value) <= 100.1 for value, _ in ticks)


PROBE = """<iframe src="report.html" width="%d" height="900" onload="
  const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const inside = (a, b) => a.left > b.left - 2 && a.right < b.right + 2 && a.top > b.top - 2 && a.bottom < b.bottom + 2;
  document.body.textContent = JSON.stringify({
    styled: getComputedStyle(page.querySelector('main')).display,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    fetched: this.contentWindow.performance.getEntriesByType('resource').length,
    injected: all('#injected').length,
    curves: all('#progress polyline').filter(curve => curve.getTotalLength() > 100).length,
    rollbacks: all('.rollback').filter(arrow => arrow.getTotalLength() > 0).length > 0,
    clipped: all('svg > *:not(title)')
      .filter(mark => mark.getBBox().width + mark.getBBox().height > 0)
      .filter(mark => !inside(mark.getBoundingClientRect(), mark.ownerSVGElement.getBoundingClientRect()))
      .map(mark => mark.outerHTML.slice(0, 80)),
  })"></iframe>"""


@pytest.mark.skipif(asan.ACTIVE, reason="Chromium has an allocator of its own, which the sanitizer cannot replace")
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
@pytest.mark.parametrize("width", [1200, 400])
def test_the_page_in_a_browser(copied, tmp_path, width):
    report(copied)
    (copied / "probe.html").write_text(PROBE % width)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    dom = subprocess.run([*command, (copied / "probe.html").as_uri()], capture_output=True, check=True, timeout=100)
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom.stdout.decode(), re.DOTALL)[1]))
    expected = {"overflow": 0, "fetched": 0, "injected": 0, "curves": 4, "rollbacks": True, "clipped": []}
    assert seen == {"styled": "grid", **expected}


class Talker(musik.SimProcess):
    def init(self):
        self.record(ODD, value=1)

    def result(self):
        return [ODD, *range(1000)]


def test_a_result_in_a_notebook_is_a_short_table_of_text():
    model = musik.Model()
    model.add_many(1000, lambda i: Talker())
    table = musik.run(model)._repr_html_()
    page = Page(table)
    assert (page.count("table"), page.ids()) == (2, set())
    assert f"records\n{ODD}\n" in page.text
    assert "990 more" in page.text
    assert len(table) < 6000


class Cautious(Hare, musik.ConservativeProcess):
    pass


class Bold(Hare):
    optimistic = True


class Sleeper(musik.CoroutineProcess):
    def run(self):
        yield self.wait(0.5)


def advice_for(folder, kind, count, stats, **options):
    """All that is advised of a small run, had it had these statistics on real ranks."""
    model = musik.Model()
    model.add_many(count, lambda i: kind())
    musik.run(model, 1, out=folder, **{"ranks": 2, "transport": "simulated", **options})
    run = Recording(folder)
    run.simulated, run.compiled, run.seconds = False, True, 1.0
    for rank in run.ranks:
        rank.stats = musik.Stats(**HEALTHY | stats)
    run.stats = musik.result.total(rank.stats for rank in run.ranks)
    run.worst = lambda tally: [(0, run.stats.rolled_back)]
    return " ".join(finding.advice for finding in findings(run, None))


WAITING, LOCKSTEP = {"working_seconds": 0.3}, {"working_seconds": 0.3, "lbts_rounds": 20_000}
UNDONE = {"executed": 200_000, "rolled_back": 100_000, "peak_history": 1}


@pytest.mark.parametrize(
    ("kind", "count", "stats", "options", "cure", "advised"),
    [
        (Hare, 4, WAITING, {}, "--sync optimistic", True),
        (Bold, 4, LOCKSTEP, {"sync": "conservative"}, "--sync optimistic", True),
        (Hare, 4, LOCKSTEP, {"sync": "optimistic"}, "--sync optimistic", False),
        (Bold, 4, LOCKSTEP, {}, "--sync optimistic", False),
        (Cautious, 4, WAITING, {}, "--sync optimistic", False),
        (Cautious, 4, LOCKSTEP, {"sync": "conservative"}, "--sync optimistic", False),
        (Bold, 4, UNDONE, {}, "--balance", True),
        (Bold, 4, UNDONE, {"balance": True}, "--balance", False),
        (Sleeper, 4, UNDONE, {}, "--balance", True),
        (Sleeper, 4, WAITING, {}, "--sync optimistic", False),
        (Bold, 4, UNDONE, {"history_limit": 1}, "--history-limit", False),
        (Hare, 4, {"setup_seconds": 5.0}, {}, "add_many", False),
        (Hare, 2, {}, {"ranks": 1}, "--ranks", True),
        (Hare, 1, {}, {"ranks": 1}, "--ranks", False),
        (Hare, 2, {}, {}, "--ranks", False),
    ],
)
def test_only_what_can_help_is_advised(tmp_path, monkeypatch, kind, count, stats, options, cure, advised):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    assert (cure in advice_for(tmp_path, kind, count, stats, **options)) == advised
