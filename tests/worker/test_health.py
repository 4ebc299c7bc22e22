"""What a worker tells its log and its probes."""

import socket

from vetowatch_worker.service.health import Health, serve


def test_a_probe_that_hangs_up_leaves_no_traceback(capsys):
    ours, theirs = socket.socketpair()
    with theirs:
        theirs.sendall(b"GET /readyz HTTP/1.0\r\n\r\n")
    serve(Health(), "127.0.0.1", 0).process_request_thread(ours, ("127.0.0.1", 0))
    assert "Traceback" not in capsys.readouterr().err


def test_an_outage_that_several_sources_meet_is_logged_once(caplog):
    health = Health()
    for source, cause in (("relay", "reset"), ("rejects", "closed"), ("loop", "refused"), ("loop", "refused")):
        health.report(source, f"Postgres is not available ({cause}).")
    health.report("topics", "There is no topic.")
    assert caplog.messages == ["Postgres is not available (reset). Waiting.", "There is no topic. Waiting."]
    assert list(health.problems) == ["relay", "rejects", "loop", "topics"]
