"""What one request may ask of the service. docs/service.md and the OpenAPI description state these."""

MAX_JSON_BYTES = 8_000_000  # parsed in the server's own process, which must stay responsive
MAX_FORM_BYTES = 32_000_000  # about a million rows of a log
MAX_FORM_PARTS = 200
MAX_DEPTH = 16  # a gain schedule, the deepest input, nests 7 deep
MAX_VALUES = 200_000  # in one request; a design with a schedule has a few thousand
UPLOAD_SECONDS = 60.0  # a body holds its place in the queue while it arrives

#: Lower ceilings than the command line's, on the keywords that multiply the work.
CEILINGS = {"points": 200, "particles": 500, "iterations": 5000, "runs": 30, "starts": 64}

QUEUE_PER_WORKER = 8  # requests that may wait
WAIT_SECONDS = 30.0  # for a free worker
# A new worker takes seconds to warm up, so a solve whose client has left is given this long to end by itself.
ABANDONED_SECONDS = 5.0


class Rejection(Exception):
    """A request that gets no result, with the HTTP status and the sentence to answer it."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def statement(time_limit: float, workers: int) -> list[str]:
    """The limits in words."""
    ceilings = ", ".join(f"{name} {most}" for name, most in CEILINGS.items())
    return [
        f"A JSON body holds at most {MAX_JSON_BYTES / 1e6:g} MB, and a form {MAX_FORM_BYTES / 1e6:g} MB (413).",
        f"The most that a request may ask for: {ceilings} (422).",
        f"A solve is stopped after {time_limit:g} s (422).",
        f"{workers} requests are computed at once and {QUEUE_PER_WORKER * workers} may wait (429), "
        f"for up to {WAIT_SECONDS:g} s (503).",
    ]
