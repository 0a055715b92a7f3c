"""moto's S3 on loopback, behind a layer that injects failures."""

import logging
import threading
from contextlib import contextmanager

import boto3
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

BUCKET = "lps"


class FaultyS3:
    """`fault(method, path)` gives a request's HTTP status, or None to let it through."""

    def __init__(self):
        self._moto = DomainDispatcherApplication(create_backend_app)
        self.fault = lambda method, path: None
        self.injected = 0

    def __call__(self, request, respond):
        status = self.fault(request["REQUEST_METHOD"], request["PATH_INFO"])
        if status is None:
            return self._moto(request, respond)
        self.injected += 1
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        code = {503: "SlowDown", 403: "AccessDenied"}[status]
        respond(f"{status} {code}", [("Content-Type", "application/xml")])
        return [f"<Error><Code>{code}</Code><Message>injected</Message></Error>".encode()]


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
