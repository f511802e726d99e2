"""Version 2 of prepared files, read and edited here as docs/prepared-files.md specifies it."""

import os
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from ofdmsync.kernels._embed import format

from tests.embed.host import fft

HERE = Path(__file__).parent
BAD_FILE, BAD_VERSION = -5, -6
ROW = np.dtype(
    [("value", "<i8"), ("bytes", "<i8"), ("extents", "<i8", 3), ("type", "<i8"), ("rank", "<i8"),
     ("essential", "<i8"), ("name", "S40")]
)  # fmt: skip


def table(content):
    return content[104:][: 104 * content[24:32].view("<i8")[0]].view(ROW)


def fields(content):
    found = {}
    for row in table(content):
        kind, name = np.dtype(format.TYPES[row["type"] - 1]), row["name"].decode()
        if row["rank"]:
            values = content[row["value"] :][: row["bytes"]].view(kind)
            found[name] = values.reshape(row["extents"][: row["rank"]])
        else:
            found[name] = row["value"].view(kind) if kind.kind == "f" else row["value"]
    return found


def with_rows(content, rows):
    """The same arrays behind another table."""
    shift = -(-max(rows.nbytes - table(content).nbytes, 0) // 64) * 64
    edited = np.concatenate([content[:104], np.zeros(shift, np.uint8), content[104:]])
    edited[16:32].view("<i8")[:] = edited.size, len(rows)
    table(edited)[:] = rows
    table(edited)["value"] += shift * (rows["rank"] > 0)
    edited[12:16].view("<u4")[0] = zlib.crc32(edited[16:])
    return edited


def decompositions(pool, plan):
    """What a pool says, whichever singular vectors LAPACK chose.

    Their signs are free, and so is their order or mix where singular values are equal.
    """
    unread, facts = pool.copy(), []

    def matrix(offset, rows, columns):
        width = -(-columns // 8) * 8
        unread[offset:][: rows * width].reshape(rows, width)[:, :columns] = 0
        return pool[offset:][: rows * width].reshape(rows, width)[:, :columns]

    for count, rank, _, _, left, complement, singular, right in plan["plan.layouts"][0]:
        assert complement == -1
        u, s = matrix(left, rank, count), matrix(singular, 1, rank)
        v = matrix(right, rank, plan["plan.n_taps"])
        facts += [s, u.T * s @ v, u @ u.T, v @ v.T]
    return np.concatenate([*facts, unread], axis=None)


def test_the_specification_lists_every_field():
    page = (HERE.parents[1] / "docs/prepared-files.md").read_text()
    assert "kernels/_embed/format.py" in page
    for kind in format.KINDS:
        assert str(kind.fingerprint) in page
        for name, code, shape, *_ in kind.fields:
            assert f"- `{name}` ({code}{'; ' * bool(shape)}{shape}): " in format.__doc__


@pytest.mark.parametrize("name", ["allocation", "joint_ml", "ranging", "receiver"])
def test_fields_mean_what_they_did_in_version_1(saved, name):
    old = np.fromfile(HERE / f"version_1/{name}.bin", np.uint8)
    new = np.fromfile(saved / f"{name}.bin", np.uint8)
    np.testing.assert_array_equal(old[32:104], new[32:104])
    kept = {name: value for name, value in fields(new).items() if name != "order"}
    rows = old[104:][: 40 * len(kept)].view("<i8").reshape(-1, 5)
    for (field, value), (first, size, *_) in zip(kept.items(), rows, strict=True):
        was = old[first:][:size].view(value.dtype) if value.ndim else first.view(value.dtype)
        if field == "plan.pool":
            was, value = decompositions(was, kept), decompositions(value, kept)
        np.testing.assert_allclose(np.ravel(value), was, atol=1e-5, err_msg=field)


def test_rows_may_move_and_new_ones_may_come(host, saved):
    content, prepared = np.fromfile(saved / "receiver.bin", np.uint8), np.empty(64, np.int64)
    rows = table(content).copy()

    def load(rows):
        edited = with_rows(content, rows)
        return host.load(prepared, edited, edited.size, fft()) or host.workspace(prepared, 2, 7)

    def changed(name, column, value):
        other = rows.copy()
        other[column][rows["name"] == name.encode()] = value
        return other

    later = np.array([(7, 0, 0, 3, 0, 0, b"from_a_later_release")], ROW)
    assert load(rows) == load(rows[::-1]) == load(np.r_[later, rows]) > 0
    later["essential"] = 1
    assert load(np.r_[rows, later]) == BAD_VERSION
    assert load(rows[1:]) == load(np.r_[rows, rows[:1]]) == BAD_FILE
    assert load(changed("plan.tol", "type", 3)) == BAD_FILE
    assert load(changed("plan.users", "extents", [2, 4, 0])) == BAD_FILE
    assert load(changed("bins", "value", content.size - 8)) == BAD_FILE


def test_files_do_not_depend_on_the_cpu(tmp_path):
    program = """if True:
        import sys
        from ofdmsync import Allocation, embed
        from tests.embed import stored
        shapes = [(300, 3), (512, 2), (1024, 5), (1024, 2), (2048, 3), (2048, 12), (640, 4)]
        combs = {str(shape): Allocation.interleaved(*shape) for shape in shapes}
        for name, source in (stored.sources() | combs).items():
            embed.save(f"{sys.argv[1]}/{name}", source)
    """
    for target in ("sse", "avx512"):
        (tmp_path / target).mkdir()
        environment = os.environ | {"OFDMSYNC_TARGET": target, "OFDMSYNC_PLANNING": "estimate"}
        command = [sys.executable, "-c", program, tmp_path / target]
        subprocess.run(command, check=True, env=environment, cwd=HERE.parents[1])
    for path in (tmp_path / "sse").iterdir():
        other = tmp_path / "avx512" / path.name
        narrow, wide = (fields(np.fromfile(each, np.uint8)) for each in (path, other))
        assert narrow.keys() == wide.keys()
        for name, value in narrow.items():
            np.testing.assert_allclose(value, wide[name], atol=1e-5, err_msg=f"{path.name} {name}")
