"""Running the commands of a page of the manual, a section at a time."""

import os
import re
import shlex
import subprocess
from string import Template


class Reader:
    def __init__(self, site, page):
        self.site, self.sections = site, re.split(r"^## ", page, flags=re.MULTILINE)
        self.variables = {"API_URL": site.url, "KEY": site.shop.key, "no_proxy": "*"}

    def follow(self, heading):
        """Returns what the section's commands printed."""
        (section,) = (text for text in self.sections if text.startswith(heading))
        script = "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL)).replace("\\\n", "")
        script = script.replace("http://127.0.0.1:8900", self.site.sandbox_url)
        return "".join(self.run(line) for line in script.splitlines() if line)

    def run(self, line):
        program, *words = shlex.split(line)
        if program == "export":
            self.variables |= dict(word.split("=") for word in words)
            return ""
        if program == "strex-billing":  # in this process, which has the clock
            result = self.site.command(*(Template(word).substitute(self.variables) for word in words))
            assert result.exit_code == 0, f"{line}: {result.output}"
            return result.stdout
        environment = os.environ | self.variables
        return subprocess.run(
            ["bash", "-c", line], env=environment, check=True, capture_output=True
        ).stdout.decode()
