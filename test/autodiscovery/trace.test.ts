import { describe, expect, it, onTestFinished, vi } from "vitest";
import { driven, service, template } from "./harness.js";

async function world() {
  const { discovery, calls, put, configs, services } = await driven({ env: { USER: "alice" } });
  const file = (name: string, instance: object, adIdentifiers: string[]) => {
    const source = `file:/conf.d/${name}.d/conf.yaml`;
    put(source, template(instance, { name, source, provider: "file", adIdentifiers }));
  };
  file("web", { url: "http://%%env_USER%%@%%host%%:%%port_web%%", password: "hunter2" }, ["kube_service://shop/cart"]);
  file("grpc", { port: "%%port_grpc%%" }, ["kube_service://shop/cart", "kube_service://shop/cart2"]);
  file("redisdb", {}, ["redis"]);
  file("lonely", {}, ["nothing"]);
  file("disk", { user: "%%env_USER%%" }, []);
  const source = "file:/conf.d/ntp.yaml";
  configs.update({
    key: source,
    configs: [],
    broken: true,
    problems: [{ severity: "error", source, message: "Bad." }],
  });
  for (const id of ["kube_service://shop/cart", "kube_service://shop/cart2"])
    services.set(service(id, { adIdentifiers: [id] }));
  const extra = { namespace: "shop", pod_name: "cache-0" };
  services.set(service("containerd://1", { adIdentifiers: ["redis"], extra, checkNames: ["redisdb"] }));
  services.set(service("kube_endpoint_uid://shop/till/10.1.1.1", { pod: { uid: "u", name: "till-0" } }));
  await calls();
  return { discovery, calls, file, services };
}

describe("trace", () => {
  it("finds one instance by its name or its ID, and suggests no empty name", async () => {
    const { discovery, calls, put } = await driven();
    put("f", template({}, { adIdentifiers: [], instances: [{ name: "my site" }, { name: "other" }] }));
    await calls();
    const { checks } = discovery.trace("my site").steps[0]!;
    expect(checks.map(({ instance }) => instance)).toEqual([{ name: "my site" }]);
    expect(discovery.trace(checks[0]!.id).steps).toMatchObject([{ checks }]);
    expect((await world()).discovery.trace("z")).toMatchObject({ steps: [], suggestion: undefined });
  });

  it("tells a Service's story, without secrets or its neighbours' problems", async () => {
    const { discovery } = await world();
    const trace = discovery.trace("shop/cart");
    expect(trace.services.map(({ id }) => id)).toEqual(["kube_service://shop/cart"]);
    expect(trace.problems).toMatchObject([{ message: expect.stringContaining("for kube_service://shop/cart. ") }]);
    expect(trace.steps).toMatchObject([
      {
        check: "grpc",
        state: "failed",
        variables: [{ variable: "%%port_grpc%%", error: expect.stringContaining("web (80)") }],
      },
      {
        check: "web",
        state: "scheduled",
        variables: [{ value: "********" }, { value: "10.4.0.9" }, { value: "80" }],
        checks: [{ digest: discovery.getLoadedConfigs().find(({ name }) => name === "web")!.instanceDigests[0] }],
      },
    ]);
    expect(JSON.stringify([trace, discovery.trace("disk")])).not.toMatch(/alice|hunter2/);
  });

  it("masks the values of the default environment too", async () => {
    vi.stubEnv("TRACED_USER", "alice");
    onTestFinished(() => void vi.unstubAllEnvs());
    const { discovery, calls, put, services } = await driven();
    put("a", template({ user: "%%env_TRACED_USER%%" }));
    services.set(service("s"));
    expect(await calls()).toEqual(["+http@s=alice"]);
    expect(discovery.trace("s").steps).toMatchObject([
      { variables: [{ value: "********" }], checks: [{ instance: { user: "********" } }] },
    ]);
  });

  it.each([
    ["shop/cache-0", ["redisdb overridden"], 1, 0],
    ["containerd://1", ["redisdb overridden"], 1, 0],
    ["shop/till-0", [], 1, 0],
    ["shop/till", [], 1, 0],
    ["lonely", ["lonely unmatched"], 0, 0],
    ["grpc", ["grpc failed", "grpc failed"], 0, 2],
    ["./conf.d/disk.d/conf.yaml", ["disk scheduled"], 0, 0],
    ["/conf.d/ntp.yaml", [], 0, 1],
    ["ntp", [], 0, 1],
    ["(", [], 0, 0],
  ])("finds %s", async (target, steps, services, problems) => {
    const trace = (await world()).discovery.trace(target);
    expect(trace.steps.map(({ check, state }) => `${check} ${state}`)).toEqual(steps);
    expect([trace.services.length, trace.problems.length]).toEqual([services, problems]);
  });

  it("shows a last good version, suggests a target, and stays short", async () => {
    const { discovery, calls, file, services } = await world();
    file("web", { url: "%%hots%%" }, ["kube_service://shop/cart"]);
    for (let index = 0; index < 130; index++) services.set(service(`r${index}`, { adIdentifiers: ["redis"] }));
    await calls();
    expect(discovery.trace("web").steps).toMatchObject([
      { state: "failed", lastGood: true, checks: [{ instance: { url: "http://********@10.4.0.9:80" } }] },
    ]);
    expect(discovery.trace("shop/crat").suggestion).toBe("shop/cart");
    expect(discovery.trace("redisdb").omitted.steps).toBe(31);
  });
});
