import shutil
import time
from email.utils import formatdate

import pytest
from sqlalchemy import text

from tests.flows.sending.receivers import FOUND, SECRET, TOKEN, requested, states
from tests.support import act, candidate, codes, publish_run
from trufas.db.outbox.listing import list_messages
from trufas.flows.sending.dispatch import after_run, dispatch_due
from trufas.settings.load import load_settings


def lists(folder):
    return list(folder.glob("**/week*.csv"))


def another_list(store, cli, star):
    publish_run(store, 3, {star: [candidate()]})
    return cli("approve", "--all", "--field", "F")


def test_a_shell_without_the_webhook_leaves_its_message_for_the_service(store, centre, cli, shell, home):
    centre.script = [503]
    shell(**centre.hook)
    another_list(store, cli, "A")

    shell()
    for flag in ("--send", "--send", "--wait"):
        sent = cli("outbox", flag, "--json")
        assert (sent.status, sent.json[0]["state"], sent.json[0]["failures"], lists(home)) == (
            1,
            "pending",
            1,
            [],
        )
        assert "bound to http://127.0.0.1" in sent.err
    assert "destination_missing" in codes(cli)

    shell(**centre.hook | {"webhook_url": centre.hook["webhook_url"] + "-of-the-test-bed"})
    assert (cli("outbox", "--send").status, centre.applied) == (1, {})
    shell(**centre.hook)
    assert (cli("outbox", "--send").status, list(centre.applied.values())) == (0, [("switch", "A")])
    assert "destination_missing" not in codes(cli)
    with store.session() as session:
        tables = ("messages", "message_events", "fields", "field_events")
        stored = str([session.execute(text(f"SELECT * FROM {table}")).all() for table in tables])
    assert (SECRET in stored, TOKEN in stored) == (False, False)


def test_an_approval_in_such_a_shell_is_still_for_the_webhook(store, centre, cli, shell, home):
    shell(**centre.hook)
    another_list(store, cli, "A")
    shell()
    assert (another_list(store, cli, "B").status, lists(home), states(store)[1]) == (0, [], "approved")
    dispatch_due(store, load_settings(requests=centre.hook))
    assert len(centre.applied) == 2

    shell(folder="outbox")
    another_list(store, cli, "C")
    assert len(lists(home)) == 1


def test_an_automatic_run_binds_its_list_to_the_webhook(service, centre, home, tmp_path):
    from dataclasses import replace

    from tests.flows.troubles import SKY
    from trufas.flows.weekly import run_field

    SKY.write_deliveries(tmp_path)
    run_field(
        replace(service, settings=load_settings(requests=centre.hook | {"automatic": True})), "F", tmp_path
    )
    assert (len(centre.applied), lists(home)) == (2, [])


def test_a_message_goes_elsewhere_only_when_a_person_says_so(store, centre, cli, shell, tmp_path):
    centre.script = [503]
    shell(**centre.hook)
    another_list(store, cli, "A")
    shell(folder=tmp_path)
    assert (cli("outbox", "--send").status, lists(tmp_path)) == (1, [])

    assert cli("outbox", "--redirect", 1, "--by", "ana", "-m", "the link is down").status == 0
    assert (len(lists(tmp_path)), states(store)) == (1, ["sent"])
    (line,) = (each for each in cli("outbox", "--log", 1, "--json").json if each["actor"] == "ana")
    assert line["reason"].endswith(f"to {tmp_path}: the link is down")
    assert "nothing to redirect" in cli("outbox", "--redirect", 1).err


def test_a_notice_waits_for_a_sender_that_knows_its_destination(store, centre):
    centre.script = [503]
    settings = load_settings(notices=centre.hook, requests={"backoff_s": 0, "attempts": 2})
    after_run(store, settings, publish_run(store, 1, FOUND))
    assert dispatch_due(store, load_settings(requests={"attempts": 2})).dead == 0
    assert dispatch_due(store, settings).sent == 1


@pytest.mark.parametrize("left", ["nothing", "an empty mount point", "another store's outbox"])
def test_a_share_that_has_gone_away_is_waited_for(store, cli, shell, tmp_path, left):
    share, away = tmp_path / "mnt" / "centre", tmp_path / "away"
    shell(folder=share, attempts=2)
    another_list(store, cli, "A")
    share.rename(away)
    if left != "nothing":
        share.mkdir()
    if left == "another store's outbox":
        (share / ".trufas-outbox").write_text("another")

    assert "is missing" in another_list(store, cli, "B").err
    assert [cli("outbox", "--send").status for _ in range(3)] == [1] * 3
    assert (lists(share), share.exists(), states(store)) == ([], left != "nothing", ["sent", "approved"])
    assert "destination_missing" in codes(cli)

    shutil.rmtree(share, ignore_errors=True)
    away.rename(share)
    assert (cli("outbox", "--send").status, len(lists(share))) == (0, 2)


def test_a_person_can_put_a_new_folder_in_the_place_of_a_lost_one(store, cli, shell, tmp_path):
    shell(folder=(share := tmp_path / "centre"))
    another_list(store, cli, "A")
    shutil.rmtree(share)
    another_list(store, cli, "B")
    assert "no such folder" in cli("outbox", "--redirect", 2).err
    share.mkdir()
    assert cli("outbox", "--redirect", 2).status == 0
    another_list(store, cli, "C")
    assert len(lists(share)) == 2


def test_a_folder_from_before_the_markers_is_known_by_its_fields(store, cli, shell, tmp_path):
    shell(folder=(share := tmp_path / "centre"))
    another_list(store, cli, "A")
    with store.session() as session:
        session.execute(text("DELETE FROM folders"))
    (share / ".trufas-outbox").unlink()
    share.rename(tmp_path / "away")
    another_list(store, cli, "B")
    assert not share.exists()
    (tmp_path / "away").rename(share)
    assert (cli("outbox", "--send").status, len(lists(share))) == (0, 2)


@pytest.mark.parametrize(
    ("header", "wait_s"),
    [
        ("7200", 7200),
        (lambda: formatdate(time.time() + 80_000, usegmt=True), 80_000),
        ("9" * 400, 86_400),
        ("soon", 0),
        ("-5", 0),
        ("nan", 0),
    ],
    ids=["seconds", "date", "endless", "words", "negative", "nan"],
)
def test_retry_after_is_honoured_for_up_to_a_day(store, centre, header, wait_s):
    centre.script, centre.retry_after = [429], header() if callable(header) else header
    dispatch_due(store, requested(store, **centre.hook))
    (message,) = act(store, list_messages)
    assert message.next_attempt_at.timestamp() - time.time() == pytest.approx(wait_s, abs=10)


def test_retry_after_holds_for_the_receivers_other_messages_too(store, centre, cli, shell):
    centre.script = [429]
    shell(**centre.hook)
    for star in "AB":
        another_list(store, cli, star)
    assert len(centre.posts) == 1
    cli("outbox", "--retry", 1)
    assert len(centre.applied) == 2
