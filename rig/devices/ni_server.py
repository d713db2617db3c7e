"""The link to NI's gRPC device server."""

from types import SimpleNamespace
from typing import Any

import grpc
from nidaqmx import GrpcSessionOptions

_CHANNEL_OPTIONS = (
    ("grpc.enable_http_proxy", 0),  # a valve's commands must not follow the office's proxy settings
    # After a dropped link the safe output needs a new one at once; by default gRPC waits up to two minutes.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 100),
)


class Deadline(grpc.UnaryUnaryClientInterceptor):  # type: ignore[misc]
    """Gives every call a deadline. ``nidaqmx`` sets none, so a dead server would hold the loop for ever."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds

    def intercept_unary_unary(self, continuation: Any, details: Any, request: Any) -> Any:
        return continuation(SimpleNamespace(**{**details._asdict(), "timeout": self.seconds}), request)


def connect(server: str, timeout: float) -> tuple[GrpcSessionOptions, Deadline]:
    """The session options for ``nidaqmx``, and the deadline of their calls."""
    deadline = Deadline(timeout)
    channel = grpc.intercept_channel(grpc.insecure_channel(server, _CHANNEL_OPTIONS), deadline)
    return GrpcSessionOptions(channel, session_name=""), deadline
