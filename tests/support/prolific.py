"""A stand-in that follows Prolific's API reference."""

import json
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

from . import wait_until
from .serving import served, web_server

SECRET = "prolific-s3cr3t"
GONE = ("RETURNED", "TIMED-OUT", "SCREENED OUT", "REJECTED")


class Prolific:
    def __init__(self):
        self.status, self.places, self.submissions = "ACTIVE", 1, {}
        self.totals, self.faults, self.looks = [], [], 0
        self.settings = {}
        self.page_size, self.has_links, self.pages_read = 7, True, 0

    @property
    def free(self):
        staying = sum(status not in GONE for status in self.submissions.values())
        return self.places - staying if self.status == "ACTIVE" else 0

    def respond(self, request, body):
        if request.headers["Authorization"] != f"Token {SECRET}":
            return 401, {}, b"{}"
        if self.faults:
            return self.faults.pop(), {"Retry-After": "0"}, b"<html>"
        url = urlsplit(request.path)
        reply = {"id": "s1", "status": self.status, "total_available_places": 1.0 * self.places}
        reply |= self.settings
        match request.command, url.path:
            case "GET", "/api/v1/studies/s1/":
                self.looks += 1
            case "PATCH", "/api/v1/studies/s1/":
                ((key, total),) = json.loads(body).items()
                self.totals.append((key, self.status, total))
                self.places, self.status = total, "ACTIVE"
            case "GET", "/api/v1/submissions/":
                page, rows = int(parse_qs(url.query)["page"][0]), list(self.submissions.items())
                assert parse_qs(url.query)["ordering"] == ["started_at"]
                self.pages_read += 1
                size = self.page_size
                rest = [{"id": id_, "status": status} for id_, status in rows[size * (page - 1) :]]
                if page > 1 and not rest:
                    return 404, {}, b"{}"
                reply = {"results": rest[:size]}
                if self.has_links:
                    following = "https://elsewhere.invalid/" if rest[size:] else None
                    reply["_links"] = {"next": {"href": following}}
            case other:
                self.totals.append(other)
                return 404, {}, b"{}"
        return 200, {}, json.dumps(reply).encode()

    def arrive(self, client):
        """Returns the session, and the pull that the link gave."""
        self.submissions[session := f"s{len(self.submissions)}"] = "ACTIVE"
        went = client.get("/go", params={"PROLIFIC_PID": f"p{session}", "SESSION_ID": session})
        assert went.status_code == 302, f"a paid participant was left waiting: {went.text[-300:]}"
        return session, went.headers["Location"].rpartition("=")[2]

    def is_looked_at(self):
        looks = self.looks
        wait_until(lambda: self.looks >= looks + 2)

    @contextmanager
    def server(self, *options, token=SECRET):
        with web_server(self.respond) as url:
            env = {"PROLIFIC_TOKEN": token, "PROLIFIC_API_URL": f"{url}/api/v1"}
            with served("--prolific-study=s1", "--poll=50ms", *options, **env) as (_, client):
                yield client
