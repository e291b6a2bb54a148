import datetime
import zoneinfo

import pytest

YEAR = [
    datetime.datetime(2023, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(days=k)
    for k in range(0, 365, 13)
]
ZONES = """
America/Anchorage America/Adak America/Los_Angeles America/Denver America/Chicago America/New_York
America/Halifax America/St_Johns Europe/Dublin Europe/London Europe/Lisbon Europe/Paris
Europe/Athens Asia/Jerusalem Australia/Adelaide Australia/Sydney Pacific/Auckland
""".split()  # noqa: SIM905


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%d %H:%M %Z", "%Y-%m-%d %H:%M,%Z", "%Y-%m-%d,%H:%M,%Z", "%Y-%m-%d %H:%M,UTC%z"],
)
def test_the_clocks_change_as_in_the_zone_database(read, zone, pattern):
    local = [x.astimezone(zoneinfo.ZoneInfo(zone)).strftime(pattern) for x in YEAR]
    recording = read("".join(f"{x},{k * k % 7}.5\n" for k, x in enumerate(local)), uneven=True)
    assert (recording.origin, recording.step) == ("2023-01-01T00:00:00Z", 13 * 86400)
    assert (recording.times, recording.missing) == (None, (0,))


def test_a_name_that_several_zones_have_leaves_the_times_as_written(read):
    recording = read("".join(f"2023-01-01 1{k}:00 IST,{k * k % 7}.5\n" for k in range(8)))
    assert recording.origin == "2023-01-01T10:00:00"
