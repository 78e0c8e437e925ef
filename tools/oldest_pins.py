"""Print pip constraints that hold each dependency to the oldest version that is declared."""

import tomllib
from pathlib import Path

settings = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
requirements = {*settings["build-system"]["requires"], *settings["project"]["dependencies"]}
requirements.update(*settings["project"]["optional-dependencies"].values())
for requirement in sorted(requirements):
    print(requirement.replace(">=", "=="))
# Later versions warn of calls that the oldest matplotlib makes, and warnings fail tests.
print("pyparsing<3.3")
