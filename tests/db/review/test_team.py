"""Undo, reasons, notes, decisions in bulk and the second reviewer, through the command line."""

import pytest
from pydantic import ValidationError

from tests.support import START, candidate, holders, publish_run, stage_run
from trufas.db.models.outbox import Message
from trufas.db.models.runs import Search
from trufas.db.publish import publish
from trufas.settings.requests import RequestSettings


@pytest.fixture(autouse=True)
def alarms(store):
    publish_run(store, 1, {name: [candidate()] for name in "ABC"})


def decisions(cli):
    return [each["decision"] for each in cli("alarms", "--json").json]


def test_undo_goes_back_one_decision_at_a_time_and_a_note_decides_nothing(store, cli):
    cli("review", 1, "accept", "--reason", "clear_transit", "--by", "ana")
    cli("review", 1, "reject", "--replaces", 1, "--by", "ben")
    assert cli("review", 1, "note", "-m", "ask Ana", "--by", "cy").status == 0
    assert (decisions(cli)[0], holders(store)) == ("reject", ["B", "C"])
    assert "ben decided" in cli("review", 1, "undo", "--by", "ana").err
    cli("review", 1, "undo", "--by", "ben")
    assert (cli("alarms", "--json").json[0]["decision_reason"], holders(store)) == (
        "clear_transit",
        list("ABC"),
    )
    cli("review", 1, "undo", "--replaces", 1)
    assert decisions(cli) == [None] * 3
    assert "nothing to undo" in cli("review", 1, "undo").err
    assert "expected a comment" in cli("review", 1, "note").err
    assert [each["decision"] for each in cli("reviews", "--json").json] == [
        "accept",
        "reject",
        "note",
        "undo",
        "undo",
    ]


def test_decisions_in_bulk_are_all_or_none(store, cli):
    cli("review", 2, "accept")
    assert "trufas review 2" in cli("decide", "reject", 1, 2, 3).err
    assert decisions(cli) == [None, "accept", None]
    assert len(cli("decide", "binary", 1, 3, "--reason", "v_shape", "--json").json) == 2
    assert (decisions(cli), holders(store)) == (["binary", "accept", "binary"], ["B"])


def test_with_a_second_reviewer_nothing_leaves_on_one_persons_word(cli, monkeypatch):
    monkeypatch.setenv("TRUFAS_REQUESTS__SECOND_REVIEWER", "true")
    cli("approve", 1, 2, "--by", "ana")
    assert "second person" in cli("approve", 1, "--by", "Ana").err
    assert [each["id"] for each in cli("approve", "--all", "--field", "F", "--by", "ana", "--json").json] == [
        3
    ]
    assert cli("outbox", "--json").json == []
    assert "nobody has accepted: 2" in cli("approve", 1, 3, "--by", "ben").err
    assert [each["state"] for each in cli("requests", "--json").json] == ["sent", "proposed", "sent"]
    with pytest.raises(ValidationError, match="not both"):
        RequestSettings(automatic=True, second_reviewer=True)


def test_a_run_its_alarms_and_its_message_name_one_week(store, cli):
    run_id = stage_run(store, 3, {"A": [candidate()], "late": [candidate(5.0)]}, behind=["A"])
    with store.session() as session:
        session.query(Search).filter(Search.last_bjd > START + 8).update({"first_bjd": START + 14})
        publish(session, run_id)
    cli("approve", "--all", "--field", "F")
    with store.session() as session:
        assert session.query(Message).one().payload["week"] == 3
    assert cli("runs", "--json").json[-1]["week"] == 3
    assert cli("star", "late", "--field", "F", "--json").json[0]["alarms"][0]["raised_week"] == 3
