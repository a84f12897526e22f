import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import musik
from musik.cli.main import main

RULES = "rule : { (0,-1) + send(y, (0,0)) } 100 { cellPos(1) = 2 } rule : { (0,-1) } 100 { t }"
LINKS = {
    "top": "in : a out : y link : a a@m link : y@m y",
    "more": "in : a out : y link : a a@m(0,1) link : y@m(0,2) y",
}


@pytest.fixture(autouse=True)
def _folder(model_text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.ma").write_text(model_text(RULES, initialRowValue="0 123", **LINKS))


def run(flags):
    assert main(["run", "m.ma", *flags.split()]) == 0


@pytest.mark.parametrize(
    ("until", "cells"), [("99", [1, 2, 3]), ("100", [None, 1, 2]), ("0:00:00:200", [None, None, 1])]
)
def test_until_is_inclusive(until, cells):
    run(f"--until {until} --final f.json")
    assert json.loads(Path("f.json").read_text()) == {"m": {"dim": [1, 3], "final": cells}}


def test_the_log_and_the_output_are_cdpps():
    Path("in.ev").write_text("00:00:00:050 a -7.25")
    run("--until 60 --events in.ev --log m.log --output m.out")
    assert Path("m.out").read_text() == "00:00:00:000 y      3.00000\n00:00:00:060 y      3.00000\n"
    sends = [
        "m(0,2)(05) / y /      3.00000 para m(02)",
        "m(02) / y /      3.00000 para top(01)",
        "top(01) / y /      3.00000 para Root(00)",
    ]
    assert Path("m.log").read_text().splitlines() == [
        "Mensaje I / 00:00:00:000 / Root(00) para top(01)",
        "Mensaje I / 00:00:00:000 / top(01) para m(02)",
        *(f"Mensaje I / 00:00:00:000 / m(02) para m(0,{i})(0{i + 3})" for i in range(3)),
        *(f"Mensaje Y / 00:00:00:000 / {send}" for send in sends),
        "Mensaje X / 00:00:00:050 / Root(00) / a /     -7.25000 para top(01)",
        "Mensaje Y / 00:00:00:060 / m(0,1)(04) / out /     -7.25000 para m(02)",
        *(f"Mensaje Y / 00:00:00:060 / {send}" for send in sends),
    ]


def test_a_partition_gives_the_same_single_log(capsys):
    Path("m.par").write_text("0 : m(0,1)\n1 : m(0,0) m(0,2)")
    run("--log one.log --partition m.par")
    assert "the partition had no effect" in capsys.readouterr().err
    run("--log two.log --partition m.par --ranks 2 --transport simulated --json")
    assert json.loads(capsys.readouterr().out)["stats"]["remote_sent"] > 0
    assert "m(0,2)(05) / out /            ? para" in Path("one.log").read_text()
    assert Path("two.log").read_text() == Path("one.log").read_text()


@pytest.mark.mpi
def test_real_ranks_with_atomic_models_from_a_file():
    Path("my_atomics.py").write_text(
        "from musik import devs\n"
        "class Ticker(devs.Atomic):\n"
        "    outputs = ['out']\n"
        "    def __init__(self, period): self.period = period\n"
        "    def time_advance(self): return self.period\n"
        "    def output(self): return {'out': [self.rng.random()]}\n"
    )
    with open("m.ma", "a") as model:
        model.write("[top] components : clock@ticker link : out@clock a@m [clock] period : 70")
    for name, flags in (("one.log", []), ("two.log", ["--ranks", "2", "--sync", "optimistic"])):
        command = ["run", "m.ma", "--until", "500", "--atomics", "my_atomics.py", "--log", name, *flags]
        subprocess.run([sys.executable, "-m", "musik", *command], check=True, timeout=60)
    assert Path("one.log").read_text().count("clock(06) / out") == 7
    assert Path("two.log").read_text() == Path("one.log").read_text()


def test_files_are_written_even_if_nobody_reads_the_summary():
    run("--log expected.log")
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as broken:
        command = [sys.executable, "-u", "-m", "musik", "run", "m.ma", "--log", "m.log"]
        done = subprocess.run(command, stdout=broken, stderr=subprocess.PIPE, timeout=60, check=False)
    said = [line for line in done.stderr.splitlines() if musik.COMPILED or b"running uncompiled" not in line]
    assert (done.returncode, said) == (1, [])
    assert Path("m.log").read_text() == Path("expected.log").read_text()


def test_files_are_the_same_when_results_go_through_a_folder():
    run("--log one.log --final one.json")
    run("--log two.log --final two.json --ranks 2 --transport simulated --out folder --gather first")
    assert all(Path(f"two.{kind}").read_text() == Path(f"one.{kind}").read_text() for kind in ("log", "json"))


def test_a_run_paused_at_the_wall_limit_writes_its_files_when_resumed(model_text, capsys):
    Path("m.ma").write_text(model_text("rule : { (0,0) + random } 1 { t }"))
    run("--log two.log --wall-limit 0 --checkpoint saved --json")
    out, err = capsys.readouterr()
    assert "no file of results was written; `musik resume saved m.ma`, with the same flags" in err
    assert not Path("two.log").exists()
    until = f"--until {json.loads(out)['time'] + 10:.0f}"
    assert main(f"resume saved m.ma {until} --wall-limit inf --log two.log --final two.json".split()) == 0
    run(f"{until} --log one.log --final one.json")
    assert all(Path(f"two.{kind}").read_text() == Path(f"one.{kind}").read_text() for kind in ("log", "json"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--final f.json", "flags need the model"), ("m.ma --log m.log", "the run kept nothing for a log")],
)
def test_resume_refuses_a_file_that_it_cannot_write(flags, words, capsys):
    run("--until 100 --checkpoint saved")
    assert main(["resume", "saved", *flags.split()]) == 1
    assert words in capsys.readouterr().err


def test_an_input_is_not_overwritten(capsys):
    Path("m.VAL").write_text("(0,0) = 1")
    assert main(["run", "m.ma", "--log", "m.VAL"]) == 1
    assert "would overwrite a model's file" in capsys.readouterr().err
    assert Path("m.VAL").read_text() == "(0,0) = 1"


def test_seed_and_quantum(model_text):
    def cells(flags):
        run(f"--until 10 --final f.json {flags}")
        return json.loads(Path("f.json").read_text())["m"]["final"]

    Path("m.ma").write_text(model_text("rule : { random } 10 { t }"))
    assert cells("--seed 1") == cells("--seed 1") != cells("--seed 2")
    assert cells("--quantum 1") == [0, 0, 0]


def colours(image):
    image = image.convert("RGB")
    return [image.getpixel((image.width * (2 * i + 1) // 6, image.height // 2)) for i in range(3)]


def test_pictures_use_the_models_palette():
    red, green, white, grey = (255, 0, 0), (0, 255, 0), (255, 255, 255), (160, 160, 160)
    Path("M.PAL").write_text("[0;2] 255 0 0\n[2;2.5] 0 255 0")
    Path("other.pal").write_text("[0;9] 0 0 0")
    run("--until 100 --png m.png --animation m.gif")
    with Image.open("m.png") as picture, Image.open("m.gif") as film:
        assert colours(picture) == [grey, red, green]
        assert (film.n_frames, colours(film)) == (2, [red, green, white])
        film.seek(1)
        assert colours(film) == [grey, red, green]


def test_without_a_palette_planes_of_a_port_are_drawn_on_a_scale(model_text):
    keys = {"dim": "(2,2,3)", "neighbors": "(0,0,0)", "neighborPorts": "p"}
    Path("m.ma").write_text(model_text("rule : { ~p := cellPos(2); } 10 { t }", **keys))
    run("--png m.png --show m~p --final f.json")
    assert json.loads(Path("f.json").read_text())["m"]["ports"] == {"p": [0, 1, 2] * 4}
    with Image.open("m.png") as picture:
        dark, middle, light = map(sum, colours(picture))
    assert dark < middle < light


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--until soon", "give milliseconds"),
        ("--until=-5", "give milliseconds"),
        ("--events absent.ev", "absent.ev"),
        ("--log m.ma", "would overwrite the model file"),
        ("--final nowhere/f.json", "there is no folder"),
        ("--png m.txt", "picture's format"),
        ("--png m.png --show other", "--show and one of m"),
        ("--quantum=-1", "quantum is -1"),
        ("--atomics absent.py", "no such file"),
    ],
)
def test_a_mistake_is_one_plain_message(flags, message, capsys):
    before = Path("m.ma").read_text()
    assert main(["run", "m.ma", *flags.split()]) == 1
    error = capsys.readouterr().err
    assert message in error
    assert "Traceback" not in error
    assert Path("m.ma").read_text() == before


def test_a_rule_that_fails_in_the_run_is_one_plain_message(model_text, capsys):
    Path("m.ma").write_text(model_text("rule : 1 10 { (0,0) = 0 }"))
    assert main(["run", "m.ma"]) == 1
    error = capsys.readouterr().err
    assert "m.ma:14: no rule of [rules] is true" in error
    assert "cell (0, 0)" in error
    assert "time 10" in error
    assert "Traceback" not in error
