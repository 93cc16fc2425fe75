"""The login, and what happens to one file when a service misbehaves."""

import hashlib
import random
import secrets
import traceback
from dataclasses import replace

import numpy as np
import pytest

from cslc_s1.download import session as sessions
from cslc_s1.download.credentials import find_credentials
from cslc_s1.download.pinned import database_transfer, geoid_transfer
from cslc_s1.download.records import remove_download
from cslc_s1.download.services import DownloadError, LoginError, NotPublishedError, Service
from cslc_s1.download.transfer import Transfer, fetch
from cslc_s1.errors import InputError, OutputError
from cslc_s1.io import retry
from tests.download.holdings import DATABASE, EXTRACTOR, GEOID, NISAR, write_raster
from tests.download.stand_in import (
    AUTH,
    CUMULUS,
    DATAPOOL,
    LOGIN,
    PASSWORD,
    SIGNATURE,
    SIGNED,
    TOKEN,
    USER,
    Answer,
    redirect,
)

CONTENT = b"II" + random.Random(1).randbytes(900_000)
FILE = f"^{SIGNED}"


def cut(answer):
    return replace(answer, cut_after=300_000)


@pytest.fixture
def transfer(services, tmp_path):
    def check(path):
        if hashlib.md5(path.read_bytes()).digest() != hashlib.md5(CONTENT).digest():
            raise InputError(f"{path} is another. Try again.")

    services.holdings.files[f"{EXTRACTOR}/a.tiff"] = CONTENT
    services.holdings.files[f"{NISAR}/NISAR/DEM/v1.2/a.tiff"] = CONTENT
    path = tmp_path / "out/a.tiff"
    return Transfer(
        service=Service.BURSTS, source="a.tiff", path=path, check=check, served_name="a.tiff"
    )


def failure(kind, call):
    """The message of an error, whose whole traceback must hold no secret."""
    with pytest.raises(kind) as caught:
        call()
    shown = "".join(traceback.format_exception(caught.value))
    assert not any(secret in shown for secret in (PASSWORD, TOKEN, SIGNATURE))
    return str(caught.value)


@pytest.mark.parametrize("service", [Service.BURSTS, Service.NISAR_DEM])
@pytest.mark.parametrize("way", ["variables", "netrc", "token"])
def test_each_kind_of_login_gets_a_file(
    services, session, transfer, monkeypatch, tmp_path, way, service
):
    netrc = f"machine {LOGIN} login {USER} password {PASSWORD}\n" * (way == "netrc")
    (tmp_path / "netrc").write_text(netrc + "default login anyone password for-other-hosts\n")
    if way != "variables":
        monkeypatch.delenv("EARTHDATA_PASSWORD")
    if way == "token":
        monkeypatch.setenv("EARTHDATA_TOKEN", TOKEN + "\n")
    assert fetch(session, replace(transfer, service=service)).read_bytes() == CONTENT
    trusted = {DATAPOOL, NISAR} if way == "token" else {LOGIN}
    assert {r.host for r in services.log if "Authorization" in r.headers} <= trusted


@pytest.mark.parametrize(
    ("text", "encoding", "password"),
    [
        (f"machine {LOGIN} login ada password secret", "utf-8-sig", "secret"),
        (f"machine {LOGIN}\r\n login ada\r\n password sécret\r\n", "utf-16", "sécret"),
        (f"machine {LOGIN.upper()} login ada password se\\cret\\", "utf-8", "se\\cret\\"),
        (f'machine {LOGIN} login ada password "a \\"b\\" \\c"', "utf-8", 'a "b" \\c'),
        (f"# mine\nmachine {LOGIN} login ada password #1'a # new", "utf-8", "#1'a"),
        (f"macdef init\ncd /pub\n\nmachine {LOGIN} user ada password login", "utf-8", "login"),
    ],
)
def test_a_netrc_is_read_as_people_save_it(monkeypatch, tmp_path, text, encoding, password):
    monkeypatch.delenv("EARTHDATA_PASSWORD")
    (tmp_path / "netrc").write_text(text, encoding)
    found = find_credentials()
    assert (found.user, found.secret) == ("ada", password)


def test_a_403_is_met_by_one_login_through_the_extractors_own_chain(services, session, transfer):
    session.log_in()
    services.log.clear()
    services.fail(
        f"^{EXTRACTOR}", lambda answer: answer if AUTH in str(answer) else Answer(403), 99
    )
    assert "403 although the login succeeded" in failure(
        DownloadError, lambda: fetch(session, transfer)
    )
    hosts = [request.host for request in services.log]
    assert hosts == [EXTRACTOR, EXTRACTOR, AUTH, LOGIN, AUTH, AUTH, *[EXTRACTOR] * 6]
    assert CUMULUS not in hosts


@pytest.mark.parametrize("where", [f"^{AUTH}/loginservice/in", f"^{AUTH}/login$", f"^{EXTRACTOR}"])
@pytest.mark.parametrize("status", [403, 500])
def test_a_fault_in_the_chain_is_not_blamed_on_the_password(
    services, session, transfer, where, status
):
    services.fail(where, Answer(status), 3)
    assert fetch(session, transfer).read_bytes() == CONTENT


def test_a_token_is_not_blamed_for_a_missing_test_file(services, session, monkeypatch):
    monkeypatch.setenv("EARTHDATA_TOKEN", TOKEN)
    services.fail(DATAPOOL, Answer(404))
    assert "ASF no longer has the file" in failure(LoginError, session.log_in)


@pytest.mark.parametrize("ranges", [True, False])
def test_answers_that_are_cut_and_always_new_get_six_tries(services, session, transfer, ranges):
    def cut_and_new(answer):
        answer = answer if ranges else Answer(body=CONTENT)
        return replace(cut(answer), headers=answer.headers | {"ETag": secrets.token_hex()})

    services.fail(FILE, cut_and_new, 99)
    failure(DownloadError, lambda: fetch(session, transfer))
    assert len(services.asked(FILE)) == 6


@pytest.mark.parametrize("service", ["GEOID", "BURST_DB"])
def test_a_file_with_another_digest_is_taken_only_from_a_mirror(
    services, session, monkeypatch, tmp_path, scene, service
):
    ones = write_raster(tmp_path / "ones.tif", np.ones((181, 360)), -180, 90, 1, 1)
    services.holdings.files |= {GEOID: ones, DATABASE: scene.database}
    pinned = geoid_transfer("egm2008") if service == "GEOID" else database_transfer()
    with monkeypatch.context() as without_mirror:
        without_mirror.delenv(f"CSLC_S1_{service}_URL")
        message = failure(DownloadError, lambda: fetch(session, pinned))
    assert "SHA-256" in message and f"CSLC_S1_{service}_URL" in message
    assert not pinned.path.exists()
    assert fetch(session, pinned).exists()


def test_a_missing_login_is_told_before_any_request(services, session, monkeypatch, tmp_path):
    monkeypatch.delenv("EARTHDATA_PASSWORD")
    (tmp_path / "netrc").write_text(f"default login {USER} password {PASSWORD}")
    message = failure(LoginError, session.log_in)
    assert "EARTHDATA_USERNAME is set, but not EARTHDATA_PASSWORD" in message
    assert f"machine {LOGIN} login" in message
    assert services.log == []


def test_a_malformed_netrc_is_not_quoted(session, monkeypatch, tmp_path):
    monkeypatch.delenv("EARTHDATA_PASSWORD")
    (tmp_path / "netrc").write_text(f"machine {LOGIN} login {USER} password my {PASSWORD}")
    assert "double quotes" in failure(LoginError, session.log_in)


@pytest.mark.parametrize("answer", [None, Answer(body=b"<html>Log in</html>")])
def test_a_wrong_password_is_tried_once(services, session, transfer, monkeypatch, answer):
    monkeypatch.setenv("EARTHDATA_PASSWORD", PASSWORD + "x")
    if answer:
        services.fail(LOGIN, answer)
    for call in session.log_in, lambda: fetch(session, transfer):
        assert "refuses the user name and password in EARTHDATA_USER" in failure(LoginError, call)
    assert len(services.asked(LOGIN)) == 1


def test_an_expired_token_has_its_own_remedy(session, monkeypatch):
    monkeypatch.setenv("EARTHDATA_TOKEN", TOKEN + "x")
    assert "may have expired" in failure(LoginError, session.log_in)


@pytest.mark.parametrize("token", ["", TOKEN])
def test_an_unaccepted_licence_has_its_own_remedy(services, session, monkeypatch, token):
    monkeypatch.setenv("EARTHDATA_TOKEN", token)
    services.licence_accepted = False
    assert "accept the licence" in failure(LoginError, session.log_in)


def test_an_expired_cookie_is_renewed_once_for_all_threads(services, session, transfer, pool):
    session.log_in()
    services.cookies.clear()
    transfers = [replace(transfer, path=transfer.path.with_name(str(n))) for n in range(4)]
    assert {p.read_bytes() for p in pool.map(lambda each: fetch(session, each), transfers)} == {
        CONTENT
    }
    assert len(services.asked(LOGIN)) == 2


@pytest.mark.parametrize(
    ("where", "fault", "cause"),
    [
        (f"^{EXTRACTOR}", Answer(429, {"Retry-After": 0}), "it answers 429"),
        (f"^{EXTRACTOR}", Answer(503), "it answers 503"),
        (FILE, Answer(403), "it answers 403 although the login succeeded"),
        (FILE, Answer(body=b"\n<!DOCTYPE html><html>"), "a web page or a message"),
        (FILE, Answer(body=b'{"error": "busy"}'), "a web page or a message"),
        (FILE, Answer(body=CONTENT[:-1]), "the file is another"),
        (FILE, Answer(body=CONTENT, cut_after=10), "the connection was cut"),
        (FILE, Answer(200, {"Content-Disposition": "a; filename=../b"}, CONTENT), "'../b' in its"),
        (FILE, redirect(f"http://{SIGNED}/a.tiff"), "without TLS"),
    ],
)
def test_a_fault_passes_or_ends_in_its_cause(services, session, transfer, where, fault, cause):
    session.log_in()
    services.fail(where, fault, times=2)
    remove_download(fetch(session, transfer))
    services.fail(where, fault, times=100)
    message = failure(DownloadError, lambda: fetch(session, transfer))
    assert message.startswith("ASF's burst extractor did not supply a.tiff: ")
    assert cause in message
    assert list(transfer.path.parent.iterdir()) == []


def test_a_file_in_preparation_is_waited_for_but_not_for_ever(
    services, session, transfer, monkeypatch
):
    session.log_in()
    services.fail(f"^{EXTRACTOR}", Answer(202), times=12)
    fetch(session, transfer).unlink()
    monkeypatch.setattr(sessions, "PREPARATION_S", 0)
    services.fail(f"^{EXTRACTOR}", Answer(202))
    assert "still preparing" in failure(DownloadError, lambda: fetch(session, transfer))


def test_the_pause_that_a_server_asks_for_is_kept(services, session, transfer, monkeypatch):
    pauses = []
    monkeypatch.setattr(session._closed, "wait", pauses.append)
    services.fail(FILE, Answer(429, {"Retry-After": 17}))
    services.fail(FILE, Answer(503, {"Retry-After": "Wed, 21 Oct 2015 07:28:00 GMT"}))
    fetch(session, transfer)
    assert pauses == [17, 2 * retry.FIRST_PAUSE_S]


def test_a_cut_connection_resumes(services, session, transfer):
    services.fail(FILE, cut, times=2)
    assert fetch(session, transfer).read_bytes() == CONTENT
    first, *later = (r.headers["Range"] for r in services.asked(FILE))
    assert first is None and len(set(later)) == 2 and all(later)
    assert sorted(path.name for path in transfer.path.parent.iterdir()) == [
        ".a.tiff.json",
        "a.tiff",
    ]


@pytest.mark.parametrize("changed", [False, True])
def test_a_later_run_resumes_unless_the_file_has_changed(services, session, transfer, changed):
    services.holdings.files[f"{EXTRACTOR}/a.tiff"] = CONTENT[::-1] if changed else CONTENT
    services.fail(FILE, cut)
    services.fail(FILE, Answer(404))
    failure(NotPublishedError, lambda: fetch(session, transfer))
    assert not transfer.path.exists()
    services.holdings.files[f"{EXTRACTOR}/a.tiff"] = CONTENT
    services.log.clear()
    assert fetch(session, replace(transfer, check=id)).read_bytes() == CONTENT
    assert ["Range" in r.headers for r in services.asked(FILE)] == [True, False][: 1 + changed]


def test_threads_that_want_one_file_fetch_it_once(services, session, transfer, pool):
    session.log_in()
    assert set(pool.map(lambda _: fetch(session, transfer), range(4))) == {transfer.path}
    assert len(services.asked(FILE)) == 1
    assert sorted(path.name for path in transfer.path.parent.iterdir()) == [
        ".a.tiff.json",
        "a.tiff",
    ]


def test_a_file_far_larger_than_it_should_be_is_dropped(session, transfer):
    small = replace(transfer, most_bytes=1000)
    assert "more than 1,000 bytes" in failure(DownloadError, lambda: fetch(session, small))


def test_a_folder_that_cannot_be_made_is_named(session, transfer):
    transfer.path.parent.touch()
    assert "cannot be written" in failure(OutputError, lambda: fetch(session, transfer))


@pytest.mark.parametrize("bundle", [None, "absent.pem"])
def test_an_untrusted_certificate_names_the_variable(services, session, monkeypatch, bundle):
    monkeypatch.delenv("CURL_CA_BUNDLE", raising=False)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", bundle or "")
    assert "REQUESTS_CA_BUNDLE" in failure(DownloadError, session.log_in)
    assert services.log == []


def test_a_mirror_takes_a_services_place(services, session, transfer, monkeypatch):
    monkeypatch.setenv("CSLC_S1_IONEX_URL", "https://cdn.proj.org/mirror/")
    services.holdings.files["cdn.proj.org/mirror/a.tiff"] = CONTENT
    assert fetch(session, replace(transfer, service=Service.IONEX)).read_bytes() == CONTENT
