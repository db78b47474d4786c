import { namesOfNewCheck } from "./new-check.js";

/** The check of `newCheckFiles`, in Python. Its test needs nothing but datadog-checks-base. */
export function newPythonCheckFiles(name: string): Record<"check" | "test", string> {
  const { Check, prefix } = namesOfNewCheck(name);
  const check = `import os

from datadog_checks.base import AgentCheck


class ${Check}(AgentCheck):
    """Counts the files in a folder."""

    def check(self, instance):
        path = instance.get("path", ".")
        # A Python check adds its instance's tags itself.
        tags = [f"path:{path}", *instance.get("tags", [])]
        try:
            count = len(os.listdir(path))
        except OSError as error:
            self.service_check("${prefix}.status", self.CRITICAL, tags=tags, message=str(error))
            return
        self.gauge("${prefix}.files", count, tags=tags)
        if count > instance.get("max_files", 1000):
            self.service_check("${prefix}.status", self.WARNING, tags=tags, message=f"{count} files")
        else:
            self.service_check("${prefix}.status", self.OK, tags=tags)
`;

  const test = `import runpy
import sys
import tempfile
import unittest
from pathlib import Path

# As in a runner, libraries come before this folder, where a check may have the name of one.
sys.path.append(sys.path.pop(0))

from datadog_checks.base.stubs import aggregator  # noqa: E402

${Check} = runpy.run_path(str(Path(__file__).with_name("${name}.py")))["${Check}"]


class Test${Check}(unittest.TestCase):
    def run_check(self, instance):
        aggregator.reset()
        error = ${Check}("${name}", {}, [instance]).run()
        self.assertEqual(error, "")

    def test_counts_the_files_and_warns_of_too_many(self):
        with tempfile.TemporaryDirectory() as path:
            for file in ("a", "b"):
                Path(path, file).touch()
            self.run_check({"path": path, "max_files": 1})
        aggregator.assert_metric("${prefix}.files", value=2, tags=[f"path:{path}"])
        aggregator.assert_service_check("${prefix}.status", ${Check}.WARNING)

    def test_a_missing_folder_is_critical(self):
        self.run_check({"path": "/no/such/folder"})
        aggregator.assert_service_check("${prefix}.status", ${Check}.CRITICAL)
        aggregator.assert_metric("${prefix}.files", count=0)


if __name__ == "__main__":
    unittest.main()
`;
  return { check, test };
}
