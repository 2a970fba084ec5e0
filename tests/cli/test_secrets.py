"""An address that is given in the wrong place, or the wrong form, still shows no secret."""

import json
import logging
import pickle
from pathlib import Path

import pytest

from detc_async import InputError, Study
from detc_async._errors import quoted
from detc_async._ledger.location import locate
from detc_async._logging import log
from detc_async.events import Notice

from support import DETC, detc, running, spare_port, text_of
from support.studies import create

SECRET = "s3cr3t"
HOST = f"127.0.0.1:{spare_port()}"
LOGIN = f"postgresql://ann:{SECRET}@{HOST}/test?study=a"
SETTING = f"postgresql://{HOST}/test?study=a&password={SECRET}"
KEYWORDS = f"host=127.0.0.1 password={SECRET}"
ADDRESSES = [
    LOGIN,
    SETTING,
    KEYWORDS,
    f"'{LOGIN}'",
    f"jdbc:{SETTING}",
    f"host=127.0.0.1 password = 'a {SECRET}'",
    f"postgresql://ann@azure:{SECRET}@{HOST}/test",
    *(f"postgresql://ann:{SECRET}{sign}{SECRET}@{HOST}/test" for sign in "@/?#:' "),
    f"postgresql://ann:12/{SECRET}@{HOST}/test",
    f"postgresql://ann:{SECRET * 100}@{HOST}/test",
    f"postgresql://{HOST}/test?password=a&{SECRET}",
    f"postgresql://{HOST}/test?oauth_client_secret={SECRET}",
    f"postgresql://{HOST}/test?scram_client_key={SECRET}",
    f"redis://:{SECRET}@{HOST}",
    f"https://{SECRET}@{HOST}/projects/1",
]


@pytest.mark.parametrize("address", ADDRESSES, ids=range(len(ADDRESSES)))
def test_no_error_notice_or_log_holds_a_secret(address, caplog):
    for text in (address, Path(address), repr(address), quoted(address, 30)):
        error = InputError(f"Can't read {text}. Check it.")
        assert SECRET not in f"{error} {error!r} {pickle.loads(pickle.dumps(error))}"
        assert str(error).endswith("Check it.")
        assert SECRET not in Notice(0, f"Wrote {text}.").message
        log(logging.WARNING, f"Lost {text}", reason=str(text))
    assert caplog.text.count("Lost") == 4
    assert SECRET not in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "Can't use postgresql://ann@host:5432/test?study=a: ask bob@example.org.",
        "Can't use redis://host: ask bob@example.org.",
        "postgresql://ann@[::1]:5432,other:5433/test?study=a",
        "Study link: http://localhost:8000/go?participant=ann@example.org",
        "Live page:  http://localhost:8000/?token=abc",
        "Add: --map 'Top secret=5' --map 'Forgot password=' --map 'Other=1'",
        "Ann <mailto:ann@example.org>",
    ],
)
def test_other_text_is_left_as_it_is(text):
    assert str(InputError(text)) == text


@pytest.mark.parametrize(
    "address", [LOGIN, SETTING, KEYWORDS], ids=["login", "setting", "keywords"]
)
@pytest.mark.parametrize(
    "words",
    [
        "export study.db -o {}/x",
        "next study.db -o {}/x",
        "report study.db -o {}/x",
        "record study.db {}",
        "amend study.db --horizon {}",
        "new other.db --arms=a,b --items {}",
        "status study.db {}",
        "next study.db --limit {}",
        "--log-level {} status study.db",
        "{}",
    ],
)
def test_an_address_in_another_arguments_place_is_not_printed(address, words):
    create("uniform", horizon=6).close()
    done = detc(*(word.format(address) for word in words.split()), status=2)
    assert SECRET not in done.stdout + done.stderr


def test_a_remark_hides_a_secret_too():
    create("uniform", horizon=6).close()
    assert "Wrote host=127.0.0.1 password=…" in detc("export", "study.db", "-o", KEYWORDS).stderr


@pytest.mark.parametrize(
    "address",
    [
        *(f"'{LOGIN}'", f'"{SETTING}"', f"jdbc:{LOGIN}", f"DATABASE_URL={LOGIN}"),
        f"postgresql://{HOST}/test?study=x?password={SECRET}",
        f"postgresql://{HOST}/test?study=x&sslmode=require?password={SECRET}",
        f"postgresql://{HOST}/test?study=x;password={SECRET}",
        f"postgresql://{HOST}/test&password={SECRET}?study=x",
    ],
    ids=range(8),
)
def test_a_ledgers_address_in_the_wrong_form_is_refused_as_an_address(address):
    with pytest.raises(InputError, match="address") as refusal:
        Study.create(address, "uniform", arms=["a", "b"], horizon=6)
    assert SECRET not in str(refusal.value)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("name", ["oauth_client_secret", "scram_server_key", "sslpassword", "PWD"])
def test_a_ledgers_name_leaves_out_every_secret_setting(name):
    location = locate(f"postgresql://{HOST}/test?study=a&{name}={SECRET}&sslmode=require")
    assert str(location) == f"postgresql://{HOST}/test?study=a&sslmode=require"
    assert f"{name}={SECRET}" in location.for_libpq


def test_a_functions_traceback_shows_no_secret_and_the_log_stays_json():
    create("uniform", horizon=6).close()
    Path("mine.py").write_text(
        "import os, detc_async.backends as b\n"
        "def rate(pull):\n"
        "    raise (b.GiveUp if pull.arm == 'a' else KeyError)(os.environ['ADDRESS'])\n"
        "backend = b.FunctionBackend(rate, retries=0, grace='1s')"
    )
    command = (*DETC, "run", "study.db", "mine:backend", "--log-json")
    with running(*command, env={"ADDRESS": KEYWORDS}) as process:
        assert process.wait(60) == 1
    logged, _, traceback = text_of("process.log").partition("Traceback")
    assert "round opened" in [json.loads(line)["event"] for line in logged.splitlines()]
    assert "KeyError" in traceback
    assert SECRET not in logged + traceback
    assert not [file for file in Path().glob("study.db*") if SECRET.encode() in file.read_bytes()]
