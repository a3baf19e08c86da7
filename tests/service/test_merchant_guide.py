import re
import subprocess
import sys

from tests.support.processes import PATIENCE_SECONDS, ROOT, Processes, eventually, free_port, status_of


def test_every_example_in_the_merchant_guide_works(tmp_path):
    guide = (ROOT / "docs" / "merchant-guide.md").read_text("utf-8")
    script = "\n".join(re.findall(r"```python\n(.*?)```", guide, re.DOTALL))
    port, sandbox_port = free_port(), free_port()
    sandbox_url = f"http://127.0.0.1:{sandbox_port}"

    with Processes(tmp_path) as processes:
        assert processes.start("init").wait() == 0
        config = tmp_path / "billing.toml"
        config.write_text(
            config.read_text().replace(":8000", f":{port}").replace(":8900", f":{sandbox_port}")
        )
        assert processes.start("migrate").wait() == 0
        keys = processes.start("keys", "create", "--merchant", "acme")
        assert keys.wait() == 0
        processes.start("sandbox", "--port", sandbox_port)
        service = processes.serve(port=port).started()
        eventually(lambda: status_of(sandbox_url), "the sandbox")

        key = re.search(r"^sb_\w+$", keys.output, re.MULTILINE)[0]
        environment = {"KEY": key, "API_URL": service.url, "SANDBOX_URL": sandbox_url}
        run = subprocess.run(
            [sys.executable, "-c", script],
            env=environment,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
        )

    assert run.returncode == 0, run.stderr
    assert run.stdout.splitlines()[-1] == "10 payments were billed"
