// Habits of real integrations, each shown by a small check of our own.
import { describe, expect, it } from "vitest";
import { tempFolder } from "../support/folders.js";
import { python } from "../support/python.js";
import { metricLines, moduleWith, pythonRunner } from "./harness.js";

describe.skipIf(!python)("an integration", () => {
  it("may use a lazily loaded module while another thread is still loading it", async () => {
    const body = `
import lazy_loader
slow = lazy_loader.load("slow")
sys.loading = threading.Event()
threading.Thread(target=lambda: slow.VALUE).start()
sys.loading.wait()
self.gauge("value", slow.VALUE)`;
    const slow = "import sys, time\nsys.loading.set()\ntime.sleep(0.1)\nVALUE = 3";
    const { instance } = await pythonRunner({ "user.py": moduleWith(body), "slow.py": slow });
    expect(metricLines(await instance("user").run())).toEqual(["value gauge 3"]);
  });

  it("is held against its config models even when a bad option breaks its constructor", async () => {
    const { catalog, instance } = await pythonRunner({
      "db/__init__.py": moduleWith(
        "pass",
        "def __init__(self, *args, **kwargs):\n    super().__init__(*args, **kwargs)\n    int(self.instance['port'])\n    open('/no/such/file')",
      ),
      "db/config_models.py": "import pydantic\nclass InstanceConfig(pydantic.BaseModel):\n    port: int",
    });
    const checks = ["abc", 1].map((port) => instance("db", { port }).check);
    expect(await catalog.python?.validate(checks)).toMatchObject([
      [{ kind: "invalid", message: expect.stringMatching(/^port: Input should be a valid integer/) }],
      [{ kind: "unknown", message: expect.stringContaining("cannot be created here") }],
    ]);
  });

  it("keeps a warning of its first run when it is tried twice", async () => {
    const { collector, instance } = await pythonRunner({ "old.py": moduleWith('self.increment("calls")') });
    let repeats = 1;
    const { warnings } = await collector.tryOnce(instance("old").check, async () => repeats-- > 0);
    expect(warnings).toEqual([expect.stringContaining("DEPRECATION NOTICE")]);
  });

  it("is told to leave Python 2, and not to install one of its modules", async () => {
    const { instance } = await pythonRunner({ "old.py": "import urlparse" });
    expect((await instance("old").run()).error).toMatch(/urlparse.*Port the check to Python 3/);
  });

  it("runs from an installed StackState package that a file in checks.d imports", async () => {
    const site = tempFolder({
      "stackstate_checks/shop.py": moduleWith('self.gauge("up", 1)').replace("datadog_checks", "stackstate_checks"),
    });
    const source = `import sys\nsys.path.append(${JSON.stringify(site)})\nfrom stackstate_checks.shop import TestCheck`;
    const { instance } = await pythonRunner({ "shop.py": source });
    expect(metricLines(await instance("shop").run())).toEqual(["up gauge 1"]);
  });
});
