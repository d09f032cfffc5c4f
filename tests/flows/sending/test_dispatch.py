import csv
import json
import logging
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.flows.sending.receivers import FOUND, SECRET, TOKEN, requested, states
from tests.support import act, holders, publish_run, stage_run, wait_for
from trufas.db.engine.store import Clash
from trufas.db.fields import mark_simulated
from trufas.db.outbox.listing import list_messages, message_log
from trufas.db.outbox.tending import discard, retry
from trufas.db.requests.approval import approve_all
from trufas.db.requests.listing import list_requests
from trufas.db.runs.lifecycle import fail_run
from trufas.db.runs.listing import get_run
from trufas.flows.sending.dispatch import DispatchCounts, after_run, dispatch_due
from trufas.pipeline.errors import InputError
from trufas.settings.load import load_settings


def test_a_receiver_that_fails_hangs_and_answers_twice_applies_each_request_once(store, centre):
    centre.script = [500, "hang", "drip", "drop", "twice"]
    settings, hasty = requested(store, **centre.hook), requested(store, timeout_s=0.7, **centre.hook)
    for posts, each in enumerate([settings, hasty, hasty, settings], 1):
        assert dispatch_due(store, each) == DispatchCounts(postponed=1)
        wait_for(lambda posts=posts: len(centre.posts) == posts)
        assert states(store) == ["approved"] * 2
    assert [dispatch_due(store, settings).sent for _ in range(2)] == [1, 0]
    assert (len(centre.posts), len(set(centre.posts))) == (5, 1)
    assert list(centre.applied.values()) == [("switch", "=A1"), ("switch", "B")]
    assert states(store) == ["acknowledged"] * 2
    reasons = [each.reason for each in act(store, message_log, 1)]
    assert "answered 500" in reasons[0]
    assert all("did not answer within 0.7 s" in each for each in reasons[1:3])


def test_the_wait_doubles_and_a_receiver_can_ask_for_more(store, centre):
    centre.script = [503, 503, 429]
    settings = requested(store, **centre.hook)
    dispatch_due(store, settings)
    patient = load_settings(requests=centre.hook | {"backoff_s": 50})
    for wait_s in (100, 600):
        assert [dispatch_due(store, patient).postponed for _ in range(2)] == [1, 0]
        (message,) = act(store, list_messages)
        assert message.next_attempt_at.timestamp() - time.time() == pytest.approx(wait_s, abs=10)
        act(store, retry, message.id, actor="ana")


def test_a_dead_letter_is_visible_keeps_its_windows_and_can_be_retried(store, centre):
    centre.script = [500, 500]
    settings = requested(store, attempts=2, **centre.hook)
    assert [dispatch_due(store, settings).dead for _ in range(3)] == [0, 1, 0]
    requested(store, **centre.hook)
    assert [(each.state, each.dead_letter) for each in act(store, list_requests)] == [("approved", True)] * 2
    act(store, retry, 1, actor="ana")
    assert (dispatch_due(store, settings).sent, len(set(centre.posts)), len(centre.applied)) == (1, 1, 2)
    with pytest.raises(Clash, match="nothing to retry"):
        act(store, retry, 1, actor="ana")


@pytest.mark.parametrize(("script", "secret"), [([], "another-secret-altogether"), ([307], SECRET)])
def test_a_refusal_or_a_redirect_is_dead_at_once_and_can_be_discarded(store, centre, script, secret):
    centre.script = script
    settings = requested(store, windows_per_ccd=1, **centre.hook | {"webhook_secret": secret})
    with pytest.raises(Clash, match="only a dead letter"):
        act(store, discard, settings.requests, 1, actor="ana")
    assert (dispatch_due(store, settings).dead, centre.applied) == (1, {})
    act(store, discard, settings.requests, 1, actor="ana")
    assert (states(store), holders(store)) == (["failed", "approved"], ["B"])


@pytest.mark.parametrize(
    ("step", "expected"), [("refuse", ["acknowledged", "failed"]), (202, ["sent", "sent"])]
)
def test_the_reply_settles_each_request(store, centre, step, expected):
    centre.script = [step]
    dispatch_due(store, requested(store, **centre.hook))
    assert states(store) == expected


def test_many_dispatchers_send_a_message_once(store, centre):
    settings = requested(store, **centre.hook)
    with ThreadPoolExecutor(4) as pool:
        assert sum(each.sent for each in pool.map(dispatch_due, [store] * 4, [settings] * 4)) == 1
    assert len(centre.posts) == 1


def test_a_folder_gets_the_ranked_list_once_it_is_approved_and_can_be_written(store, home):
    settings = requested(store, automatic=False)
    assert (dispatch_due(store, settings), home.exists()) == (DispatchCounts(), False)
    act(store, approve_all, settings.requests, "F", actor="ana")
    home.write_text("in the way")
    assert dispatch_due(store, settings).postponed == 1
    home.unlink()
    assert dispatch_due(store, settings).sent == 1
    (path,) = (home / "outbox" / "F").iterdir()
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert path.name.startswith("week03-")
    assert [(row["rank"], row["kind"], row["star_id"]) for row in rows] == [
        ("1", "switch", "'=A1"),
        ("2", "switch", "B"),
    ]


KILLED_AFTER = """
import json, os, signal, sys
from trufas.settings.load import load_settings
from trufas.db.engine.store import open_store
from trufas.flows.sending import dispatch

step = getattr(dispatch, sys.argv[1])
setattr(dispatch, sys.argv[1], lambda *args: (step(*args), os.kill(os.getpid(), signal.SIGKILL)))
settings = load_settings(requests=json.loads(sys.argv[2]))
with open_store(settings) as store:
    dispatch.dispatch_due(store, settings)
"""


@pytest.mark.parametrize("step", ["write_draft", "reveal_draft", "post"])
@pytest.mark.slow
def test_a_kill_neither_loses_a_request_nor_commands_it_twice(store, home, centre, step):
    flags, taken = centre.hook if step == "post" else {}, []

    def collect():
        for path in home.glob("outbox/F/week*.csv"):
            taken.extend(row["star_id"].lstrip("'") for row in csv.DictReader(path.read_text().splitlines()))
            path.unlink()

    settings = requested(store, **flags)
    killed = subprocess.run([sys.executable, "-c", KILLED_AFTER, step, json.dumps(flags)], check=False)
    assert (killed.returncode, states(store)) == (-signal.SIGKILL, ["approved"] * 2)
    collect()
    requested(store, **flags)
    assert dispatch_due(store, settings).sent == 1
    collect()
    assert taken + [star_id for _, star_id in centre.applied.values()] == ["=A1", "B"]
    assert list(home.glob("outbox/F/*")) == []


def test_each_run_sends_one_notice_by_webhook_and_one_by_mail(store, centre, postman):
    settings = load_settings(notices=centre.hook | postman.notices | {"smtp_security": "none"})
    run_id = publish_run(store, 3, FOUND | {"é": None})
    for _ in range(2):
        after_run(store, settings, run_id)
    ((_, body),), (letter,) = centre.posts, postman.letters
    notice = json.loads(body)
    assert [each["star_id"] for each in notice["new_alarms"]] == ["=A1", "B"]
    assert (notice["counts"]["requests_proposed"], notice["counts"]["stars_failed"]) == (2, 1)
    assert (letter["Subject"], letter["To"]) == (
        "TRUFAS F, week 3: 2 new alarms",
        "a@example.org, b@example.org",
    )
    assert "=A1, P = 3.0000 d" in letter.get_content()

    run_id = stage_run(store, 4, FOUND)
    act(store, fail_run, run_id, "the disk is full")
    after_run(store, settings, run_id)
    assert "the disk is full" in postman.letters[1].get_content()


def test_the_next_run_sends_the_notice_of_one_that_was_killed_after_publishing(store, centre):
    for week, killed in enumerate([True, False, True, False], 1):
        run_id = publish_run(store, week, FOUND)
        if not killed:
            after_run(store, load_settings(notices=centre.hook), run_id)
    # Nothing tells the first run from one made before notices were set.
    assert [json.loads(body)["run_id"] for _, body in centre.posts] == [2, 3, 4]


def test_mail_is_never_sent_in_the_clear_by_default(store, postman):
    after_run(store, load_settings(notices=postman.notices), publish_run(store, 1, FOUND))
    (message,) = act(store, list_messages)
    assert (message.state, postman.letters) == ("dead", [])
    assert "STARTTLS" in message.last_error


def test_a_simulated_field_stays_at_home_unless_a_setting_lets_it_out(store, home, centre):
    run_id = publish_run(store, 1, FOUND)
    act(store, mark_simulated, 1)
    act(store, approve_all, load_settings().requests, "F", actor="ana")
    after_run(store, load_settings(requests=centre.hook, notices=centre.hook), run_id)
    assert (centre.posts, len(list(home.glob("outbox/F/*.csv")))) == ([], 1)
    after_run(store, load_settings(requests={"send_simulated": True}, notices=centre.hook), run_id)
    assert json.loads(centre.posts[0][1])["simulated"] is True


def test_no_secret_is_stored_or_shown(store, centre, caplog):
    caplog.set_level(logging.INFO)
    centre.script = [500]
    settings = requested(store, **centre.hook)
    assert [dispatch_due(store, settings).sent for _ in range(2)] == [0, 1]
    mail = load_settings(notices=centre.hook | {"smtp_user": "ops", "smtp_password": SECRET})
    stored = [act(store, get_run, 1), act(store, list_messages), act(store, message_log, 1)]
    shown = f"{stored} {settings!r} {mail!r} {mail.model_dump_json()} {caplog.text}"
    assert (SECRET in shown, TOKEN in shown) == (False, False)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"requests": {"webhook_url": f"http://127.0.0.1/{TOKEN}"}}, "needs a webhook_secret"),
        ({"requests": {"webhook_url": f"file:///{TOKEN}", "webhook_secret": SECRET}}, "http://"),
        ({"requests": {"webhook_secret": TOKEN[:5]}}, "at least 16"),
        (
            {"requests": {"webhook_url": "http://127.0.0.1", "webhook_secret": SECRET, "folder": "x"}},
            "not both",
        ),
        ({"notices": {"email_to": "a@example.org\nBcc: b@example.org"}}, "expected an address"),
    ],
)
def test_unusable_settings_are_refused_without_their_secrets(flags, message):
    with pytest.raises(InputError, match=message) as refusal:
        load_settings(**flags)
    assert TOKEN[:5] not in str(refusal.value)


@pytest.mark.parametrize("text", ["a@example.org,b@example.org", '["a@example.org", "b@example.org"]'])
def test_addresses_can_come_from_a_variable(monkeypatch, text):
    monkeypatch.setenv("TRUFAS_NOTICES__EMAIL_TO", text)
    assert load_settings().notices.email_to == ("a@example.org", "b@example.org")
