import re

from jsonschema import Draft202012Validator

from tests.support import wait_for


def test_listings_are_the_command_lines(field, api, cli):
    api.post("/api/alarms/1/reviews", json={"decision": "accept", "comment": "clean ✓"})
    api.post("/api/follow-ups", json={"alarm_id": 1, "technique": "imaging"})
    api.post("/api/requests/approve", json={"field": "F"})
    for name in (
        "alarms",
        "requests",
        "runs",
        "reviews",
        "follow-ups",
        "outbox",
        "windows",
        "quality",
        "deliveries",
    ):
        rows = api.get(f"/api/{name}", params={"field": "F"}).json()
        assert rows
        assert rows == cli(name, "--field", "F", "--json").json


def test_the_whole_loop_and_its_openapi_document(field, api, home):
    with api:
        review = api.post("/api/alarms/1/reviews", json={"decision": "accept"})
        assert (review.status_code, review.json()["actor"]) == (201, "robot")
        assert api.post("/api/alarms/1/reviews", json={"decision": "reject"}).status_code == 409
        assert api.post("/api/requests/approve", json={"ids": [1]}).json()[0]["state"] == "approved"
        wait_for(lambda: api.get("/api/requests/1").json()["state"] == "sent", 20)
    assert len(list((home / "outbox" / "F").glob("*.csv"))) == 1
    assert api.post("/api/requests/1/acknowledge").json()["state"] == "acknowledged"
    assert api.post("/api/requests/2/cancel", json={"comment": "not now"}).json()["state"] == "failed"
    assert api.post("/api/marks", json={"field": "F", "star_id": "D", "mark": "pin"}).status_code == 201
    follow_up = api.post("/api/follow-ups", json={"alarm_id": 1, "technique": "photometry"}).json()
    changed = api.patch(f"/api/follow-ups/{follow_up['id']}", json={"state": "scheduled"}).json()
    assert (changed["state"], changed["priority"]) == ("scheduled", "normal")

    report = api.post(f"/api/follow-ups/{follow_up['id']}/report", json={"outcome": "nothing_seen"})
    assert report.json()["outcome"] == "nothing_seen"
    assert api.post("/api/alarms/1/refit", json={"period_days": 6}).json()["verdict"] is None
    assert api.post("/api/corrections/2/undo").json()["undoes_id"] == 2
    masked = {"field": "F", "star_id": "A", "first_bjd": 2454300, "last_bjd": 2454300.5}
    assert api.post("/api/masks", json=masked).status_code == 201
    assert api.post("/api/alarms", json={"field": "F", "star_id": "A", "period_days": 4.1}).json()["id"] == 5
    assert api.post("/api/alarms/1/join", json={"other_id": 5}).json()["corrected"]
    bulk = {"alarm_ids": [1, 2], "decision": "defer", "reason": "needs_data", "replaces": {"1": 1}}
    assert [each["reason"] for each in api.post("/api/reviews", json=bulk).json()] == ["needs_data"] * 2
    assert api.post("/api/deliveries/accept", json={"ids": [1]}).status_code == 409

    document = api.get("/openapi.json").json()
    for schema in document["components"]["schemas"].values():
        if "properties" in schema:
            schema["additionalProperties"] = False
    for path, methods in document["paths"].items():
        assert all(operation["security"] == [{"token": []}] for operation in methods.values())
        if "get" in methods and "export" not in path:
            address = re.sub(r"\{\w+\}", str(follow_up["id"] if "follow" in path else 1), path)
            response = api.get(
                address,
                params={
                    "field": "F",
                    "star_id": "A",
                    "period_days": 3,
                    "site": "teide",
                    "start": "2007-07-30",
                    "days": 4,
                },
            )
            assert response.status_code == 200
            assert response.json() or path.endswith(("problems", "missing"))
            schema = methods["get"]["responses"]["200"]["content"]["application/json"]["schema"]
            Draft202012Validator(schema | {"components": document["components"]}).validate(response.json())


def test_bad_bodies_are_refused_with_their_cause(field, api):
    for path, body, status, cause in (
        ("/api/alarms/1/reviews", '{"decision": "maybe"}', 422, "decision"),
        ("/api/alarms/1/reviews", '{"decision": "accept", "coment": ""}', 422, "coment"),
        ("/api/alarms/1/reviews", '{"decision": ', 422, "JSON"),
        ("/api/alarms/99/reviews", '{"decision": "accept"}', 404, "no alarm 99"),
        ("/api/requests/approve", "{}", 422, "either ids or field"),
        ("/api/requests/approve", '{"ids": [1, 99]}', 404, "no request 99"),
        ("/api/marks", r'{"field": "F", "star_id": "\u0000\ud800", "mark": "pin"}', 422, "star"),
        ("/api/requests/1/acknowledge", "{}", 409, "has not been sent"),
    ):
        response = api.post(path, content=body, headers={"content-type": "application/json"})
        assert (response.status_code, cause in response.json()["detail"]) == (status, True), body
    assert {each["state"] for each in api.get("/api/requests").json()} == {"proposed"}


def test_files_and_metrics(field, api):
    assert api.get("/api/alarms/1/export", params={"format": "pdf"}).content.startswith(b"%PDF")
    assert "BEGIN:VEVENT" in api.get("/api/alarms/1/export", params={"format": "ics"}).text
    assert api.get("/api/exports/windows", params={"format": "ecsv"}).text.startswith("# %ECSV")
    assert 'field="F"' in api.get("/metrics").text
