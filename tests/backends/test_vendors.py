"""Vendors' errors, as their real SDKs raise them against a stand-in on loopback."""

import json
import random
import socket
import threading
from contextlib import ExitStack, closing, contextmanager
from itertools import count
from pathlib import Path

import anthropic
import anyio
import botocore.config
import botocore.session
import httpx
import openai
import pytest

import detc_async
from detc_async import BackendError
from detc_async.backends import FunctionBackend, GiveUp, JobBackend, TryLater, work
from detc_async.backends._calls.diagnosis import diagnose

from support import answered, crashes, detc, spare_port
from support.brokers import broker_queue
from support.jobs import Service
from support.serving import web_server

ASK = {"model": "m", "messages": [{"role": "user", "content": "Hi"}], "max_tokens": 1}


def reply(status, error=None, **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    body = json.dumps({"error": error} if error else {}).encode()
    return status, {"Content-Type": "application/json", **headers}, body


FINE = reply(200)
OVERLOADED = reply(529, {"type": "overloaded_error", "message": "Overloaded"})
THROTTLED = reply(400, x_amzn_ErrorType="ThrottlingException")
NO_QUOTA = reply(429, {"code": "insufficient_quota", "message": "You exceeded your quota."})
NO_CREDIT = reply(400, {"message": "Your credit balance is too low to access the API."})
REFUSALS = {
    "plain 401": ("httpx", reply(401)),
    "401 with no known code": ("openai", reply(401, {"message": "No auth credentials found"})),
    **{
        f"{whose}usage limit": ("anthropic", reply(status, {"message": message}))
        for status, whose in ((400, "specified "), (400, "specified workspace "), (429, ""))
        for message in [f"You have reached your {whose}API usage limits."]
    },
    "no prepayment": ("httpx", reply(429, {"message": "Your prepayment credits are depleted."})),
    "leaked key": ("httpx", reply(403, {"message": "Your API key was reported as leaked."})),
    "expired token": ("botocore", reply(403, x_amzn_ErrorType="ExpiredTokenException")),
    "wrong signature": ("botocore", reply(403, x_amzn_ErrorType="InvalidSignatureException")),
}
BAD_EVENT = b'event: error\ndata: {"type": "error", "error": {"type": "overloaded_error"}}\n\n'


@pytest.fixture(autouse=True)
def _only_loopback(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


@contextmanager
def client(sdk, url, timeout=30):
    """A function that makes one request."""
    options = {"base_url": url, "api_key": "none", "max_retries": 0, "timeout": timeout}
    if sdk == "openai":
        with openai.OpenAI(**options) as api:
            yield lambda: api.chat.completions.create(**ASK)
    elif sdk == "anthropic":
        with anthropic.Anthropic(**options) as api:
            yield lambda: api.messages.create(**ASK)
    elif sdk == "stream":
        with anthropic.Anthropic(**options) as api:
            yield lambda: list(api.messages.create(**ASK, stream=True))
    elif sdk == "httpx":
        yield lambda: httpx.post(url, timeout=timeout).raise_for_status()
    else:
        config = botocore.config.Config(retries={"total_max_attempts": 1}, read_timeout=timeout)
        login = {"aws_access_key_id": "none", "aws_secret_access_key": "none"}
        api = botocore.session.Session().create_client(
            "bedrock-runtime", "us-east-1", endpoint_url=url, config=config, **login
        )
        with closing(api):
            yield lambda: api.converse(modelId="m")


@pytest.fixture
def vendor():
    """`vendor(sdk, respond)` gives a reward function that asks a stand-in once."""
    with ExitStack() as stack:

        def function_for(sdk, respond):
            url = stack.enter_context(web_server(lambda request, body: respond()))
            ask = stack.enter_context(client(sdk, url))
            return lambda pull=None: (ask(), 1)[1]

        yield function_for


def error_of(function):
    try:
        function()
    except Exception as error:
        return error
    pytest.fail("It raised nothing.")


def wrapped(function, wrapper):
    def call(pull=None):
        try:
            return function()
        except Exception:
            raise wrapper("the judge failed")  # noqa: B904

    return call


def run(backend, horizon=40, **options):
    setup = {"arms": ["a", "b"], "horizon": horizon, "ledger": "study.db", **options}
    return anyio.run(lambda: detc_async.run("uniform", backend, **setup))


def status():
    return detc_async.status("study.db")


@pytest.mark.parametrize(
    ("sdk", "response", "kind", "wait"),
    [
        ("openai", reply(429, Retry_After="7"), "passing", 7),
        ("openai", reply(429, retry_after_ms="1500", Retry_After="2"), "passing", 1.5),
        ("openai", reply(503, Retry_After="7"), "passing", 7),
        ("openai", reply(503), "passing", 0),
        ("openai", reply(500), "pull", None),
        ("openai", reply(504), "passing", None),
        ("openai", reply(400, {"code": "context_length_exceeded"}), "pull", None),
        ("openai", reply(429, {"message": "Request too large for m"}), "pull", None),
        ("openai", reply(401, {"code": "invalid_api_key"}), "account", None),
        ("openai", NO_QUOTA, "account", None),
        ("anthropic", OVERLOADED, "passing", 0),
        ("anthropic", reply(529, Retry_After="7"), "passing", 7),
        ("anthropic", NO_CREDIT, "account", None),
        ("stream", (200, {"Content-Type": "text/event-stream"}, BAD_EVENT), "passing", 0),
        ("botocore", THROTTLED, "passing", 0),
        ("botocore", reply(503, Retry_After="7"), "passing", 7),
        ("botocore", reply(400, x_amzn_ErrorType="ValidationException"), "pull", None),
        ("botocore", reply(403, x_amzn_ErrorType="UnrecognizedClientException"), "account", None),
        ("httpx", NO_QUOTA, "account", None),
        ("httpx", reply(402), "account", None),
        ("httpx", reply(403), "pull", None),
        *((sdk, response, "account", None) for sdk, response in REFUSALS.values()),
        ("httpx", reply(429, {"details": [{"retryDelay": "3.5s"}]}), "passing", 3.5),
        ("httpx", reply(429, Retry_After="soon", retry_after_ms="nan"), "passing", 0),
    ],
)
def test_what_an_error_means_even_behind_a_wrapper(vendor, sdk, response, kind, wait):
    ask = vendor(sdk, lambda: response)
    for function in (ask, wrapped(ask, RuntimeError)):
        found = diagnose(error_of(function))
        assert (found.kind, found.wait) == (kind, wait)


@pytest.mark.parametrize(
    ("fields", "wait"),
    [
        ({"code": 429, "status": "RESOURCE_EXHAUSTED", "details": [{"retryDelay": "21s"}]}, 21),
        ({"status_code": 500, "provider_status_code": 529}, 0),
        ({"status_code": 429, "litellm_response_headers": {"retry-after": "7"}}, 7),
    ],
    ids=["google-genai", "litellm", "litellm's headers"],
)
def test_the_shapes_of_other_sdks(fields, wait):
    found = diagnose(type("APIError", (Exception,), fields)())
    assert (found.kind, found.wait) == ("passing", wait)


@pytest.mark.parametrize("sdk", ["openai", "anthropic", "botocore", "httpx"])
def test_a_lost_connection_or_a_timeout_passes_but_may_have_been_paid_for(vendor, sdk):
    def cut_short():
        return 200, {"Transfer-Encoding": "chunked"}, b"ff\r\n{"

    with socket.create_server(("127.0.0.1", 0)) as silent:
        found = [diagnose(error_of(vendor(sdk, cut_short)))]
        for port in (silent.getsockname()[1], spare_port()):
            with client(sdk, f"http://127.0.0.1:{port}", timeout=0.05) as ask:
                found.append(diagnose(error_of(ask)))
    assert {(f.kind, f.wait, f.refused) for f in found} == {("passing", None, False)}


def test_a_functions_own_errors_are_the_pulls(vendor):
    looped = ValueError("The judge wrote insufficient_quota, and overloaded_error.")
    looped.__context__ = looped
    given_up = error_of(wrapped(vendor("openai", lambda: reply(429)), GiveUp))
    assert {diagnose(error).kind for error in (looped, TimeoutError(), given_up)} == {"pull"}


def test_a_refusal_that_was_handled_does_not_show_that_nothing_was_bought(vendor):
    ask = vendor("openai", lambda: reply(404))
    assert diagnose(error_of(ask)).refused
    assert not diagnose(error_of(wrapped(ask, KeyError))).refused


@pytest.mark.parametrize(("sdk", "busy"), [("anthropic", OVERLOADED), ("botocore", THROTTLED)])
def test_a_vendor_that_is_often_busy_is_waited_for_and_told_of_once(vendor, sdk, busy, caplog):
    rng, calls = random.Random(0), count()

    def respond():
        return busy if next(calls) < 3 or rng.random() < 0.3 else FINE

    run(FunctionBackend(vendor(sdk, respond), retries=0))
    assert (answered(status()), status().failed, status().calls) == (40, 0, next(calls))
    assert caplog.text.count("Paused all calls") == 1


def test_a_vendor_that_is_down_before_the_first_success_is_waited_for(vendor):
    responses = iter([reply(503, retry_after_ms="20")] * 3)
    ask = vendor("openai", lambda: next(responses, FINE))
    run(FunctionBackend(ask, concurrency=1, retries=1), 10)
    assert (answered(status()), status().calls) == (10, 13)


@pytest.mark.parametrize("wrapper", [None, RuntimeError, TryLater, GiveUp])
def test_an_empty_account_stops_a_function_at_once(vendor, wrapper, caplog):
    responses = iter([FINE] * 5)
    ask = vendor("openai", lambda: next(responses, NO_QUOTA))
    raised = {None: openai.RateLimitError, RuntimeError: RuntimeError}.get(wrapper, BackendError)
    with pytest.raises(raised) as caught:
        run(FunctionBackend(wrapped(ask, wrapper) if wrapper else ask, concurrency=1, patience=2))
    assert "exceeded your quota" in caplog.text + str(caught.value)
    assert (answered(status()), status().failed, status().calls) == (5, 0, 6)


@pytest.mark.parametrize("refusal", REFUSALS)
def test_a_refusal_that_never_clears_stops_a_function_at_once(vendor, refusal, caplog):
    (sdk, response), responses = REFUSALS[refusal], iter([FINE] * 5)
    ask = vendor(sdk, lambda: next(responses, response))
    error_of(lambda: run(FunctionBackend(ask, concurrency=1, patience=1)))
    assert "The account can make no calls" in caplog.text
    assert (answered(status()), status().failed, status().calls) == (5, 0, 6)


def test_a_401_is_over_once_a_later_request_has_another_answer(vendor):
    responses = iter([reply(401), reply(429, Retry_After="7")])
    ask = vendor("httpx", lambda: next(responses))

    def ask_again_with_a_new_token():
        try:
            ask()
        except httpx.HTTPStatusError:
            ask()

    found = diagnose(error_of(wrapped(ask_again_with_a_new_token, RuntimeError)))
    assert (found.kind, found.wait) == ("passing", 7)


@pytest.mark.parametrize("wrapper", [TryLater, GiveUp])
def test_a_functions_own_error_does_not_hide_a_401(vendor, wrapper):
    ask = vendor("httpx", lambda: reply(401))
    assert diagnose(error_of(wrapped(ask, wrapper))).kind == "account"


@pytest.mark.parametrize(("refusal", "said"), [(NO_CREDIT, "credit balance"), (reply(401), "401")])
def test_an_empty_account_stops_a_worker_and_its_pulls_go_to_the_next(vendor, refusal, said):
    async def main():
        async def workers():
            with pytest.raises(BackendError, match=said):
                await work(broker.url, broke, queue=broker.queue, concurrency=1)
            await work(broker.url, lambda pull: 1, queue=broker.queue, stop=done)

        async with anyio.create_task_group() as tasks:
            tasks.start_soon(workers)
            await detc_async.resume("study.db", broker.backend())
            done.set()

    calls, done = count(1), threading.Event()
    broke = vendor("anthropic", lambda: next(calls) and refusal)
    crashes.create("study.db", "uniform", 20)
    with broker_queue("redis") as broker:
        anyio.run(main)
    assert (next(calls), answered(status()), status().failed, status().calls) == (2, 20, 0, None)


@pytest.mark.parametrize("step", ["submit", "collect"])
@pytest.mark.parametrize(
    ("refusal", "said"), [(NO_QUOTA, "exceeded your quota"), (reply(401), "no calls.*401")]
)
def test_an_empty_account_stops_jobs_at_once_and_nothing_is_lost(vendor, step, refusal, said):
    ask, service = vendor("openai", lambda: refusal), Service()
    setattr(service, step, lambda *_: ask())
    crashes.create("study.db", "uniform", 16)

    def one_pass():
        anyio.run(lambda: detc_async.resume("study.db", service.backend(poll="1h"), once=True))

    if step == "collect":
        one_pass()
    with pytest.raises(BackendError, match=said):
        one_pass()
    anyio.run(detc_async.resume, "study.db", Service().backend())
    assert (len(service.paid()), answered(status()), status().failed) == (16, 16, 0)


def test_an_overloaded_vendor_is_offered_a_job_until_it_takes_it(vendor):
    responses, service = iter([OVERLOADED] * 4), Service()
    ask = vendor("anthropic", lambda: next(responses, FINE))
    crashes.create("study.db", "uniform", 16)
    backend = JobBackend(lambda *job: ask() and service.submit(*job), service.collect, poll=0.001)
    anyio.run(detc_async.resume, "study.db", backend)
    assert len(service.paid()) == answered(status()) == 16


def test_the_command_gives_an_empty_account_as_an_error_with_no_traceback():
    crashes.create("study.db", "uniform", 16)
    with web_server(lambda request, body: NO_QUOTA) as url:
        Path("mine.py").write_text(
            "import httpx, detc_async.backends as b\n"
            f"backend = b.FunctionBackend(lambda pull: httpx.post({url!r}).raise_for_status())"
        )
        assert "The account" in detc("run", "study.db", "mine:backend", status=1).stderr
