"""Damaged files get an input error, and sizes past a limit a quick refusal."""

import random

import pandas as pd
import pytest

import equilane as el
from equilane.instances.case_file import BUNDLED
from equilane.instances.tables.rows import Row
from equilane.models import limits
from support import NETWORK, TNTP, TRIPS


def damaged(content, chance):
    junk = [*b'|\0|\xff|"|,|;|\n|-|nan|1e999|[|=|<|:| |0|true'.split(b"|"), b"9" * 400]
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(content) + 1)
        content = (
            content[:at] + chance.choice(junk) + content[at + chance.choice([0, 1, 2, 9, 10**6]) :]
        )
    return content


@pytest.mark.parametrize(
    "name",
    [
        "sioux-falls-ej",
        "grid-signals",
        "river-crossings",
        "toll-corridor",
        "regional-1",
        "synthetic-transit",
    ],
)
def test_a_damaged_case_is_read_or_gets_an_input_error(cli, tmp_path, name):
    cli("new", name, "case")
    chance, refused = random.Random(name), 0
    files = [
        it for it in sorted((tmp_path / "case").iterdir()) if not it.name.startswith("published")
    ]
    for _ in range(150):
        path = chance.choice([*files, tmp_path / "case" / "case.toml"])
        path.write_bytes(damaged(clean := path.read_bytes(), chance))
        try:
            el.load(tmp_path / "case")
        except el.InputError as error:
            refused += str(tmp_path) in str(error)
        path.write_bytes(clean)
    assert refused > 50


def test_damaged_tntp_files_are_solved_or_get_an_input_error(write):
    chance, refused = random.Random(0), 0
    for attempt in range(400):
        texts = [TNTP.encode(), TRIPS.encode()]
        texts[attempt % 2] = damaged(texts[attempt % 2], chance)
        try:
            el.assign(write("net.tntp", texts[0]), write("trips.tntp", texts[1]))
        except el.InputError:
            refused += 1
    assert refused > 150


@pytest.mark.parametrize(
    ("limit", "message"), [("FILE_BYTES", "bytes"), ("LINKS", "76 links"), ("ZONES", "8 zones")]
)
def test_sizes_past_a_limit_are_refused(monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, getattr(limits, limit)._replace(most=7))
    with pytest.raises(el.InputError, match=f"{message} is past the limit of 7"):
        el.load("sioux-falls-ej")


def test_a_workbook_or_an_export_that_would_grow_too_large_is_refused(monkeypatch, tmp_path):
    pd.read_csv(BUNDLED / "sioux-falls-ej" / "demand.csv").to_excel(
        tmp_path / "demand.xlsx", index=False
    )
    for limit in ("UNPACKED_BYTES", "SINGLE_LEVEL_FLOWS"):
        monkeypatch.setattr(limits, limit, getattr(limits, limit)._replace(most=100))
    with pytest.raises(el.InputError, match="bytes when unpacked is past the limit"):
        el.load("sioux-falls-ej", demand=tmp_path / "demand.xlsx")
    with pytest.raises(el.InputError, match="304 origin-link flow variables is past the limit"):
        el.export(el.build("sioux-falls-ej"), tmp_path / "plan.nl")


@pytest.mark.parametrize(
    ("network", "demand", "message"),
    [
        ("from,to,capacity,free_flow_time\n" + "a,b,1,1\n" * 99, "", "99 links"),
        ("<END OF METADATA>\n" + "1 2 1 1 1 1 1;\n" * 99, "", "99 links"),
        (None, "\n".join(",".join(map(str, range(40))) for _ in range(40)), "39 zones"),
    ],
    ids=["table", "tntp", "matrix"],
)
def test_a_limit_is_checked_before_any_row_is_parsed(monkeypatch, write, network, demand, message):
    for limit in ("LINKS", "ZONES"):
        monkeypatch.setattr(limits, limit, getattr(limits, limit)._replace(most=7))
    files = write("n.csv", network or NETWORK), write("d.csv", demand)
    parsed = []
    monkeypatch.setattr(Row, "number", lambda row, *_, **__: parsed.append(row.path) or 1.0)
    with pytest.raises(el.InputError, match=f"{message} is past the limit"):
        el.assign(*files, toll_factor=0)
    assert files[network is None] not in parsed
