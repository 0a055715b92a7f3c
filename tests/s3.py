"""moto's S3 on loopback, behind a layer that injects failures."""

import logging
import socket
import threading
import time
from contextlib import contextmanager, suppress

import boto3
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

BUCKET = "lps"
REFUSALS = {
    "SlowDown": 503,
    "InternalError": 500,
    "AccessDenied": 403,
    "InvalidAccessKeyId": 403,
    "InvalidObjectState": 403,
    "ExpiredToken": 400,
    "KMS.DisabledException": 400,
}
# "cut" drops the request, "unanswered" drops its reply, and "torn" drops half of that. "resized" is
# the reply to a HEAD just before the object is replaced by one of another length.
MISHAPS = "slow", "cut", "unanswered", "torn", "resized"


class FaultyS3:
    """`fault(method, path)` names one of REFUSALS or MISHAPS for a request, or else is None."""

    def __init__(self):
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._one_at_a_time = threading.Lock()  # or moto itself fails on an object being replaced
        self.fault = lambda method, path: None
        self.injected = 0

    def __call__(self, request, respond):
        method, query = request["REQUEST_METHOD"], request["QUERY_STRING"]
        fault = self.fault(method, request["PATH_INFO"] + f"?{query}" * bool(query))
        self.injected += fault is not None
        if fault in REFUSALS:
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond(f"{REFUSALS[fault]} {fault}", [("Content-Type", "application/xml")])
            return [f"<Error><Code>{fault}</Code><Message>injected</Message></Error>".encode()]
        if fault == "cut":
            return hang_up(request, respond)
        status, headers, body = self._reply(request)
        if fault == "slow":
            time.sleep(0.2)
        if fault == "resized" and method == "HEAD" and status.startswith("200"):
            change = (5 + self.injected % 11) * (-1) ** self.injected
            headers["Content-Length"] = str(max(1, int(headers["Content-Length"]) + change))
        if fault == "unanswered" or (fault == "torn" and not body):
            return hang_up(request, respond)
        if fault == "torn":
            headers["Content-Length"], body = str(len(body)), body[: len(body) // 2]
        respond(status, list(headers.items()))
        return [body]

    def _reply(self, request):
        head = []
        with self._one_at_a_time:
            body = b"".join(self._moto(request, lambda *parts: head.extend(parts)))
        return head[0], dict(head[1]), body


def hang_up(request, respond):
    with suppress(OSError):
        request["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
    respond("500 unheard", [])
    return []


@contextmanager
def serving(patch):
    """Points this process, and those that it starts, at a new server with one bucket."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    s3 = FaultyS3()
    server = make_server("127.0.0.1", 0, s3, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "AWS_REGION": "us-east-1",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_EC2_METADATA_DISABLED": "true",
    }.items():
        patch.setenv(name, value)
    try:
        s3.client = boto3.client("s3", "us-east-1", endpoint_url=f"http://127.0.0.1:{server.port}")
        s3.client.create_bucket(Bucket=BUCKET)
        yield s3
    finally:
        server.shutdown()


def uri(key):
    return f"s3://{BUCKET}/{key}?region=us-east-1"
