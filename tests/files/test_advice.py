"""Every option that a message or a note advises must work when it is given."""

import re
import shlex

import pytest

from nhfs_jax.files import InputError
from tests.files.test_layouts import PREAMBLE, rows, segment

TIMED, PAIR = "t,y\n" + rows("{t},{y}"), "t,y,z\n" + rows("{t},{y},{z}")
# Each file, and a value for each option that its message names without one.
CASES = {
    "word in the only signal": (TIMED.replace("0.009,", "0.009,out of range\n#"), {}),
    "word in one signal": (PAIR.replace("0.009,", "0.009,low,1\n#"), {"--column": "z"}),
    "word in the first row": (TIMED.replace("0.0,", "0.0,low\n#"), {}),
    "word in the time": (TIMED.replace("0.009,", "late,"), {"--step": "1"}),
    "wrong decimal mark": ("t;y\n0;1.5\n1;2,5\n2;0,5\n3;1,5\n", {}),
    "thousands or decimals": ("t;y\n0;1,234\n1;5,678\n2;2,500\n", {}),
    "one number or two": ("3,5\n1,25\n2,7\n", {}),
    "short header": ("t,y\n" + rows("{t},{y},{z}"), {}),
    "day or month": ("".join(f"0{k}/03/2024,{k % 3}\n" for k in range(1, 9)), {}),
    "day or month apart": ("".join(f"{k} 3 2024 {k % 3}.5\n" for k in range(1, 9)), {}),
    "unknown times": ("time,y\none,1\ntwo,3\nthree,2\n", {"--step": "1"}),
    "repeat": (TIMED.replace("0.009,", "0.008,"), {"--step": "1", "--time": None}),
    "uneven": (TIMED.replace("0.009,", "0.0094,"), {"--step": "1", "--time": None}),
    "only ramps": (rows("{k},{t}"), {}),
    "two steps stated": ("# fs = 100\n# dt = 0.5 s\n" + rows("{y}"), {"--step": "0.5"}),
    "two time columns": (
        "X,a,X,b\n" + rows("{t},{y},{k}.5,{z}"),
        {"--time": "3", "--column": None},
    ),
    "times start again": (TIMED + TIMED, {"--step": "1"}),
    "blocks start again": (PREAMBLE + 2 * segment(0, 20), {}),
    "blocks without times": (2 * ("y,z\n" + rows("{y},{z}")), {"--step": "2"}),
    "filler": (TIMED.replace("0.009,", "0.009,-999\n#"), {}),
    "empty row": (rows("{y}") + "\n" + rows("{y}"), {"--step": "2"}),
    "errors": ("t,y,y_err\n" + rows("{t},{y},0.1"), {"--sigma": "y_err"}),
    "no time": (rows("{y}"), {"--step": "2"}),
    "unnamed dates": ("".join(f"2024 3 {k} {k % 3}.5\n" for k in range(1, 20)), {}),
}
ADVICE = re.compile(r"(--[a-z-]+)(?:=('[^']*'|[^\s,]+)| ([\d.]+|,|none|missing|[dmy]{3})(?![\w]))?")
TYPES = {"skip_rows": int, "step": float, **dict.fromkeys(["missing", "columns", "sigma"], list)}


def said(read, content, **options):
    """Whether the file was read, and all that was said of it."""
    try:
        return True, read(content, **options).notes
    except InputError as error:
        return False, [str(error)]


@pytest.mark.parametrize(("content", "values"), CASES.values(), ids=CASES)
def test_advice_works_when_followed(read, content, values):
    _, messages = said(read, content)
    advised = [(message, *found) for message in messages for found in ADVICE.findall(message)]
    assert advised or "correct it" in messages[0]
    for message, flag, attached, apart in advised:
        value = "".join(shlex.split(attached)) or apart or values[flag]
        if value is None:  # It applies only to another kind of file, or beside another option.
            continue
        name = {"--column": "columns"}.get(flag, flag[2:].replace("-", "_"))
        kind = TYPES.get(name, str)
        is_read, after = said(read, content, **{name: [value] if kind is list else kind(value)})
        assert is_read, (flag, after)
        assert message not in after
