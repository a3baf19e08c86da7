import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.processes import PATIENCE_SECONDS, ROOT, free_port


def test_running_your_own_ends_in_a_billed_payment(tmp_path):
    section = (ROOT / "README.md").read_text("utf-8").partition("## Run your own")[2]
    script = re.search(r"```sh\npip install .*?\n(.*?)```", section, re.DOTALL)[1]
    port, sandbox_port = free_port(), free_port()
    own_ports = f"sed -i.old 's/:8000/:{port}/; s/:8900/:{sandbox_port}/' billing.toml"
    for usual, own in {
        "strex-billing migrate": f"{own_ports}; strex-billing migrate",
        "sandbox &": f"sandbox --port {sandbox_port} &",
        "serve &": f"serve --port {port} &",
        "1:8000": f"1:{port}",
    }.items():
        script = re.sub(usual, own, script)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "no_proxy": "*",
    }
    # The trap ends both servers, also if this runs out of time.
    command = [
        "timeout",
        str(PATIENCE_SECONDS),
        "bash",
        "-ec",
        f"trap 'kill $(jobs -p); wait' EXIT\n{script}",
    ]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert '"status":"billed"' in run.stdout.splitlines()[-1], run.stderr
