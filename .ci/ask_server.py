"""Check that a freshly started service gives the design that the command gave, and serves its page whole."""

import json
import math
import re
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

PATIENCE = 180  # seconds for the service to compile its kernels and start listening


def main(port: str, design: str) -> None:
    address = f"http://127.0.0.1:{port}/"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    body = json.dumps({"plant": "exp(-s)/(s+1)", "ms": 1.3}).encode()
    request = urllib.request.Request(address + "v1/tune", body, {"Content-Type": "application/json"})
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            answer = json.load(opener.open(request, timeout=PATIENCE))
            break
        except urllib.error.URLError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)
    expected = json.loads(Path(design).read_text())
    assert answer["status"] == expected["status"] == "optimal"
    assert math.isclose(answer["metrics"]["cost"], expected["metrics"]["cost"], rel_tol=1e-6)
    assets = re.findall(r'(?:src|href)="([^"#:]+\.(?:js|css))"', opener.open(address).read().decode())
    assert assets, "the page names no script or style sheet"
    for asset in assets:
        assert opener.open(urllib.parse.urljoin(address, asset)).read()


if __name__ == "__main__":
    main(*sys.argv[1:])
