"""Requests generated from the OpenAPI description, valid and not, with a fixed seed."""

import os
import re
import subprocess
import sys

EXAMPLES = os.environ.get("LOOPWRIGHT_FUZZ_EXAMPLES", "15")  # for each route
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_no_generated_request_gets_a_500(service, tmp_path):
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.address}/openapi.json", "--checks", CHECKS]
    command += ["--seed", "1", "--max-examples", EXAMPLES, "--phases", "examples,fuzzing", "--mode", "all"]
    command += ["--generation-database", "none", "--suppress-health-check", "all", "--request-timeout", "180"]
    run = subprocess.run([*command, "--no-color"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr + service.log.read_text()
    assert int(re.search(r"(\d+) generated", run.stdout)[1]) > 5 * int(EXAMPLES)
