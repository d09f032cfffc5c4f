"""What the store says of a command is what the mission centre said, as a script meets it."""

import time

import pytest

from tests.support import candidate, findings, publish_run

SIGN_IN = b"<!DOCTYPE html>\n<html><body><form>Sign in</form></body></html>"


class Desk:
    """Field F has three windows. A, B and C are proposed for them, in that rank, and D waits."""

    def __init__(self, store, cli, centre):
        self.store, self.cli, self.centre = store, cli, centre
        self.week(1)

    def week(self, number, **requests):
        found = {star: [candidate(score=0.9 - 0.1 * n)] for n, star in enumerate("ABCD")} | {"Q": []}
        publish_run(self.store, number, found, requests={"windows_per_ccd": 3} | requests)

    def __call__(self, *words):
        result = self.cli(*words)
        assert result.status == 0, result.err
        return result

    def approve(self):
        """Whatever is proposed, and then whatever that makes room for."""
        for _ in range(2):
            self("approve", "--all", "--field", "F")

    def requests(self, *flags):
        return [(each["kind"], each["star_id"]) for each in self("requests", "--json", *flags).json]

    def states(self):
        return [each["state"] for each in self("requests", "--json").json]

    def held(self):
        """The stars whose window the centre holds. It never held more than three."""
        stars = set()
        for kind, star in self.centre.applied.values():
            (stars.add if kind == "switch" else stars.discard)(star)
            assert len(stars) <= 3
        return "".join(sorted(stars))


@pytest.fixture
def desk(store, cli, centre, shell):
    shell(windows_per_ccd=3, attempts=2, **centre.hook)
    return Desk(store, cli, centre)


@pytest.mark.parametrize(
    "body",
    [
        SIGN_IN,
        b"\n<p>Session expired",
        b'{"refused": {"3fa8',
        b"[1, 2",
        b'{"refused": {"no such key": "x"}}',
        b'{"refused": true}',
    ],
)
def test_garbage_acknowledges_nothing_and_is_flagged_until_the_list_arrives(desk, body):
    desk.centre.script = [body]
    desk("approve", "--all", "--field", "F")
    assert desk.states() == ["approved"] * 3
    assert {"sending_fails", "request_in_doubt"} <= set(findings(desk.cli))
    desk("outbox", "--send")
    assert (desk.states(), desk.held(), findings(desk.cli).keys() - {"no_delivery"}) == (
        ["acknowledged"] * 3,
        "ABC",
        set(),
    )


@pytest.mark.parametrize(
    ("body", "state"),
    [
        (each, "acknowledged")
        for each in (b"", b"OK\r\n", b"ok", b"{}", b"null", b'\xef\xbb\xbf{"note": "<p>"}')
    ]
    + [(b"Please try later", "sent")],
)
def test_an_empty_body_json_or_ok_acknowledges_and_other_text_only_delivers(desk, body, state):
    desk.centre.script = [body]
    desk.approve()
    assert desk.states() == [state] * 3


def test_a_refusal_stands_in_status_with_its_reason_until_it_is_dealt_with(desk):
    desk.centre.script = ["refuse"]
    approved = desk("approve", "--all", "--field", "F")
    desk.week(2)
    assert "switch 3 of C (off the CCD)" in findings(desk.cli)["request_refused"]
    assert ("refused 1" in approved.err, desk("outbox", "--json").json[0]["refused"]) == (True, 1)
    (row,) = desk("acknowledge", 3, "-m", "they will mend the mask", "--json").json
    assert (row["state"], row["centre_state"], "request_refused" in findings(desk.cli)) == (
        "failed",
        "refused",
        False,
    )


def test_a_unix_time_as_retry_after_is_capped_shown_and_overruled_by_any_retry(desk):
    desk.centre.script, desk.centre.retry_after = [429], str(int(time.time()))
    for request in (1, 2):
        desk("approve", request)
    assert (desk.cli("status").status, "outbox_stalled" in findings(desk.cli), desk.held()) == (1, True, "")
    due = desk("outbox", "--json").json[0]["next_attempt_at"]
    assert due[:10] == time.strftime("%Y-%m-%d", time.gmtime(time.time() + 86_400))
    desk("outbox", "--retry", 2)
    assert (desk.held(), desk.cli("status").status) == ("AB", 0)


@pytest.mark.parametrize("fate", ["refuse", 403])
def test_a_vetoed_star_loses_its_window_though_its_release_fails(desk, fate):
    desk.approve()
    desk("veto", "B", "--field", "F")
    desk.centre.script = [fate]
    desk("approve", 4)
    if fate == 403:
        desk("outbox", "--discard", 2)
    assert desk.requests("--state", "proposed") == [("release", "B")]
    assert "B" in findings(desk.cli)["release_waiting"]
    desk.approve()
    assert (desk.held(), findings(desk.cli).keys() - {"no_delivery"}) == ("ACD", set())


def test_an_automatic_release_that_is_refused_goes_again_with_the_next_run_and_no_sooner(desk, shell):
    desk.approve()
    shell(automatic=True, **desk.centre.hook)
    desk.centre.script = ["refuse"]
    desk("veto", "B", "--field", "F")
    desk("outbox", "--send")
    assert (desk.held(), len(desk.centre.posts)) == ("ABC", 2)
    desk.week(1, automatic=True)
    desk("outbox", "--send")
    assert desk.held() == "ACD"


def test_a_pin_takes_the_next_window_when_the_release_made_for_it_is_cancelled(desk):
    desk.approve()
    desk("pin", "Q", "--field", "F")
    for spared, following in (("C", [("release", "B")]), ("B", [("release", "A")])):
        (release,) = desk("requests", "--state", "proposed", "--json").json
        desk("cancel", release["id"])
        assert (release["star_id"], desk.requests("--state", "proposed")) == (spared, following)
    assert "Q" in findings(desk.cli)["pin_waiting"]
    desk.approve()
    assert (desk.held(), "pin_waiting" in findings(desk.cli)) == ("BCQ", False)


def test_a_cancelled_switch_keeps_its_window_until_it_is_released(desk):
    desk.approve()
    cancelled = desk("cancel", 2, "--json")
    assert cancelled.json[0]["state"] == "failed"
    assert desk.requests("--state", "proposed") == [("release", "B")]
    assert ("may hold" in cancelled.err, "switch 2" in findings(desk.cli)["request_in_doubt"]) == (True, True)
    desk.approve()
    assert (desk.held(), "request_in_doubt" in findings(desk.cli)) == ("ACD", False)


@pytest.mark.parametrize("at_once", [True, False])
def test_the_word_that_the_centre_will_not_carry_out_a_switch_frees_its_window(desk, at_once):
    desk.approve()
    if not at_once:
        assert "may hold" not in desk("cancel", 2, "--release").err
    assert "may hold" not in desk("cancel", 2, "--not-carried-out").err
    assert desk.requests("--state", "proposed") == [("switch", "D")]
    assert not {"request_in_doubt", "request_refused"} & set(findings(desk.cli))


def test_a_discarded_list_that_may_have_arrived_keeps_its_windows(desk):
    desk.centre.script = ["drop", 403]
    desk("approve", "--all", "--field", "F")
    desk.cli("outbox", "--send")
    discarded = desk("outbox", "--discard", 1)
    assert desk.requests("--state", "proposed") == [("release", star) for star in "ABC"][::-1]
    assert "may already have applied" in discarded.err
    desk("acknowledge", 1)
    desk.approve()
    assert desk.held() == "AD"


def test_redirect_needs_a_destination_names_it_and_warns_of_a_repeat(desk, shell, home, tmp_path):
    desk.centre.script = ["drop"]
    desk("approve", 1)
    shell()
    refused = desk.cli("outbox", "--redirect", 1)
    assert (refused.status, "name no other" in refused.err, list(home.glob("outbox/*/*"))) == (1, True, [])
    shell(folder=tmp_path)
    said = " ".join(desk("outbox", "--redirect", 1).err.split())
    assert ("now goes to" in said, "may already have applied" in said) == (True, True)
    assert len(list(tmp_path.glob("F/week*.csv"))) == 1


@pytest.mark.parametrize(("star", "released"), [("D", True), ("Q", True), ("A", False)])
def test_unpinning_releases_at_once_a_window_that_the_star_does_not_earn(desk, star, released):
    desk("pin", star, "--field", "F")
    desk.approve()
    desk("pin", star, "--field", "F", "--clear")
    assert desk.requests("--state", "proposed") == [("release", star)] * released


def test_a_whole_list_is_acknowledged_in_one_act(desk):
    desk.centre.script = [202]
    desk.approve()
    assert desk.states() == ["sent"] * 3
    desk("outbox", "--acknowledge", 1)
    assert desk.states() == ["acknowledged"] * 3
