import { describe, expect, it } from "vitest";
import { python } from "../support/python.js";
import { metricLines, pythonRunner } from "./harness.js";

const stackState = (body: string, rest = ""): string => `from stackstate_checks.base import *
from stackstate_checks.base.utils.validations_utils import ForgivingBaseModel
from stackstate_checks.checks import AgentCheck

class Shop(AgentCheck):
    def check(self, instance):
${body.trim().replace(/^/gm, "        ")}
${rest.replace(/^(?=.)/gm, "    ")}
`;
const withKey = `def get_instance_key(self, instance):
    return TopologyInstance("shop", instance.get("url"), with_snapshots=True)`;
const keyTags = ["integration-type:shop", "integration-url:u"];

describe.skipIf(!python)("a check for Agent 5", () => {
  it("finds the modules and the signatures of that time", async () => {
    const { instance, logged } = await pythonRunner({
      "old.py": `import sys
from checks import AgentCheck, CheckException
from checks.libs.thread_pool import Pool
from config import _is_affirmative
from util import headers
from utils.platform import Platform
from utils.subprocess_output import get_subprocess_output

class Old(AgentCheck):
    def __init__(self, name, init_config, agentConfig):
        AgentCheck.__init__(self, name, init_config, agentConfig)

    def check(self, instance):
        out, _, _ = get_subprocess_output([sys.executable, "-c", "print(7)"], self.log)
        self.gauge(metric="old.out", value=out, tags=["accept:" + headers(self.agentConfig)["Accept"][:3]])
        self.gauge(name="old.size", value=self.read_config(instance, "size", cast=int) + _is_affirmative("yes"), timestamp=5)
        self.service_check("old.up", AgentCheck.WARNING, ["a:b"], 5, "db1", message=ValueError("slow"))
        self.service_check("new.up", AgentCheck.OK, None, "db2", "fine")
        self.service_metadata("version", 5)

    def stop(self):
        print("stopped")
`,
    });
    const old = instance("old", { size: "2" });
    const report = await old.run();
    expect(report.error).toBeUndefined();
    expect(metricLines(report)).toEqual(["old.out gauge 7 accept:*/*", "old.size gauge 3"]);
    expect(report).toMatchObject({
      serviceChecks: [
        { name: "old.up", status: 1, tags: ["a:b"], hostname: "db1", message: "slow" },
        { name: "new.up", hostname: "db2", message: "fine" },
      ],
      metadata: { version: "5" },
      warnings: [expect.stringContaining("timestamps")],
    });
    await old.stop();
    await expect.poll(() => logged.map(({ message }) => message)).toContain("stopped");
  });

  it("reports a NetworkCheck's statuses, and fails with its exception", async () => {
    const { instance } = await pythonRunner({
      "probe.py": `from checks.network_checks import EventType, NetworkCheck, Status

class Probe(NetworkCheck):
    def _check(self, instance):
        return [("a", Status.UP, ""), ("b", Status.WARNING, "")] if instance["many"] else (Status.DOWN, "no")

    def report_as_service_check(self, name, status, instance, msg=None):
        self.service_check(name or "only", self.STATUS_TO_SERVICE_CHECK[status], message=msg)
`,
    });
    expect((await instance("probe", { many: false }).run()).serviceChecks).toMatchObject([{ name: "only", status: 2 }]);
    expect((await instance("probe", { many: true }).run()).serviceChecks).toMatchObject([{ status: 0 }, { status: 1 }]);
    expect((await instance("probe").run()).error).toBe("KeyError: 'many'");
  });

  it("prefers the user's own module of the same name, and refuses a part of Agent 5 itself", async () => {
    const { instance } = await pythonRunner({
      "config.py": "SIZE = 4",
      "own.py": `import checks, config
class Own(checks.AgentCheck):
    def check(self, instance):
        self.gauge("size", config.SIZE)
        self.set("users", "ann")
`,
      "docker.py": "from utils.dockerutil import DockerUtil",
    });
    const report = await instance("own").run();
    expect(metricLines(report)).toEqual(["size gauge 4"]);
    expect(report.error).toContain("no metrics of the type set");
    expect((await instance("docker").run()).error).toContain("Muster has no utils.dockerutil.");
  });
});

describe.skipIf(!python)("a check for StackState", () => {
  it("submits topology with its streams, its instance key and the user's placement", async () => {
    const body = `
load = MetricStream("Load", "cpu", conditions={"host": "a"}, aggregation="MEAN")
errors = EventStream("Errors", conditions={})
high = MetricHealthChecks.maximum_last(load.identifier, "High", 75, 90, remediation_hint="Scale")
data = {"name": "a", "empty": "", "tags": ["stackstate-layer:Hosts"]}
self.component(Identifiers.create_host_identifier("a"), "host", data, streams=[errors, load], checks=[high])
self.relation("urn:host:/a", "b", "uses", {"port": 0})
self.service_check("shop.up", self.OK)`;
    const { instance } = await pythonRunner({ "shop.py": stackState(body, withKey) });
    const report = await instance("shop", {
      url: "u",
      "stackstate-layer": "Other",
      "stackstate-environment": "Test",
      identifier_mappings: { host: { field: "name", prefix: "urn:x:/" } },
    }).run();
    const conditions = [{ key: "host", value: "a" }];
    const limits = { deviating_value: 75, critical_value: 90, max_window: 300000, remediation_hint: "Scale" };
    const data = {
      name: "a",
      tags: keyTags,
      layer: "Hosts",
      environments: ["Test"],
      identifiers: ["urn:x:/a"],
      events: [{ name: "Errors", conditions: [], stream_id: -1 }],
      metrics: [{ name: "Load", conditions, metric_field: "cpu", aggregation: "MEAN", stream_id: -2 }],
      checks: [{ name: "High", stream_id: -2, is_metric_maximum_last_check: true, ...limits }],
    };
    expect(report.topology).toEqual({
      snapshot: true,
      components: [{ id: "urn:host:/a", type: "host", data }],
      relations: [{ source: "urn:host:/a", target: "b", type: "uses", data: { port: 0 } }],
    });
    expect(report.serviceChecks).toMatchObject([{ name: "shop.up", tags: keyTags }]);
  });

  it("keeps its state across an edit, and publishes no snapshot of a run that fails", async () => {
    const body = `
instance.runs = (instance.runs or 0) + 1
self.component(f"run{instance.runs}", "run", {})
if instance.fails: raise ValueError("down")
self.stop_snapshot()`;
    const schema = `STATE_FIELD_NAME = "runs"
class INSTANCE_SCHEMA(ForgivingBaseModel):
    url: str
    runs: int = 0
    fails: bool = False`;
    const { instance } = await pythonRunner({ "shop.py": stackState(body, `${withKey}\n${schema}`) });
    const runOnce = async (options: object) => {
      const shop = instance("shop", { url: "u", ...options });
      const { error, topology } = await shop.run();
      await shop.stop();
      return [error, topology?.components.map(({ id }) => id)];
    };
    expect(await runOnce({ fails: null })).toEqual([undefined, ["run1"]]);
    expect(await runOnce({ fails: true })).toEqual(["ValueError: down", undefined]);
    expect(await runOnce({ fails: false })).toEqual([undefined, ["run2"]]);
  });

  it("sends an event with its context, in which a secret is masked", async () => {
    const body = `
link = SourceLink(title="Ticket", url="http://localhost/1")
context = TopologyEventContext(source="shop", category="Changes", source_links=[link], data={"key": instance["password"], instance["password"]: 1})
self.event(Event({"msg_title": "Deployed", "timestamp": 5, "event_type": "change", "context": context}))`;
    const { instance } = await pythonRunner({ "shop.py": stackState(body) });
    const { events } = await instance("shop", { password: "hunter2222" }).run();
    const context = { source: "shop", category: "Changes", source_links: [{ url: "http://localhost/1" }] };
    expect(events).toMatchObject([{ title: "Deployed", timestampMs: 5000, sourceTypeName: "change", context }]);
    expect(events[0]?.context?.data).toHaveProperty("key");
    expect(JSON.stringify(events)).not.toContain("hunter2222");
  });

  it("warns that collection_interval does not set the interval", async () => {
    const { instance } = await pythonRunner({ "shop.py": stackState("pass") });
    const { warnings } = await instance("shop", { collection_interval: 30 }).run();
    expect(warnings).toEqual([expect.stringContaining('Rename it to "min_collection_interval"')]);
  });

  it("is refused with the reason for what Muster cannot deliver", async () => {
    const { instance } = await pythonRunner({ "shop.py": stackState('exec(instance["code"])') });
    const refusals = {
      "from stackstate_checks.base import HealthStream": "need a StackState Agent",
      "import stackstate_checks.base.checks.v2.base": "need a StackState Agent",
      "self.raw('a', 1, timestamp=5)": "Use gauge()",
      "self.delete('a')": "Leave it out of the next snapshot",
      "self.component('', 'host', {})": "The id must be text",
      "self.relation('a', 'b', 'uses', ['x'])": "must be a dictionary",
      "self.component('a', 'host', {}, checks=[{'name': 'x', 'stream_id': 'y'}])": "not in streams",
    };
    for (const [code, reason] of Object.entries(refusals)) {
      expect((await instance("shop", { code }).run()).error, code).toContain(reason);
    }
  });
});
